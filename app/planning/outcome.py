"""What a use case decided, and its documents."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from app.model.arrays import ints
from app.model.fabric import NETWORKS, Account
from app.model.health import Health, health_of
from app.model.holdings import holdings_of
from app.model.problem import Problem
from app.model.record import Held, Record
from app.model.site import Site
from app.planning.moves import ordered_moves, with_replicas_in_their_domains
from app.schemas.quantities import from_units
from app.schemas.responses import Explanation, JobStatus
from app.solver.board import Answer
from app.solver.bounds import floor
from app.views.placement import Head, placement_document


@dataclass(eq=False)
class Change:
    id: str | None
    old: Held | None
    record: Record
    holdings: Counter[Account]
    priority: int = 0


def changes_of(problem: Problem, answer: Answer, olds: Sequence[Held | None], bound: int | None) -> list[Change]:
    """One for each workload. Without a bound of its own, a placement gets the floor that holds anywhere."""
    changes, fabric = [], problem.fabric
    for owner, old in enumerate(olds):
        demand, layout = problem.demand.of_owner(owner), answer.layout.of_owner(fabric, problem.demand, owner)
        if old:
            origins = ints(fabric.server(old.record.servers_by_instance.get(key, "")) for key in demand.keys)
            layout.servers = with_replicas_in_their_domains(problem, owner, origins, layout.servers)
        own_bound = floor(problem.site.wirings["lan"], demand) if bound is None else bound
        # Another partial repair might leave out more traffic, so nothing is proved of this one.
        is_partial = not demand.unrouted.is_empty or problem.is_fixed[problem.demand.owner_of == owner].any()
        record = Record.of(fabric, demand, layout, 0 if is_partial else own_bound)
        holdings = holdings_of(fabric, demand, layout)
        changes.append(
            Change(old.id, old, record, holdings, old.priority) if old else Change(None, old, record, holdings)
        )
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

    @cached_property
    def site_after(self) -> Site:
        return after(self.site, self.changes)

    def name_new_placements(self, new_id: Callable[[], str]) -> None:
        for change in self.changes:
            change.id = change.id or new_id()

    def totals(self) -> dict[str, float] | None:
        cost, bound = (sum(getattr(c.record, name) for c in self.changes) for name in ("cost", "lower_bound"))
        return {"hop_mbps": from_units(cost), "lower_bound": from_units(bound)} if self.changes else None

    def health(self, placement: Change | Held) -> Health:
        return health_of(self.site, placement.holdings, bool(placement.record.unrouted))

    def placements(self) -> list[dict[str, Any]]:
        site = self.site_after
        reasons: dict[str | None, dict[str, Any]] = {held.id: why.model_dump() for held, why in self.unrepaired}

        def document(placement: Change | Held) -> dict[str, Any]:
            loads = {
                account: (held, int(site.remaining[site.fabric.account_index(account)]))
                for account, held in placement.holdings.items()
                if account.kind in NETWORKS
            }
            why = reasons.get(placement.id)
            head = Head(placement.id, site.fabric.name, self.health(placement), placement.priority, why)
            return placement_document(head, placement.record, loads)

        changed = {change.id for change in self.changes}
        return [
            *map(document, self.changes),
            *(document(held) for held, _ in self.unrepaired if held.id not in changed),
        ]

    def moves(self) -> list[dict[str, Any]]:
        return ordered_moves(self.site, [(change.id, change.old, change.record) for change in self.changes])
