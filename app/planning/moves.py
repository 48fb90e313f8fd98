"""The moves from one assignment to another, in an order that keeps every capacity and rule at each step."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from app.model.arrays import NONE, UNLIMITED, Ints, ints
from app.model.demand import Demand
from app.model.fabric import Fabric
from app.model.record import Record
from app.model.site import Site
from app.planning.sequencing import Step, Turn, sequence

Key = tuple[str, str, int]  # application, component, replica


class _Move(NamedTuple):
    placement: str | None
    instance: Key
    origin: str | None
    target: str | None

    def name(self) -> dict[str, Any]:
        fields = ("placement", "application", "component", "replica")
        return dict(zip(fields, (self.placement, *self.instance), strict=True))

    def document(self, stopped: Sequence["_Move"] = ()) -> dict[str, Any]:
        stop = {"stop": [move.name() for move in stopped]} if stopped else {}
        return self.name() | {"from": self.origin, "to": self.target, "swap": bool(stopped)} | stop


def ordered_moves(site: Site, changes: Sequence[tuple[str | None, Record | None, Record]]) -> list[dict[str, Any]]:
    """Removals, then moves, then new instances. Where no order of the moves will do, a swap stops instances."""
    moves = [move for change in changes for move in _differences(*change)]
    turns: list[Turn[_Move]] = []
    if any(move.origin and move.target for move in moves):
        turns = _in_order(site, changes, is_cautious=True)
    if any(turn.stopped for turn in turns):
        turns = _in_order(site, changes, is_cautious=False)
    return [
        *(move.document() for move in moves if move.target is None),
        *(turn.subject.document(turn.stopped) for turn in turns),
        *(move.document() for move in moves if move.origin is None),
    ]


def _differences(placement: str | None, old: Record | None, new: Record) -> Iterator[_Move]:
    before, now = old.servers_by_instance if old else {}, new.servers_by_instance
    for instance in before | now:
        if before.get(instance) != now.get(instance):
            yield _Move(placement, instance, before.get(instance), now.get(instance))


def _in_order(
    site: Site, changes: Sequence[tuple[str | None, Record | None, Record]], is_cautious: bool
) -> list[Turn[_Move]]:
    """A cautious order also holds if dead instances still run, and if those that grow in place do so first."""
    room: Counter[Hashable] = Counter()
    steps: list[Step[_Move]] = []
    for placement, old, new in changes:
        if old is not None:
            transition = _Transition(site, placement, old, new, is_cautious)
            transition.add_capacities(room)
            transition.add_spreads(room)
            transition.add_hop_limits()
            steps += transition.steps.values()
    for account in {limit for step in steps for limit in step.takes if isinstance(limit, int)}:
        room[account] += int(site.remaining[account])
    return sequence(steps, room)


class _Transition:
    """One placement's moves as steps. Their limits are accounts, spread domains and the presence of peers."""

    def __init__(self, site: Site, placement: str | None, old: Record, new: Record, is_cautious: bool) -> None:
        self.site, self.old, self.demand, self.is_cautious = site, old, new.demand, is_cautious
        before, fabric = old.servers_by_instance, site.fabric
        self.origins = ints(fabric.server(before.get(key, "")) for key in self.demand.keys)
        self.targets = ints(map(fabric.server, new.servers))
        self.is_alive = (self.origins != NONE) & site.works[self.origins]
        self.steps = {
            instance: Step(_Move(placement, key, before[key], new.servers[instance]), {}, {})
            for instance, key in enumerate(self.demand.keys)
            if self.origins[instance] not in (NONE, self.targets[instance])
        }

    def add_capacities(self, room: Counter[Hashable]) -> None:
        fabric = self.site.fabric
        origins = ints(map(fabric.server, self.old.servers))
        held = dict(zip(self.old.demand.keys, _accounts(fabric, self.old.demand, origins), strict=True))
        for instance, wanted in enumerate(_accounts(fabric, self.demand, self.targets)):
            had = held.pop(self.demand.keys[instance], None)
            if step := self.steps.get(instance):
                step.takes.update(wanted)
                step.frees.update(had or {})
            elif had is not None and had != wanted:
                for account in had.keys() | wanted.keys():
                    freed = had.get(account, 0) - wanted.get(account, 0)
                    room[account] += freed if self.is_cautious else max(0, freed)
        for removed in held.values():
            room.update(removed)

    def add_spreads(self, room: Counter[Hashable]) -> None:
        counts = (self.origins != NONE) if self.is_cautious else self.is_alive
        for number, group in enumerate(self.demand.groups):
            for position, rule in enumerate(group.component.spread):
                domains = self.site.fabric.domains(rule.by)
                occupied: Counter[Hashable] = Counter()
                for instance in group.instances:
                    origin, target = (
                        {(self, number, position, domain) for domain in domains[server].tolist() if domain != NONE}
                        for server in (self.origins[instance], self.targets[instance])
                    )
                    origin = origin if counts[instance] else set()
                    occupied.update(origin)
                    if step := self.steps.get(instance):
                        step.takes.update(dict.fromkeys(target - origin, 1))
                        step.frees.update(dict.fromkeys(origin - target, 1))
                        occupied.update(dict.fromkeys(target, 0))
                room.update({limit: rule.max - count for limit, count in occupied.items()})

    def add_hop_limits(self) -> None:
        """An instance does not go out of reach of a peer that has yet to move."""
        source, target, _, max_hops = self.demand.pairs
        moves = np.isin(np.arange(self.demand.size), list(self.steps))
        limited = np.flatnonzero((max_hops < UNLIMITED) & moves[source] & moves[target])
        peers_of = defaultdict(list)
        for one, other, limit in zip(*(c[limited].tolist() for c in (source, target, max_hops)), strict=True):
            peers_of[one].append((other, limit))
            peers_of[other].append((one, limit))
        hops_from = self.site.wirings["lan"].hops_from
        for instance, entries in peers_of.items():
            peers, limits = np.array(entries).T
            is_too_far = hops_from(self.targets[instance])[self.origins[peers]] > limits
            if self.is_alive[instance]:  # a limit that is broken already cannot be kept
                is_too_far &= hops_from(self.origins[instance])[self.origins[peers]] <= limits
            for peer in peers[is_too_far & self.is_alive[peers]].tolist():
                self.steps[instance].takes[self, peer] = 1
                self.steps[peer].frees[self, peer] = len(self.steps)


