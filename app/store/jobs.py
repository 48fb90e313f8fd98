"""Job rows. A job ends through one conditional update, so it ends exactly once."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.errors import Code, RackfitError, not_found
from app.store import tallies
from app.store.database import Connection, Database, Row, page
from app.store.tables import expand, jobs

OPEN = ("queued", "running")
_PURGED_AT_ONCE = 1000
_BRIEF = [column for column in jobs.c if column.name not in ("request", "result")]

_queued, _running = jobs.alias(), jobs.alias()
_STARTABLE = sa.select(_queued.c.id).where(
    _queued.c.status == "queued",
    ~sa.exists().where(_running.c.status == "running", _running.c.topology == _queued.c.topology),
)
_ANY_STARTABLE = _STARTABLE.limit(1)


class Attempt(NamedTuple):
    job_id: str
    number: int

    @property
    def is_current(self) -> sa.ColumnElement[bool]:
        return (jobs.c.id == self.job_id) & (jobs.c.status == "running") & (jobs.c.attempt == self.number)


def is_urgent(kind: str, dry_run: bool) -> bool:
    """Such a job goes first, and has a quota of its own. A dry run repairs nothing, so it has neither."""
    return kind == "failover" and not dry_run


def _urgent(table: sa.FromClause) -> sa.ColumnElement[bool]:
    return (table.c.kind == "failover") & ~table.c.dry_run


def _select(is_brief: bool) -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*_BRIEF, (sa.null() if is_brief else jobs.c.result).label("result"))


_BY_ID = _select(is_brief=False).where(jobs.c.id == sa.bindparam("id"))  # built once, for polls


def get(connection: Connection, job_id: str) -> Row:
    row = connection.execute(_BY_ID, {"id": job_id}).one_or_none()
    if row is None:
        raise not_found("job", job_id)
    return row


def with_key(connection: Connection, idempotency_key: str) -> Row | None:
    return connection.execute(
        _select(is_brief=False).where(jobs.c.idempotency_key == idempotency_key)
    ).one_or_none()


def request_of(connection: Connection, job_id: str) -> dict[str, Any]:
    request: dict[str, Any] = expand(
        connection.execute(sa.select(jobs.c.request).where(jobs.c.id == job_id)).scalar_one()
    )
    return request


def listed(
    connection: Connection, status: str | None, topology: str | None, is_brief: bool, after: str | None, limit: int
) -> Sequence[Row]:
    """The newest first."""
    filters = {"status": status, "topology": topology}
    query = _select(is_brief).where(
        *(jobs.c[name] == value for name, value in filters.items() if value is not None)
    )
    return page(connection, query, jobs.c.id, after, limit, descending=True)


def count_open(connection: Connection, **filters: str | bool) -> int:
    matching = (jobs.c[name] == value for name, value in filters.items())
    return connection.execute(sa.select(sa.func.count()).where(jobs.c.status.in_(OPEN), *matching)).scalar_one()


def any_startable(connection: Connection) -> bool:
    """Whether a job is queued on a topology where none is running."""
    return connection.scalar(_ANY_STARTABLE) is not None


def outranked(connection: Connection, job_id: str) -> Row | None:
    """The job, if it is queued while a failover could start in its place."""
    could_start = _STARTABLE.where(_urgent(_queued)).exists()
    is_waiting = (jobs.c.id == job_id) & (jobs.c.status == "queued") & ~_urgent(jobs)
    return connection.execute(sa.select(*_BRIEF).where(is_waiting, could_start)).one_or_none()


def open_tickets(connection: Connection) -> Sequence[Row]:
    return connection.execute(sa.select(*_BRIEF).where(jobs.c.status.in_(OPEN))).all()


def document(job: Row) -> dict[str, Any]:
    times = {name: getattr(job, name) for name in ("created_at", "started_at", "finished_at")}
    result: dict[str, Any] = expand(job.result) if job.result else {"placements": [], "moves": []}
    return (
        {"id": job.id, "kind": job.kind, "status": job.status, "topology": job.topology, "dry_run": job.dry_run}
        | result
        | dict.fromkeys(("explanation", "solver", "progress", "error"))
        | dict(job.report)
        | {name: at and datetime.fromtimestamp(at, UTC) for name, at in times.items()}
    )


def add(connection: Connection, **values: Any) -> Row:
    fresh = {"status": "queued", "attempt": 0, "interruptions": 0, "created_at": time.time(), "report": {}}
    return connection.execute(jobs.insert().values(fresh | values).returning(*_BRIEF, jobs.c.result)).one()


def claim(connection: Connection, job_id: str) -> Row | None:
    """Start a new attempt, which fences out any earlier one. None if the job has ended."""
    statement = (
        jobs.update()
        .where(jobs.c.id == job_id, jobs.c.status.in_(OPEN))
        .values(
            status="running",
            attempt=jobs.c.attempt + 1,
            interruptions=jobs.c.interruptions + sa.case((jobs.c.status == "running", 1), else_=0),
            started_at=time.time(),
        )
    )
    return connection.execute(statement.returning(*_BRIEF)).one_or_none()


def is_current(connection: Connection, attempt: Attempt, lock: bool = False) -> bool:
    """With `lock`, it stays so until the transaction ends."""
    query = sa.select(jobs.c.id).where(attempt.is_current)
    return connection.scalar(query.with_for_update() if lock else query) is not None


def report_progress(connection: Connection, attempt: Attempt, progress: dict[str, Any]) -> None:
    connection.execute(jobs.update().where(attempt.is_current).values(report={"progress": progress}))


def requeue(connection: Connection, job: Row, ticket: str) -> bool:
    """False if the job has moved on since it was read."""
    is_as_read = (
        (jobs.c.id == job.id)
        & jobs.c.status.in_(OPEN)
        & (jobs.c.ticket == job.ticket)
        & (jobs.c.attempt == job.attempt)
    )
    values: dict[str, Any] = {"status": "queued", "ticket": ticket, "started_at": None, "report": {}}
    return bool(connection.execute(jobs.update().where(is_as_read).values(values)).rowcount)


def finish(
    connection: Connection, attempt: Attempt, status: str, report: dict[str, Any], result: bytes | None = None
) -> None:
    _end(connection, attempt.is_current, status, report, result)


def cancel(db: Database, job_id: str) -> Row:
    with db.write() as connection:
        _end(connection, jobs.c.id == job_id, "cancelled", {"error": "Cancelled on request."})
        job = get(connection, job_id)
    if job.status != "cancelled":
        raise RackfitError(Code.JOB_ENDED, f"The job has already ended as {job.status}.")
    return job


def cancel_changes(connection: Connection, placement_id: str) -> None:
    _end(connection, jobs.c.placement_id == placement_id, "cancelled", {"error": "The placement was released."})


def _end(
    connection: Connection,
    which: sa.ColumnElement[bool],
    status: str,
    report: dict[str, Any],
    result: bytes | None = None,
) -> None:
    values = {"status": status, "report": report, "result": result, "finished_at": time.time()}
    ended = connection.execute(
        jobs.update().where(which, jobs.c.status.in_(OPEN)).values(values).returning(*_BRIEF)
    ).all()
    tallies.count_jobs(connection, ended)


def purge(connection: Connection, retention_s: float) -> bool:
    """Whether more may be left."""
    expired = sa.select(jobs.c.id).where(jobs.c.finished_at < time.time() - retention_s).limit(_PURGED_AT_ONCE)
    return connection.execute(jobs.delete().where(jobs.c.id.in_(expired))).rowcount == _PURGED_AT_ONCE
