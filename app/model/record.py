"""A placement by names, so that it means the same on an edited topology."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any, Self

import numpy as np

from app.model.arrays import NONE, filled, ints
from app.model.demand import Demand, Unrouted
from app.model.fabric import NETWORKS, Account, Fabric
from app.model.layout import Layout, Routes, commodity_key, commodity_parts
from app.model.network import Network
from app.schemas.application import Workload
from app.schemas.topology import NetworkName

RouteRow = tuple[str, str | None, str, str, int]  # source, only sink, from, to, amount


@dataclass(eq=False)
class Record:
    """Its fields are what the store keeps, as JSON."""

    definition: dict[str, Any]
    servers: list[str]  # by instance
    devices: list[str]  # by file
    routes: dict[NetworkName, list[RouteRow]]
    traffic: int
    cost: int
    inter_switch: int
    lower_bound: int
    unrouted: dict[str, list[list[int]]] = field(default_factory=dict)  # the fields of Unrouted, if any
    replica_numbers: list[tuple[str, str, list[int]]] = field(default_factory=list)  # where they have gaps

    @classmethod
    def of(cls, fabric: Fabric, demand: Demand, layout: Layout, lower_bound: int) -> Self:
        lan = layout.routes["lan"]
        return cls(
            definition=demand.workloads[0].to_json(),
            servers=[fabric.servers[server] for server in layout.servers],
            devices=[fabric.devices[device] for device in layout.devices],
            routes={name: list(_named(fabric.networks[name], layout.routes[name])) for name in NETWORKS},
            traffic=int(demand.pairs.amount.sum()),
            cost=layout.cost,
            inter_switch=int(lan.amount[fabric.lan.between_switches[lan.arc]].sum()),
            lower_bound=lower_bound,
            unrouted={name: rows.tolist() for name, rows in demand.unrouted._asdict().items() if len(rows)},
            replica_numbers=[(*key, numbers) for key, numbers in demand.workloads[0].replica_numbers.items()],
        )

    @cached_property
    def workload(self) -> Workload:
        numbers = {(application, component): each for application, component, each in self.replica_numbers}
        return Workload.model_validate(self.definition).with_replica_numbers(numbers)

    @cached_property
    def demand(self) -> Demand:
        rows = (np.array(self.unrouted.get(name, []), np.int64).reshape(-1, 2) for name in Unrouted._fields)
        return Demand([self.workload], Unrouted(*rows))

    @cached_property
    def servers_by_instance(self) -> dict[tuple[str, str, int], str]:
        return dict(zip(self.demand.keys, self.servers, strict=True))

    def layout(self, fabric: Fabric) -> Layout:
        """Every name must be in the fabric."""
        routes = {name: _numbered(fabric.networks[name], self.routes[name]) for name in NETWORKS}
        return Layout(ints(map(fabric.server, self.servers)), ints(map(fabric.device, self.devices)), routes)

    def accounts(self) -> set[Account]:
        """The servers, devices and arcs that it names."""
        return {
            *(Account("server", name) for name in self.servers),
            *(Account("device", name) for name in self.devices),
            *(Account(name, tail, head) for name in NETWORKS for _, _, tail, head, _ in self.routes[name]),
        }

    def document(self, loads: Mapping[Account, tuple[int, int]]) -> dict[str, Any]:
        """Moved to `app.views.placement.record_document`; this name stays for programs that call it."""
        document: dict[str, Any] = import_module("app.views.placement").record_document(self, loads)
        return document


@dataclass(eq=False)
class Held:
    """A stored placement with what it holds."""

    id: str
    version: int
    status: str
    record: Record
    holdings: Counter[Account]
    priority: int = 0
    stranded_on: tuple[str, ...] = ()


def _named(network: Network, routes: Routes) -> Iterator[RouteRow]:
    _, sources, sinks = commodity_parts(routes.commodity, network.size)
    names, columns = (
        network.names,
        (sources, sinks, network.tail[routes.arc], network.head[routes.arc], routes.amount),
    )
    for source, sink, tail, head, amount in zip(*(column.tolist() for column in columns), strict=True):
        yield names[source], None if sink == NONE else names[sink], names[tail], names[head], amount


def _numbered(network: Network, rows: list[RouteRow]) -> Routes:
    arcs = {ends: network.arc(*ends) for ends in {(row[2], row[3]) for row in rows}}
    numbers = [
        (network.index[source], NONE if sink is None else network.index[sink], arcs[tail, head], amount)
        for source, sink, tail, head, amount in rows
    ]
    source, sink, arc, amount = np.array(numbers, np.int64).reshape(-1, 4).T
    return Routes(commodity_key(filled(len(rows), 0), source, sink, network.size), arc, amount)
