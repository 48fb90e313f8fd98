"""A problem laid out for the kernels. Its servers are candidates, numbered rack by rack."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.model.arrays import NONE, UNLIMITED, Bools, Floats, Ints, filled, grouped, sum_at, sum_by
from app.model.demand import Demand
from app.model.fabric import SLOTS
from app.rules.rule import DistanceLimits
from app.solver.candidates import Candidates
from app.solver.kernel import Table, table
from app.solver.search.gauges import Gauges

_MOST_RACKS = 8_000  # the distances between them are a square matrix


class Arena(NamedTuple):
    """What does not change during a search."""

    instances: Table
    edges: Table  # each pair of instances, once from either end
    servers: Table
    racks: Table  # the roomiest first
    allowed: Bools
    needs: Ints
    clusters: Table
    accesses: Table
    files: Table
    spreads: Table
    domains: Ints
    movable: Ints


class Map(NamedTuple):
    """The LAN's switches, and each rack's first server, for measuring distances."""

    start: Ints
    neighbours: Ints
    rack_nodes: Ints
    first_switch: int


@dataclass(eq=False)
class Setup:
    candidates: Candidates
    arena: Arena
    map: Map
    gauges: Gauges
    is_whole_fabric: bool
    slack: Floats  # by rack, how much is free in it, suitable or not
    pull: float  # the traffic of a typical instance

    @classmethod
    def of(cls, everywhere: Candidates) -> "Setup":
        problem, wiring = everywhere.problem, everywhere.problem.site.wirings["lan"]
        demand = problem.demand
        rack_ids, rack = np.unique(wiring.racks[everywhere.servers], return_inverse=True)
        slack, seats = server_slack(everywhere), room_in_instances(everywhere)
        roomiest = np.argsort(-np.bincount(rack, seats), kind="stable")
        rack = np.argsort(roomiest)[rack]
        order = np.lexsort((problem.fabric.rarity[everywhere.servers], slack[everywhere.servers], rack))
        is_whole_fabric = len(rack_ids) <= max(_MOST_RACKS, 2 * demand.size)
        if not is_whole_fabric:
            order = order[_region(everywhere, rack)[rack[order]]]
        candidates = everywhere.among(order)
        _, first, rack = np.unique(rack[order], return_index=True, return_inverse=True)

        edge_start, edges = _edges(demand, problem.distance_limits)
        pull = max(1.0, float(edges["weight"].sum()) / demand.size)
        gauges = Gauges(candidates, rack, pull)
        instances = table(
            demand.size,
            kind=candidates.kind,
            home=candidates.home,
            anchored=problem.budgets[0].members,
            pinned=candidates.pinned,
            whole=demand.is_whole,
            group=demand.group_of,
            edges_from=edge_start[:-1],
            edges_to=edge_start[1:],
            **gauges.instance_columns,
        )
        arena = Arena(
            instances=instances,
            edges=edges,
            servers=table(len(rack), rack=rack, seats=seats[order], **gauges.server_columns),
            racks=table(len(first), first=first, last=np.append(first[1:], len(rack))),
            allowed=candidates.allowed,
            needs=demand.needs,
            clusters=gauges.clusters,
            accesses=gauges.accesses,
            files=gauges.files,
            spreads=gauges.spreads,
            domains=gauges.domains,
            movable=candidates.movable,
        )
        start, by_tail = _lan_rows(candidates, candidates.servers[first])
        lan_map = Map(start, by_tail, candidates.servers[first], wiring.network.endpoint_count)
        rack_slack = np.bincount(wiring.racks, slack).astype(np.float64)[wiring.racks[candidates.servers[first]]]
        return cls(candidates, arena, lan_map, gauges, is_whole_fabric, rack_slack, pull)


def room_in_instances(candidates: Candidates) -> Floats:
    """By candidate, about how many instances of average size it can take."""
    demand = candidates.problem.demand
    if demand.is_whole.all():
        return np.ones(len(candidates.servers))
    mean = np.maximum(demand.needs[~demand.is_whole].mean(axis=0), 1e-9)
    room: Floats = np.clip((candidates.room / mean).min(axis=1), 0.5, demand.size)
    return room


def server_slack(candidates: Candidates) -> Floats:
    """By server of the fabric, how much of a server is free on it."""
    site, demand = candidates.problem.site, candidates.problem.demand
    if demand.is_whole.all():
        free = (site.left("server") == SLOTS).astype(np.float64)
    else:
        left = [site.resource_left(name) for name in demand.resources]
        free = np.mean([column / max(1, column.max()) for column in left], axis=0) * (site.left("server") > 0)
    slack: Floats = free * site.takes_new
    return slack


def _region(candidates: Candidates, rack: Ints) -> Bools:
    """By rack, whether to search it: those nearest a home or the roomiest, and enough for each kind."""
    homes = candidates.home[candidates.home != NONE]
    centre = candidates.servers[homes[0] if len(homes) else rack.argmin()]
    nearest = np.lexsort((rack, candidates.problem.site.wirings["lan"].hops_from(centre)[candidates.servers]))
    chosen = np.zeros(rack.max() + 1, np.bool_)
    chosen[rack[homes]] = chosen[rack[nearest[: _MOST_RACKS // 2]]] = True
    for row, count in zip(candidates.allowed, np.bincount(candidates.kind), strict=False):
        chosen[rack[nearest[row[nearest]][: 2 * count + len(candidates.kind)]]] = True
    return chosen


def _edges(demand: Demand, limits: DistanceLimits) -> tuple[Ints, Table]:
    source, target, amount, _ = demand.pairs
    keys = np.append(source * demand.size + target, target * demand.size + source)
    distinct, sent = sum_by(keys, np.append(amount, 0 * amount))
    received = sum_by(keys, np.append(0 * amount, amount))[1]
    instance, other = np.divmod(distinct, demand.size)
    limit = filled(len(distinct), UNLIMITED)
    for one, peer in ((limits.source, limits.target), (limits.target, limits.source)):
        np.minimum.at(limit, distinct.searchsorted(one * demand.size + peer), limits.hops)
    edges = table(len(other), other=other, weight=sent + received, sent=sent, received=received, max_hops=limit)
    return grouped(instance, demand.size)[0], edges


def _lan_rows(candidates: Candidates, rack_servers: Ints) -> tuple[Ints, Ints]:
    wiring = candidates.problem.site.wirings["lan"]
    is_kept = np.arange(wiring.network.size) >= wiring.network.endpoint_count
    is_kept[rack_servers] = True
    kept = is_kept[wiring.tail] & is_kept[wiring.head]
    start, order = grouped(wiring.tail[kept], wiring.network.size)
    return start, wiring.head[kept][order]


def traffic_by_instance(arena: Arena) -> Ints:
    owners = np.repeat(
        np.arange(len(arena.instances)), arena.instances["edges_to"] - arena.instances["edges_from"]
    )
    return sum_at(owners, arena.edges["weight"], len(arena.instances))
