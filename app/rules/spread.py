"""`spread`: each server, switch or value of an attribute holds only so many replicas."""

from collections.abc import Iterator

from app.model.arrays import NONE, Bools, Ints
from app.model.demand import Demand
from app.model.fabric import Fabric
from app.model.layout import Layout
from app.model.wiring import Wiring
from app.rules.rule import ComponentRule, CountLimit, Row, Setting, everywhere
from app.schemas.application import Component


class Spread(ComponentRule):
    name = "spread"

    def allows(self, fabric: Fabric, component: Component, servers: Ints) -> Bools:
        """A server that is in no domain is not used."""
        allowed = everywhere(servers)
        for spread in component.spread:
            allowed &= fabric.domains(spread.by)[servers, 0] != NONE
        return allowed

    def rows(self, setting: Setting) -> Iterator[Row]:
        for index, group in enumerate(setting.demand.groups):
            for spread in group.component.spread:
                yield CountLimit((index,), spread.by, spread.max, self.blame(group, attribute=spread.by))

    def faults(self, fabric: Fabric, demand: Demand, layout: Layout, lan: Wiring) -> Iterator[str]:
        yield from super().faults(fabric, demand, layout, lan)
        for group in demand.groups:
            servers = layout.servers[group.instances.start : group.instances.stop]
            for spread in group.component.spread:
                if fabric.count_by_domain(spread.by, servers)[1].max(initial=0) > spread.max:
                    yield f"{group} breaks its spread by {spread.by}"
