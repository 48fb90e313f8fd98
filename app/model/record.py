"""A placement by names, so that it means the same on an edited topology."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any, Self

import numpy as np

from app.model.arrays import ints
from app.model.demand import Demand, Unrouted
from app.model.fabric import NETWORKS, Account, Fabric
from app.model.layout import Layout
from app.model.route_table import RouteTable, StoredRoutes
from app.schemas.application import Workload
from app.schemas.topology import NetworkName


@dataclass(eq=False)
class Record:
    """Its fields are what the store keeps, as JSON."""

    definition: dict[str, Any]
    servers: list[str]  # by instance
    devices: list[str]  # by file
    routes: dict[NetworkName, StoredRoutes]
    traffic: int
    cost: int
    inter_switch: int
    lower_bound: int
    unrouted: dict[str, list[list[int]]] = field(default_factory=dict)  # the fields of Unrouted, if any
    replica_numbers: list[tuple[str, str, list[int]]] = field(default_factory=list)  # where they have gaps

    @classmethod
    def of(cls, fabric: Fabric, demand: Demand, layout: Layout, lower_bound: int) -> Self:
        lan = layout.routes["lan"]
        record = cls(
            definition=demand.workloads[0].to_json(),
            servers=[fabric.servers[server] for server in layout.servers],
            devices=[fabric.devices[device] for device in layout.devices],
            routes={name: RouteTable.of(fabric.networks[name], layout.routes[name]).stored() for name in NETWORKS},
            traffic=int(demand.pairs.amount.sum()),
            cost=layout.cost,
            inter_switch=int(lan.amount[fabric.lan.between_switches[lan.arc]].sum()),
            lower_bound=lower_bound,
            unrouted={name: rows.tolist() for name, rows in demand.unrouted._asdict().items() if len(rows)},
            replica_numbers=[(*key, numbers) for key, numbers in demand.workloads[0].replica_numbers.items()],
        )
        record.workload, record.demand = demand.workloads[0], demand  # rather than parse them again
        return record

    @cached_property
    def route_tables(self) -> dict[NetworkName, RouteTable]:
        return {name: RouteTable.read(stored) for name, stored in self.routes.items()}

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
        routes = {name: self.route_tables[name].routes(fabric.networks[name]) for name in NETWORKS}
        return Layout(ints(map(fabric.server, self.servers)), ints(map(fabric.device, self.devices)), routes)

    def accounts(self) -> set[Account]:
        """The servers, devices and arcs that it names."""
        return {
            *(Account("server", name) for name in self.servers),
            *(Account("device", name) for name in self.devices),
            *(Account(name, *ends) for name, table in self.route_tables.items() for ends in table.arcs()[0]),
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
