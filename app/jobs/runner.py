"""Runs one job: claims it, watches the solver process, and ends it in one transaction with its reservation."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import structlog

from app.jobs.queue import Queue
from app.jobs.solver_process.messages import Plan, Reply, SolverDiedError, Task, Update
from app.jobs.solver_process.parent import SolverProcess
from app.store import jobs, ledger, placements, tallies
from app.store.database import UNAVAILABLE, Database, Row
from app.store.jobs import Attempt
from app.store.ledger import StaleError
from app.store.sites import Basis, find_topology

log = structlog.get_logger(__name__)
Value = TypeVar("Value")

_TICK_S = 0.1
_MOST_INTERRUPTIONS = 5
_MOST_SOLVES = 20
_MOST_FAILED_STARTS = 2  # one may be a stray kill
_REFUSALS_RECHECKED = 3  # on a busy topology the ledger never stands still
_LATE = "No placement was found in time, and none was proved impossible; a longer time_limit_s may find one."
_OUTDATED = "The placement changed after the ETag in If-Match was read, so nothing was changed; read it again."


class _SupersededError(Exception):
    """The job was cancelled, or another worker has it."""


class _StoppingError(Exception):
    pass


class Runner:
    def __init__(self, db: Database, queue: Queue, solver: SolverProcess, stopping: threading.Event) -> None:
        self.db, self.queue, self.solver, self.stopping = db, queue, solver, stopping
        self.failure: str | None = None  # why this worker cannot go on
        self._busy, self._failed_starts = threading.Lock(), 0

    @property
    def is_busy(self) -> bool:
        return self._busy.locked()

    def run(self, job_id: str) -> None:
        with self._busy, structlog.contextvars.bound_contextvars(job_id=job_id):
            job = None
            try:
                job = self._patiently(lambda: self._claim(job_id))
                if job is not None:
                    log.info("job started", kind=job.kind, topology=job.topology, request_id=job.request_id)
                    log.info("job ended", status=self._solve_and_commit(job), request_id=job.request_id)
            except _SupersededError:
                self.solver.kill()
                log.info("job dropped: it was cancelled or taken over")
            except _StoppingError:
                self.solver.kill()
                if job is not None:
                    with suppress(*UNAVAILABLE), self.db.write() as connection:
                        self.queue.hand_back(connection, job)
            except Exception:
                log.exception("job failed")
                self.solver.kill()
                if job is not None:
                    self._commit(
                        job, Plan.without_answer("failed", error="Internal error; the worker's log has the cause.")
                    )
            self._tend_solver(0)  # replace one that was killed before the next job needs it

    def wait_for_solver(self) -> bool:
        """False if the worker is to stop instead."""
        while not self.stopping.is_set():
            if self._tend_solver(_TICK_S):
                return True
        return False

    def tend_idle_solver(self) -> None:
        """So that a solver that cannot start is found out before a job needs it."""
        if self._busy.acquire(blocking=False):
            try:
                self._tend_solver(0)
            finally:
                self._busy.release()

    def _tend_solver(self, wait_s: float) -> bool:
        """Whether it is ready. If it keeps failing, the worker stops: a new one gets a new fork server."""
        try:
            if not self.stopping.is_set() and self.solver.is_ready(wait_s):
                self._failed_starts = 0
                return True
        except SolverDiedError as error:
            log.error("the solver process did not start", cause=str(error))
            self._failed_starts += 1
            if self._failed_starts >= _MOST_FAILED_STARTS:
                self.failure = f"the solver cannot start: {error}"
                self.stopping.set()
        return False

    def _patiently(self, action: Callable[[], Value]) -> Value:
        while True:
            try:
                return action()
            except UNAVAILABLE as error:
                log.warning("the database is unavailable", cause=type(error).__name__)
                if self.stopping.wait(0.5):
                    raise _StoppingError from error

    def _claim(self, job_id: str) -> Row | None:
        with self.db.write() as connection:
            # The queue puts a failover first on its own topology, but picks among topologies at random.
            if outranked := jobs.outranked(connection, job_id):
                self.queue.hand_back(connection, outranked)
                return None
            return jobs.claim(connection, job_id)

    def _solve_and_commit(self, job: Row) -> str:
        if job.interruptions > _MOST_INTERRUPTIONS:
            return self._fail(job, f"{job.interruptions} workers died while they ran this job.")
        if job.placement_tag and self._patiently(lambda: self._is_outdated(job)):
            return self._fail(job, _OUTDATED)
        if not self.wait_for_solver():
            raise _StoppingError
        started = time.monotonic()
        # The first solve may use up the limit, and solving again with no time would turn an answer into none.
        least_resolve_s = max(job.time_limit_s / 4, min(job.time_limit_s, 1))
        for solves in range(_MOST_SOLVES):
            deadline = max(started + job.time_limit_s, time.monotonic() + least_resolve_s * bool(solves))
            try:
                plan = self._solve(job, Task(job.id, started, deadline))
                if plan is None:
                    self._patiently(lambda: self._require_current(job))
                    self.stopping.wait(0.5)  # the solver process may find the database a little later
                    started = time.monotonic()
                    continue
                rechecks = plan.status in ("infeasible", "partial") and solves < _REFUSALS_RECHECKED
                return self._commit(job, plan, rechecks and time.monotonic() < started + job.time_limit_s)
            except StaleError as error:
                log.info("solving again", cause=str(error))
            except SolverDiedError:
                if self.stopping.is_set():
                    raise _StoppingError from None
                return self._fail(job, "The solver process died.")
        return self._fail(job, "The topology kept changing while the job was being solved.")

    def _solve(self, job: Row, task: Task) -> Plan | None:
        if not self.wait_for_solver():
            raise _StoppingError
        self.solver.send(task)
        latest = task.deadline + 0.1 * job.time_limit_s + 0.35
        update, next_tick, has_answer = None, time.monotonic() + _TICK_S, False
        lost_database = False
        while True:
            message = self.solver.receive(_TICK_S / 4)
            if isinstance(message, Reply):
                if message.is_spent:
                    self.solver.kill()
                return message.plan
            if isinstance(message, Update):
                update, has_answer = message, message.progress["hop_mbps"] is not None
            # A late answer is worth more than none, and a large one takes a while to write out.
            elif time.monotonic() > latest + 30 * (has_answer or job.kind in ("failover", "rebalance")):
                self.solver.kill()
                if lost_database and not has_answer:  # it may have spent its time waiting to read
                    return None
                return Plan.without_answer(
                    "timed_out", explanation={"summary": _LATE, "causes": [], "verified": False}
                )
            if self.stopping.is_set():
                raise _StoppingError
            if time.monotonic() > next_tick:
                try:
                    self._require_current(job, update)
                except UNAVAILABLE:
                    lost_database = True
                update, next_tick = None, time.monotonic() + _TICK_S

    def _require_current(self, job: Row, update: Update | None = None) -> None:
        with self.db.write() if update else self.db.read() as connection:
            if not jobs.is_current(connection, Attempt(job.id, job.attempt)):
                raise _SupersededError
            if update:
                jobs.report_progress(connection, Attempt(job.id, job.attempt), update.progress)

    def _is_outdated(self, job: Row) -> bool:
        with self.db.read() as connection:
            return not placements.has_tag(connection, job.placement_id, job.placement_tag)

    def _fail(self, job: Row, error: str) -> str:
        return self._commit(job, Plan.without_answer("failed", error=error))

    def _commit(self, job: Row, plan: Plan, needs_same_ledger: bool = False) -> str:
        def write() -> str:
            with self.db.write() as connection:
                topology = find_topology(connection, job.topology, lock=True)
                if not jobs.is_current(connection, Attempt(job.id, job.attempt), lock=True):
                    raise _SupersededError
                if job.placement_tag and not placements.has_tag(connection, job.placement_id, job.placement_tag):
                    jobs.finish(connection, Attempt(job.id, job.attempt), "failed", {"error": _OUTDATED})
                    return "failed"
                if plan.basis and (topology is None or (needs_same_ledger and Basis.of(topology) != plan.basis)):
                    raise StaleError("capacity changed, and may now suffice")
                if plan.basis and topology and plan.reservations:
                    ledger.reserve(connection, topology, plan.basis, plan.reservations)
                for placement_id, explanation in plan.degraded.items():
                    placements.note_degraded(connection, placement_id, explanation)
                jobs.finish(connection, Attempt(job.id, job.attempt), plan.status, plan.report, plan.result)
                tallies.count_contradicted_bounds(connection, plan.contradicted_bounds)
                return plan.status

        return self._patiently(write)
