"""The solver process itself."""

import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection

import structlog

from app import logs
from app.errors import RackfitError
from app.jobs.solver_process.messages import Plan, Reply, Task, Update
from app.jobs.solver_process.task import plan
from app.schemas.quantities import from_units
from app.solver import contradictions
from app.solver.board import Progress
from app.solver.engine import has_stragglers
from app.solver.warm import warm_up
from app.store.database import UNAVAILABLE, Database

log = structlog.get_logger(__name__)


def serve(pipe: "Connection[Update | Reply | None, Task]", database_url: str, log_level: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # sent to the whole group, they are for the worker to handle
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logs.configure(log_level)
    warm_up()
    db, sending = Database(database_url), threading.Lock()

    def send(message: Update | Reply | None) -> None:
        with sending:
            pipe.send(message)

    def progress(cost: int | None, bound: int) -> None:
        send(Update({"hop_mbps": cost and from_units(cost), "lower_bound": from_units(bound)}))

    send(None)
    while True:
        try:
            task = pipe.recv()
        except EOFError:
            return
        send(Reply(try_to_plan(db, task, progress), has_stragglers()))


def try_to_plan(db: Database, task: Task, progress: Progress) -> Plan | None:
    """None if the database could not be read."""
    try:
        return plan(db, task, progress)._replace(contradicted_bounds=contradictions.take_count())
    except UNAVAILABLE:
        return None
    except RackfitError as error:
        return Plan.without_answer("failed", error=error.detail)
    except Exception:
        log.exception("solver failed", job_id=task.job_id)
        return Plan.without_answer("failed", error="The solver failed; the worker's log has the cause.")


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
