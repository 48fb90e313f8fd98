"""A worker's three lanes, each with a solver process, so that a long solve keeps nobody waiting.

The main lane takes any job. While it is busy, the express lane takes each further job, until the next one needs
it; what has not ended by then goes back to the queue with its answer earmarked, and waits for a main lane. The
third lane is for failovers alone.
"""

import threading
import time
from collections.abc import Callable

from app.jobs.order import Start
from app.jobs.queue import Queue
from app.jobs.runner import Runner

_HEAD_START_S = 0.03  # for another worker's main lane, before this one's express lane takes a job


class Lane:
    def __init__(self, runner: Runner, on_free: Callable[[], None]) -> None:
        self.runner, self._on_free = runner, on_free
        self.start: Start | None = None
        self._thread: threading.Thread | None = None

    def begin(self, start: Start) -> None:
        self.start = start
        self.runner.make_way.clear()
        self._thread = threading.Thread(target=self._run, args=(start,), daemon=True)
        self._thread.start()

    def _run(self, start: Start) -> None:
        try:
            self.runner.run(start.job.id, start.followers)
        finally:
            self.start = None
            self._on_free()

    def join(self, wait_s: float) -> None:
        if self._thread:
            self._thread.join(wait_s)


class Lanes:
    def __init__(self, queue: Queue, new_runner: Callable[[], Runner]) -> None:
        self._queue, self.has_news = queue, threading.Event()
        self.main, self.express, self.failover = self.all = [
            Lane(new_runner(), self.has_news.set) for _ in range(3)
        ]
        self._seen_at: dict[str, float] = {}

    def job_ids(self) -> set[str]:
        return {start.job.id for lane in self.all if (start := lane.start)}

    def dispatch(self) -> None:
        """Start what may start and has a lane."""
        self.has_news.clear()
        taken, now = self.job_ids(), time.monotonic()
        waiting = [start for start in self._queue.startable() if start.job.id not in taken]
        self._seen_at = {start.job.id: self._seen_at.get(start.job.id, now) for start in waiting}
        needs_express = False
        for start in waiting:
            lanes = self._lanes_for(start, now)
            if lane := next((lane for lane in lanes if not lane.start), None):
                lane.begin(start)
            else:
                needs_express |= self.express in lanes
        in_express = self.express.start
        if needs_express and in_express and not in_express.is_urgent:
            self.express.runner.make_way.set()
        else:
            self.express.runner.make_way.clear()

    def _lanes_for(self, start: Start, now: float) -> list[Lane]:
        job = start.job
        if start.is_urgent:
            return [self.main, self.failover, self.express]
        has_lost_its_earmark = job.has_answered and not job.is_earmarked  # so others are waiting for it
        is_express = not job.spent_s or has_lost_its_earmark or job.should_finish
        return (
            [self.main, self.express]
            if is_express and now >= self._seen_at[job.id] + _HEAD_START_S
            else [self.main]
        )
