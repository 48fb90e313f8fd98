"""Which queued jobs may start now.

Jobs on one topology are solved side by side, but a later one never takes what an earlier one needs: it starts
only once each job ahead of it has earmarked an answer. Only failovers go ahead of jobs that came first.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

from app.store.database import Row
from app.store.jobs import is_urgent, rank

_LONGEST_RUN = 32


class Start(NamedTuple):
    """A job that may start, and the small ones right behind it, which can share its snapshot and its commit."""

    job: Row
    followers: tuple[str, ...] = ()

    @property
    def is_urgent(self) -> bool:
        return is_urgent(self.job.kind, self.job.dry_run)


def startable(open_jobs: Sequence[Row]) -> list[Start]:
    """Failovers first, and then in the order of their coming."""
    by_topology = defaultdict(list)
    for job in sorted(open_jobs, key=rank):
        by_topology[job.topology].append(job)
    return sorted(
        (start for line in by_topology.values() for start in _startable(line)), key=lambda s: rank(s.job)
    )


def _startable(line: list[Row]) -> Iterator[Start]:
    real = [job for job in line if not job.dry_run]
    # Two requests can be stored in the other order than they were numbered in, so a later one may have begun.
    is_one_unsure = any(job.status == "running" and not job.is_earmarked for job in real)
    busy_placements, ahead, is_blocked, is_behind_rebalance = set[str](), 0, False, False
    for job in line:
        if job.status == "queued" and job.placement_id not in busy_placements:
            waits_for_all = job.goes_alone or job.kind == "rebalance"
            waits = is_blocked or (waits_for_all and ahead) or (job.kind == "change" and is_behind_rebalance)
            waits = waits or (is_one_unsure and not job.has_answered and job.kind != "failover")
            if job.dry_run:
                yield Start(job)
            elif not waits:
                behind = (
                    takewhile(_is_small, islice(real, ahead + 1, ahead + _LONGEST_RUN)) if _is_small(job) else ()
                )
                yield Start(job, tuple(follower.id for follower in behind))
        if job.placement_id:
            busy_placements.add(job.placement_id)
        if not job.dry_run:
            ahead += 1
            is_behind_rebalance |= job.kind == "rebalance"
            # A rebalance that has not begun needs nothing: it works with whatever it finds.
            is_blocked |= not job.is_earmarked and (job.kind, job.status) != ("rebalance", "queued")


def _is_small(job: Row) -> bool:
    return bool(job.is_small and job.status == "queued" and not job.attempt)