def _accounts(fabric: Fabric, demand: Demand, servers: Ints) -> Iterator[dict[Hashable, int]]:
    """By instance, what it draws from its server."""
    starts = [0, *map(fabric.resource_start, demand.resources)]
    for server, needs in zip(servers.tolist(), demand.needs.tolist(), strict=True):
        yield {start + server: need for start, need in zip(starts, needs, strict=True) if need}


def with_replicas_in_their_domains(fabric: Fabric, demand: Demand, origins: Ints, servers: Ints) -> Ints:
    """The same servers, shared out among the replicas that move so that few change their spread domain."""
    servers = servers.copy()
    for group in compress(demand.groups, demand.has_like_replicas):
        if not group.component.spread:
            continue
        tables = [fabric.domains(rule.by) for rule in group.component.spread]
        waiting = [instance for instance in group.instances if origins[instance] != servers[instance]]
        unclaimed = servers[waiting].tolist()
        for agreeing in (tables, *([table] for table in tables)):  # in every rule, else in one
            by_domain = defaultdict(list)
            for server in unclaimed:
                by_domain[tuple(table[server].tobytes() for table in agreeing)].append(server)
            unmatched = []
            for instance in waiting:
                alike = by_domain[tuple(table[origins[instance]].tobytes() for table in agreeing)]
                if alike and origins[instance] != NONE:
                    servers[instance] = alike.pop(0)
                else:
                    unmatched.append(instance)
            waiting, unclaimed = unmatched, [server for alike in by_domain.values() for server in alike]
        servers[waiting] = unclaimed
    return servers
