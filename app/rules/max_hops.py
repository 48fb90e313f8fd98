"""`max_hops`: no path of a flow has more links than this.

Its rows keep the two ends near enough by the shortest path. The router and RAP-MCFM also limit the paths taken,
from `Pairs.max_hops`.
"""

from collections.abc import Iterator

import numpy as np

from app.model.arrays import UNLIMITED, Bools, Ints
from app.model.demand import Demand
from app.model.fabric import Fabric
from app.model.layout import Layout, streams
from app.model.wiring import Wiring
from app.rules.rule import DistanceLimits, Row, Rule, Setting, everywhere
from app.schemas.application import Component, Workload
from app.schemas.responses import Cause


class MaxHops(Rule):
    name = "max_hops"

    def allows(self, fabric: Fabric, component: Component, servers: Ints) -> Bools:
        return everywhere(servers)

    def rows(self, setting: Setting) -> Iterator[Row]:
        source, target, _, max_hops = setting.demand.pairs
        is_limited = max_hops < UNLIMITED
        yield DistanceLimits(source[is_limited], target[is_limited], max_hops[is_limited])

    def faults(self, fabric: Fabric, demand: Demand, layout: Layout, lan: Wiring) -> Iterator[str]:
        if not (demand.pairs.max_hops < UNLIMITED).any():
            return
        network, routes = fabric.lan, layout.routes["lan"]
        wanted = streams(fabric, demand, "lan", layout.servers, layout.devices)
        order = np.argsort(routes.commodity)
        ordered = routes.commodity[order]
        for stream in np.flatnonzero(wanted.max_hops < UNLIMITED):
            commodity, source, sink, amount, limit = (int(column[stream]) for column in wanted)
            arcs = routes.arc[order[ordered.searchsorted(commodity) : ordered.searchsorted(commodity, "right")]]
            if (
                _has_longer_walk(source, network.tail[arcs], network.head[arcs], limit)
                if amount
                else lan.hops_from(source)[sink] > limit
            ):
                yield f"traffic from {network.names[source]!r} to {network.names[sink]!r} takes over {limit} hops"

    def uses(self, setting: Setting) -> Iterator[Cause]:
        for workload in setting.demand.workloads:
            limited = dict.fromkeys(
                (source, target) for source, target, flow in workload.flows() if flow.max_hops is not None
            )
            for (application, source), (to_application, target) in limited:
                yield Cause(
                    kind="rule",
                    rule=self.name,
                    detail=f"the max_hops rule of the traffic from {source!r} to {target!r} cannot be met",
                    application=application,
                    source=source,
                    to_application=to_application,
                    to=target,
                )

    def relax(self, workload: Workload, cause: Cause) -> None:
        for source, target, flow in workload.flows():
            if (source, target) == ((cause.application, cause.source), (cause.to_application, cause.to)):
                flow.max_hops = None


def _has_longer_walk(source: int, tail: Ints, head: Ints, limit: int) -> bool:
    arcs = list(zip(tail.tolist(), head.tolist(), strict=True))
    reached = {source}
    for _ in range(min(limit, len(arcs)) + 1):
        reached = {to for start, to in arcs if start in reached}
    return bool(reached)
