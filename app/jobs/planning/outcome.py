"""What a use case decided, and its documents."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from app.jobs.planning.moves import ordered_moves
from app.model.demand import Demand
from app.model.fabric import Account
from app.model.health import down_under
from app.model.problem import Problem
from app.model.record import Record
from app.model.site import Site
from app.schemas.quantities import from_units
from app.schemas.responses import Explanation, JobStatus
from app.solver.board import Answer
from app.solver.bounds import floor
from app.store.database import new_id
from app.store.placements import Held


@dataclass(eq=False)
class Change:
    id: str | None
    old: Held | None
    record: Record
    holdings: Counter[Account]


def changes_of(problem: Problem, answer: Answer, olds: Sequence[Held | None], bound: int | None) -> list[Change]:
    """One for each workload. Without a bound of its own, a placement gets the floor that holds anywhere."""
    changes = []
    for owner, old in enumerate(olds):
        demand = problem.demand if len(olds) == 1 else Demand([problem.demand.workloads[owner]])
        layout = answer.layout.of_owner(problem.fabric, problem.demand, owner)
        own_bound = floor(problem.site.wirings["lan"], demand) if bound is None else bound
        record = Record.of(problem.fabric, demand, layout, own_bound)
        changes.append(Change(old.id if old else None, old, record, layout.holdings(problem.fabric, demand)))
    return changes


def after(site: Site, changes: Sequence[Change]) -> Site:
    released: Counter[Account] = Counter()
    for change in changes:
        released.update(change.old.holdings if change.old else {})
        released.subtract(change.holdings)
    return site.credited(released)


@dataclass(eq=False)
class Outcome:
    status: JobStatus
    site: Site  # before the changes
    changes: list[Change] = field(default_factory=list)
    settled_by: str = "checks"
    explanation: Explanation | None = None
    unrepaired: list[tuple[Held, Explanation]] = field(default_factory=list)

    def name_new_placements(self) -> None:
        for change in self.changes:
            change.id = change.id or new_id()

    def totals(self) -> dict[str, float] | None:
        cost, bound = (sum(getattr(c.record, name) for c in self.changes) for name in ("cost", "lower_bound"))
        return {"hop_mbps": from_units(cost), "lower_bound": from_units(bound)} if self.changes else None

    def placements(self) -> list[dict[str, Any]]:
        site = after(self.site, self.changes)

        def document(placement: Change | Held, why: Explanation | None) -> dict[str, Any]:
            loads = {
                a: (held, int(site.remaining[site.fabric.account_index(a)]))
                for a, held in placement.holdings.items()
            }
            head = {"id": placement.id, "topology": site.fabric.name, "status": "degraded" if why else "active"}
            return head | placement.record.document(loads) | {"explanation": why and why.model_dump()}

        degraded = [document(held, why) for held, why in self.unrepaired if any(down_under(site, held.holdings))]
        return [document(change, None) for change in self.changes] + degraded

    def moves(self) -> list[dict[str, Any]]:
        return ordered_moves(self.site, [(c.id, c.old.record if c.old else None, c.record) for c in self.changes])
