"""`servers`: a component runs only on the servers that it names."""

from collections.abc import Iterator

import numpy as np

from app.model.arrays import Bools, Ints, ints
from app.model.fabric import Fabric
from app.rules.rule import ComponentRule, Row, Setting, everywhere
from app.schemas.application import Component


class Servers(ComponentRule):
    name = "servers"

    def allows(self, fabric: Fabric, component: Component, servers: Ints) -> Bools:
        if component.servers is None:
            return everywhere(servers)
        return np.isin(servers, ints(map(fabric.server, component.servers)))

    def rows(self, setting: Setting) -> Iterator[Row]:
        return iter(())

    def named_servers(self, component: Component) -> list[str]:
        return component.servers or []
