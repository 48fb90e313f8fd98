"""`avoid_servers`: a component runs on none of the servers that it names."""

from collections.abc import Iterator

import numpy as np

from app.model.arrays import Bools, Ints, ints
from app.model.fabric import Fabric
from app.rules.rule import ComponentRule, Row, Setting, everywhere
from app.schemas.application import Component


class AvoidServers(ComponentRule):
    name = "avoid_servers"

    def allows(self, fabric: Fabric, component: Component, servers: Ints) -> Bools:
        if not component.avoid_servers:
            return everywhere(servers)
        return np.isin(servers, ints(map(fabric.server, component.avoid_servers)), invert=True)

    def rows(self, setting: Setting) -> Iterator[Row]:
        return iter(())

    def named_servers(self, component: Component) -> list[str]:
        return component.avoid_servers
