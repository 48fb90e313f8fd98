"""Counts of ended jobs, kept in the database so that every process reports the same."""

import math

from app.store.database import Connection, Row, insert
from app.store.tables import tallies

_SECONDS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, math.inf)
BUCKETS = {
    "queue_wait_seconds": _SECONDS,
    "solve_seconds": _SECONDS,
    "gap_ratio": (0, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, math.inf),
}


def count_job(connection: Connection, job: Row) -> None:
    observed = {}
    if job.started_at:
        observed = {
            "queue_wait_seconds": job.started_at - job.created_at,
            "solve_seconds": job.finished_at - job.started_at,
        }
    progress = job.report.get("progress") or {}
    if (cost := progress.get("hop_mbps")) is not None:
        observed["gap_ratio"] = (cost - progress["lower_bound"]) / cost if cost else 0
    rows = [{"metric": "jobs", "label": f"{job.kind} {job.status}", "count": 1, "total": 0}] + [
        {
            "metric": metric,
            "label": str(next(b for b in BUCKETS[metric] if value <= b)),
            "count": 1,
            "total": value,
        }
        for metric, value in observed.items()
    ]
    statement = insert(connection, tallies).values(rows)
    sums = {"count": tallies.c["count"] + 1, "total": tallies.c.total + statement.excluded.total}
    connection.execute(statement.on_conflict_do_update(index_elements=list(tallies.primary_key), set_=sums))


def read(connection: Connection, metric: str) -> dict[str, tuple[int, float]]:
    """By label, the count and the sum."""
    rows = connection.execute(tallies.select().where(tallies.c.metric == metric))
    return {label: (count, total) for _, label, count, total in rows}
