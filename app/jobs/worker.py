"""A worker process: takes jobs, beats its heart, and recovers the jobs of workers that died."""

import os
import socket
import threading
import time
from contextlib import suppress

import psutil
import structlog

from app.errors import Code, RackfitError
from app.jobs import queue
from app.jobs.runner import Runner
from app.jobs.solver_process.parent import SolverProcess
from app.settings import Settings
from app.store import jobs, workers
from app.store.database import UNAVAILABLE, Database, Row, new_id

log = structlog.get_logger(__name__)
_PURGE_EVERY_S = 30
_WATCH_EVERY_S = 0.02


class Worker:
    def __init__(self, db: Database, settings: Settings, stopping: threading.Event) -> None:
        self.db, self.settings, self.stopping = db, settings, stopping
        self.identity = workers.Identity(
            new_id(), socket.gethostname(), os.getpid(), psutil.Process().create_time()
        )
        self.queue = queue.Queue(db)
        self.solver = SolverProcess(db.url_text, settings.log_level)
        self.runner = Runner(db, self.queue, self.solver, stopping)

    def run(self) -> None:
        """Until `stopping` is set. A job that is being solved then goes back to the queue."""
        if self.runner.wait_for_solver():
            self._work()
        self.solver.kill()
        if self.runner.failure:
            raise RackfitError(Code.UNAVAILABLE, self.runner.failure)

    def _work(self) -> None:
        self.queue.declare()
        with self.db.write() as connection:
            others = workers.alive(connection, self.settings.worker_timeout_s)
            workers.forget(connection, [w.id for w in others if self._is_gone(w)], self.settings.worker_timeout_s)
            workers.beat(connection, self.identity)
        queue.start_consuming(self.db, self.identity.id, self.runner.run)
        log.info("worker ready", worker_id=self.identity.id)
        try:
            self._keep_house()
        finally:
            queue.stop_consuming()
            self.solver.kill()
            with suppress(*UNAVAILABLE), self.db.write() as connection:
                workers.forget(connection, [self.identity.id], self.settings.worker_timeout_s)

    def _is_gone(self, worker: Row) -> bool:
        """On this host there is no need to wait for a heartbeat to lapse."""
        if worker.host != self.identity.host:
            return False
        try:
            process = psutil.Process(worker.pid)
            return process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - worker.started_at) > 1
        except psutil.Error:
            return True

    def _keep_house(self) -> None:
        timeout_s = self.settings.worker_timeout_s
        trusts_silence_from, next_purge = 0.0, 0.0
        while not self.stopping.is_set():
            next_beat = time.monotonic() + min(1, timeout_s / 5)
            self.runner.tend_idle_solver()
            try:
                with self.db.write() as connection:
                    workers.beat(connection, self.identity)
                if time.monotonic() > trusts_silence_from:
                    self._recover()
                if time.monotonic() > next_purge and not self._purge():
                    next_purge = time.monotonic() + min(_PURGE_EVERY_S, self.settings.job_retention_s)
                self._watch_for_jobs(until=next_beat)
            except UNAVAILABLE as error:
                log.warning("the database is unavailable", cause=type(error).__name__)
                trusts_silence_from = time.monotonic() + timeout_s / 2  # the others could not beat either
                self.stopping.wait(next_beat - time.monotonic())

    def _watch_for_jobs(self, until: float) -> None:
        while not self.stopping.wait(_WATCH_EVERY_S):
            if not self.runner.is_busy:
                with self.db.glance() as connection:
                    if jobs.any_startable(connection):
                        queue.wake()
            if time.monotonic() > until:
                return

    def _recover(self) -> None:
        # Read in this order, a job or a worker that has only just appeared is never taken for lost.
        with self.db.read() as connection:
            open_jobs = jobs.open_tickets(connection)
        holders = self.queue.holders()
        with self.db.read() as connection:
            alive = {worker.id for worker in workers.alive(connection, self.settings.worker_timeout_s)}
        if dead := {worker for worker in holders.values() if worker} - alive - {self.identity.id}:
            log.warning("recovering the jobs of dead workers", worker_ids=sorted(dead))
            queue.recover(dead)
        for job in open_jobs:
            if job.ticket not in holders:
                with self.db.write() as connection:
                    self.queue.hand_back(connection, job)

    def _purge(self) -> bool:
        """One batch, so that the heart keeps beating. Whether more may be left."""
        with self.db.write() as connection:
            has_more = jobs.purge(connection, self.settings.job_retention_s)
        return self.queue.discard_ended() or has_more
