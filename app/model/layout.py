"""An answer: a server for each instance, a device for each file, and a route for each stream."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.model.arrays import (
    NONE,
    UNLIMITED,
    Ints,
    exact_sum_at,
    filled,
    ints,
    is_among,
    joined,
    min_at,
    numbered,
    sum_at,
)
from app.model.demand import Demand
from app.model.fabric import NETWORKS, Account, Fabric
from app.schemas.topology import NetworkName


class Streams(NamedTuple):
    """The traffic between endpoints of one network, sorted by commodity.

    A commodity is all that one workload sends from one endpoint. A stream with a hop limit may be a
    commodity of its own, so that the others are free to take longer paths.
    """

    commodity: Ints
    source: Ints
    sink: Ints
    amount: Ints
    max_hops: Ints


class Routes(NamedTuple):
    commodity: Ints
    arc: Ints
    amount: Ints

    @classmethod
    def none(cls) -> Self:
        return cls(filled(0), filled(0), filled(0))


def commodity_key(owner: Ints, source: Ints, only_sink: Ints, nodes: int) -> Ints:
    return (owner * nodes + source) * (nodes + 1) + only_sink + 1


def commodity_parts(commodity: Ints, nodes: int) -> tuple[Ints, Ints, Ints]:
    """The owner, the source and the only sink (or NONE)."""
    rest, only_sink = np.divmod(commodity, nodes + 1)
    return rest // nodes, rest % nodes, only_sink - 1


def commodity_in(routes: Routes, owner: Ints, source: Ints, only_sink: Ints, nodes: int) -> Ints:
    """The commodity that carries each stream: its own if the routes have that, else its source's."""
    own = commodity_key(owner, source, only_sink, nodes)
    if (only_sink == NONE).all():
        return own
    return np.where(is_among(own, numbered(routes.commodity)[0]), own, own - only_sink - 1)


def streams(
    fabric: Fabric, demand: Demand, network: NetworkName, servers: Ints, devices: Ints, like: Routes | None = None
) -> Streams:
    """With `like`, only those streams have a commodity of their own that have one in these routes."""
    if network == "lan":
        source, target, amount, max_hops = demand.pairs
        owner, source, sink = demand.owner_of[source], servers[source], servers[target]
    else:
        io = demand.accesses
        server, device = servers[io.instance], fabric.server_count + devices[io.file]
        owner = np.tile(demand.owner_of[io.instance], 2)
        source, sink, amount = np.append(server, device), np.append(device, server), np.append(io.write, io.read)
        max_hops = filled(len(amount), UNLIMITED)
    nodes = fabric.networks[network].size
    is_limited = max_hops < UNLIMITED
    kept = (source != sink) & ((amount > 0) | is_limited)
    if not kept.all():
        owner, source, sink, amount, max_hops = (c[kept] for c in (owner, source, sink, amount, max_hops))
    only_sink = np.where(is_limited[kept], sink, NONE)
    keys = commodity_key(owner, source, only_sink, nodes)
    if like is not None and is_limited.any():
        keys = np.where(amount > 0, commodity_in(like, owner, source, only_sink, nodes), keys)
    (commodities, commodity), (sinks, sink) = numbered(keys), numbered(sink)
    distinct, stream = numbered(commodity * len(sinks) + sink)
    commodity, sink = np.divmod(distinct, max(1, len(sinks)))
    return Streams(
        commodities[commodity],
        commodity_parts(commodities, nodes)[1][commodity],
        sinks[sink],
        sum_at(stream, amount, len(distinct)),
        min_at(stream, max_hops, len(distinct)),
    )


@dataclass(eq=False)
class Layout:
    servers: Ints
    devices: Ints
    routes: dict[NetworkName, Routes]

    @property
    def cost(self) -> int:
        """The sum of all LAN loads: the report's J1."""
        return int(self.routes["lan"].amount.sum())

    def of_owner(self, fabric: Fabric, demand: Demand, owner: int) -> "Layout":
        """The part of one workload, as if it had been solved alone."""
        if len(demand.workloads) == 1:
            return replace(self)
        routes = {}
        for network, (commodity, arc, amount) in self.routes.items():
            nodes = fabric.networks[network].size
            owners, source, only_sink = commodity_parts(commodity, nodes)
            own = owners == owner
            routes[network] = Routes(
                commodity_key(0 * owners, source, only_sink, nodes)[own], arc[own], amount[own]
            )
        file_owners = ints(owned.owner for owned in demand.files)
        return Layout(self.servers[demand.owner_of == owner], self.devices[file_owners == owner], routes)

    def usage(self, fabric: Fabric, demand: Demand) -> tuple[Ints, NDArray[Any]]:
        """The accounts that the layout draws on, and how much of each."""
        starts = [0, *map(fabric.resource_start, demand.resources)]
        parts = [(start + self.servers, demand.needs[:, i]) for i, start in enumerate(starts) if start != NONE]
        parts += [(fabric.accounts[n].start + self.routes[n].arc, self.routes[n].amount) for n in NETWORKS]
        parts.append((fabric.accounts["device"].start + self.devices, demand.file_sizes))
        accounts, position = numbered(joined(index for index, _ in parts))
        amounts = exact_sum_at(position, joined(amount for _, amount in parts), len(accounts))
        return accounts[amounts > 0], amounts[amounts > 0]

    def holdings(self, fabric: Fabric, demand: Demand) -> Counter[Account]:
        accounts, amounts = self.usage(fabric, demand)
        return Counter(dict(zip(map(fabric.account, accounts.tolist()), amounts.tolist(), strict=True)))
