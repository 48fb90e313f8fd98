"""The one checker. Every answer passes through it, in integers, before it is reserved or reported."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.model.arrays import NONE, UNLIMITED, Ints, joined, sum_by
from app.model.demand import Demand, Group
from app.model.fabric import NETWORKS, Fabric
from app.model.layout import Layout, Routes, Streams, commodity_parts, streams
from app.model.problem import Problem
from app.model.suitability import suits
from app.model.wiring import Wiring
from app.schemas.application import Spread


@dataclass(frozen=True)
class Evaluation:
    cost: int  # the sum of all LAN loads, J1
    moves: int
    faults: list[str]
    shortages: dict[int, int]  # by account, how much is missing
    displaced: int = 0  # all that left home, whether or not that counts as a move

    @property
    def is_valid(self) -> bool:
        return not self.faults and not self.shortages


def evaluate(problem: Problem, layout: Layout) -> Evaluation:
    site, demand = problem.site, problem.demand
    faults = [*layout_faults(problem.fabric, demand, layout, site.wirings["lan"]), *_site_faults(problem, layout)]
    moves, displaced = problem.moves(layout.servers), problem.displaced(layout.servers)
    for count, limit in ((moves, problem.max_moves), (displaced, problem.max_displaced)):
        if limit is not None and count > limit:
            faults.append(f"{count} instances move, and {limit} may")
    accounts, amounts = layout.usage(problem.fabric, demand)
    missing = amounts - site.remaining[accounts]
    shortages = dict(zip(accounts[missing > 0].tolist(), missing[missing > 0].tolist(), strict=True))
    return Evaluation(int(layout.routes["lan"].amount.sum()), moves, faults, shortages, displaced)


def layout_faults(fabric: Fabric, demand: Demand, layout: Layout, lan: Wiring) -> Iterator[str]:
    """What is wrong with a layout whatever the states and whoever else holds capacity."""
    for group in demand.groups:
        yield from _group_faults(fabric, group, layout.servers[group.instances.start : group.instances.stop])
    for column, resource in enumerate(demand.resources, start=1):
        if resource not in fabric.resources and demand.needs[:, column].any():
            yield f"no server has {resource}"
    for name in NETWORKS:
        wanted = streams(fabric, demand, name, layout.servers, layout.devices)
        wiring = lan if name == "lan" else Wiring(fabric.san, np.ones(len(fabric.san.tail), np.bool_))
        yield from _route_faults(wiring, wanted, layout.routes[name])


def most_in_one_domain(fabric: Fabric, rule: Spread, servers: Ints) -> int:
    domains = fabric.domains(rule.by)[servers].ravel()
    return int(np.unique(domains[domains != NONE], return_counts=True)[1].max(initial=0))


def _group_faults(fabric: Fabric, group: Group, servers: Ints) -> Iterator[str]:
    for server in servers[~suits(fabric, group.component, servers)]:
        yield f"{group} cannot run on {fabric.servers[server]!r}"
    for rule in group.component.spread:
        if most_in_one_domain(fabric, rule, servers) > rule.max:
            yield f"{group} breaks its spread by {rule.by}"


def _site_faults(problem: Problem, layout: Layout) -> Iterator[str]:
    site, servers = problem.site, layout.servers
    if (servers != problem.running)[problem.is_fixed].any():
        yield "an instance that is fixed has moved"
    stays = (servers == problem.running) & (site.works[servers] | problem.is_fixed)
    for server in servers[~stays & ~site.takes_new[servers]]:
        yield f"{problem.fabric.servers[server]!r} takes nothing new"
    fixed = problem.fixed_devices
    if ((fixed != NONE) & (fixed != layout.devices)).any():
        yield "a file is not on its device"
    for name in NETWORKS:
        if not site.wirings[name].usable[layout.routes[name].arc].all():
            yield f"a {name.upper()} route crosses something that is down"


def _route_faults(wiring: Wiring, wanted: Streams, routes: Routes) -> Iterator[str]:
    network, nodes = wiring.network, wiring.network.size
    tail, head = network.tail[routes.arc], network.head[routes.arc]
    source = commodity_parts(routes.commodity, nodes)[1]
    if (routes.amount <= 0).any() or ((tail < network.endpoint_count) & (tail != source)).any():
        yield "a route is empty or is forwarded by something that is not a switch"

    commodity = np.unique(np.append(routes.commodity, wanted.commodity), return_inverse=True)[1] * nodes
    routed, asked = commodity[: len(tail)], commodity[len(tail) :]
    _, imbalance = sum_by(
        joined((routed + tail, routed + head, asked + wanted.source, asked + wanted.sink)),
        joined((routes.amount, -routes.amount, -wanted.amount, wanted.amount)),
    )
    if imbalance.any():
        yield "the routes do not carry the traffic"

    order = np.argsort(routes.commodity)
    ordered = routes.commodity[order]
    for stream in np.flatnonzero(wanted.max_hops < UNLIMITED):
        key, start, sink, amount, limit = (int(column[stream]) for column in wanted)
        own = order[ordered.searchsorted(key) : ordered.searchsorted(key, "right")]
        if (
            _has_longer_walk(start, tail[own], head[own], limit)
            if amount
            else wiring.hops_from(start)[sink] > limit
        ):
            yield f"traffic from {network.names[start]!r} to {network.names[sink]!r} takes over {limit} hops"


def _has_longer_walk(source: int, tail: Ints, head: Ints, limit: int) -> bool:
    arcs = list(zip(tail.tolist(), head.tolist(), strict=True))
    reached = {source}
    for _ in range(min(limit, len(arcs)) + 1):
        reached = {to for start, to in arcs if start in reached}
    return bool(reached)
