"""What a worker and its solver process send each other."""

from typing import Any, NamedTuple

from app.store.ledger import Reservation
from app.store.sites import Basis


class Task(NamedTuple):
    """A job to solve, and by when."""

    job_id: str
    started: float  # on the monotonic clock, which the processes of one machine share
    deadline: float


class Update(NamedTuple):
    """The best cost and bound so far."""

    progress: dict[str, float | None]


class Plan(NamedTuple):
    """How a job is to end: all that the worker writes in its commit."""

    status: str
    basis: Basis | None  # None if the outcome does not depend on the ledger
    reservations: list[Reservation]
    degraded: dict[str, dict[str, Any]]  # by placement, why it stays so
    report: dict[str, Any]
    result: bytes | None
    contradicted_bounds: int = 0

    @classmethod
    def without_answer(cls, status: str, **report: object) -> "Plan":
        return cls(status, None, [], {}, report, None)


class Reply(NamedTuple):
    """The last message of a task."""

    plan: Plan | None  # None if the database could not be read
    is_spent: bool  # a native solver would not stop, so the process must go


class SolverDiedError(Exception):
    """Its text is the cause, where one is known."""
