"""The solver process, seen from the worker: it is reused from job to job, and replaced when it must be killed."""

import multiprocessing
import os
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

from app.store.ledger import Reservation
from app.store.sites import Basis

_CHILD = "app.jobs.child"


class Task(NamedTuple):
    job_id: str
    started: float  # on the monotonic clock, which the processes of one machine share
    deadline: float


class Update(NamedTuple):
    progress: dict[str, float | None]


class Plan(NamedTuple):
    status: str
    basis: Basis | None  # None if the outcome does not depend on the ledger
    reservations: list[Reservation]
    degraded: dict[str, dict[str, Any]]  # by placement, why it stays so
    report: dict[str, Any]
    result: bytes | None

    @classmethod
    def without_answer(cls, status: str, **report: object) -> "Plan":
        return cls(status, None, [], {}, report, None)


class Reply(NamedTuple):
    plan: Plan | None  # None if the database could not be read
    is_spent: bool  # a native solver would not stop, so the process must go


class SolverDiedError(Exception):
    pass


def _enter_child(pipe: Any, database_url: str, log_level: str) -> None:
    from app.jobs.child import serve  # the worker itself never loads the solvers

    serve(pipe, database_url, log_level)


class SolverProcess:
    def __init__(self, database_url: str, log_level: str) -> None:
        self._arguments = database_url, log_level
        self._process: BaseProcess | None = None
        self._pipe: Connection[Task, Update | Reply | None]
        self._is_ready = False

    def is_ready(self, wait_s: float) -> bool:
        """Start the process if there is none, and wait a while for it to load the solvers."""
        if self._process is None or not self._process.is_alive():
            self._start()
        if not self._is_ready and self._pipe.poll(wait_s):
            self.receive(0)
            self._is_ready = True
        return self._is_ready

    def _start(self) -> None:
        self.kill()
        os.environ["PYTHONSAFEPATH"] = "1"  # or a folder named app in the current directory is taken for Rackfit
        context: Any = multiprocessing.get_context("spawn")
        if "forkserver" in multiprocessing.get_all_start_methods():  # replaces a process in milliseconds
            context = multiprocessing.get_context("forkserver")
            context.set_forkserver_preload([_CHILD])
        self._pipe, theirs = context.Pipe()
        process = context.Process(
            target=_enter_child, args=(theirs, *self._arguments), name="rackfit-solver", daemon=True
        )
        with theirs:
            process.start()
        self._process = process

    def send(self, task: Task) -> None:
        try:
            self._pipe.send(task)
        except OSError as error:
            raise SolverDiedError from error

    def receive(self, wait_s: float) -> Update | Reply | None:
        try:
            return self._pipe.recv() if self._pipe.poll(wait_s) else None
        except (EOFError, OSError) as error:
            self.kill()
            raise SolverDiedError from error

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
        self._process, self._is_ready = None, False
