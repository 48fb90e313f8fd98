"""A worker's three lanes, each with a solver process, so that a long solve keeps nobody waiting.

The main lane takes any job. While it is busy, the express lane takes each further job, until the next one needs
it; what has not ended by then goes back to the queue with its answer earmarked, and waits for a main lane
unless its `Haste` earns it another turn. The third lane is for failovers alone.
"""

import threading
import time
from collections.abc import Callable, Sequence
from enum import IntEnum

from app.jobs.order import Start, startable
from app.jobs.queue import Queue
from app.jobs.runner import Runner
from app.store.database import Row
from app.store.jobs import rank

_HEAD_START_S = 0.03  # for another worker's main lane, before this one's express lane takes a job


class Haste(IntEnum):
    """Of a job that has had a turn. It displaces only one in less haste, so turns cannot go round."""

    NONE = 0
    AWAITED = 1  # a dry run or a small request, whose sender expects a prompt answer
    BLOCKING = 2  # it has no earmark, so the jobs behind it cannot start

    @classmethod
    def of(cls, job: Row, open_jobs: Sequence[Row]) -> "Haste":
        behind = (other for other in open_jobs if other.topology == job.topology and rank(other) > rank(job))
        if not (job.dry_run or job.is_earmarked) and any(not other.dry_run for other in behind):
            return cls.BLOCKING
        return cls.AWAITED if job.dry_run or job.is_small else cls.NONE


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
        taken, open_jobs, now = self.job_ids(), self._queue.open_jobs(), time.monotonic()
        waiting = [start for start in startable(open_jobs) if start.job.id not in taken]
        self._seen_at = {start.job.id: self._seen_at.get(start.job.id, now) for start in waiting}
        needs_express, left = False, []
        for start in waiting:
            lanes = self._lanes_for(start, now)
            if lane := next((lane for lane in lanes if not lane.start), None):
                lane.begin(start)
            else:
                needs_express |= self.express in lanes
                left.append(start)
        if not any(_is_due_a_turn(start.job) for start in left):
            needs_express |= self._offer_another_turn([s for s in left if self._has_waited(s, now)], open_jobs)
        in_express = self.express.start
        if needs_express and in_express and not in_express.is_urgent:
            self.express.runner.make_way.set()
        else:
            self.express.runner.make_way.clear()

    def _lanes_for(self, start: Start, now: float) -> list[Lane]:
        if start.is_urgent:
            return [self.main, self.failover, self.express]
        is_express = _is_due_a_turn(start.job) and self._has_waited(start, now)
        return [self.main, self.express] if is_express else [self.main]

    def _has_waited(self, start: Start, now: float) -> bool:
        return now >= self._seen_at[start.job.id] + _HEAD_START_S

    def _offer_another_turn(self, waiting: list[Start], open_jobs: Sequence[Row]) -> bool:
        """To the one in most haste. Whether the job in the express lane must make way for it."""
        hastiest = max(waiting, key=lambda start: Haste.of(start.job, open_jobs), default=None)
        if hastiest is None or not (haste := Haste.of(hastiest.job, open_jobs)):
            return False
        if (in_express := self.express.start) is None:
            self.express.begin(hastiest)
            return False
        return any(job.id == in_express.job.id and Haste.of(job, open_jobs) < haste for job in open_jobs)


def _is_due_a_turn(job: Row) -> bool:
    has_lost_its_earmark = job.has_answered and not job.is_earmarked  # so others are waiting for it
    return bool(not job.spent_s or has_lost_its_earmark or job.should_finish)
