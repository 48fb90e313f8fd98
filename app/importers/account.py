"""What every import says of the document that it made."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from app.importers.context import Context
from app.model.arrays import connected, ints
from app.schemas.application import Application
from app.schemas.topology import Topology


def counts_in(document: Topology | Application, assigned: int) -> str:
    if isinstance(document, Topology):
        states = Counter(server.state for server in document.servers if server.state != "up")
        others = (
            f" ({', '.join(f'{count:,} {state}' for state, count in sorted(states.items()))})" if states else ""
        )
        sizes = f"{_count(len(document.switches), 'switch', 'switches')} and {_count(len(document.links), 'link')}"
        return f"the topology {document.name!r} has {_count(len(document.servers), 'server')}{others}, {sizes}"
    instances = _count(sum(component.replicas for component in document.components), "instance")
    sizes = (
        f"{_count(len(document.components), 'component')}, {instances} and {_count(len(document.traffic), 'flow')}"
    )
    return f"the application {document.name!r} has {sizes}" + f", in a request that adopts {assigned:,}" * bool(
        assigned
    )


def _count(number: int, one: str, several: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else several or one + 's'}"


def warn_of_doubts(document: Topology | Application, context: Context) -> None:
    named: list[Any] = (
        [*document.servers, *document.switches] if isinstance(document, Topology) else document.components
    )
    spellings = defaultdict(list)
    for name in (each.name for each in named):
        spellings[name.casefold()].append(name)
    for names in (names for names in spellings.values() if names[1:]):
        context.warn("names that differ only in case were kept apart", " and ".join(names))
    if isinstance(document, Topology):
        _warn_of_islands(document, context)


def _warn_of_islands(topology: Topology, context: Context) -> None:
    names = [server.name for server in topology.servers] + [switch.name for switch in topology.switches]
    node = {name: number for number, name in enumerate(names)}
    tails, heads = (
        ints(node[link.source] for link in topology.links),
        ints(node[link.to] for link in topology.links),
    )
    linked = np.intersect1d(np.arange(len(topology.servers)), np.append(tails, heads))
    firsts = linked[np.unique(connected(len(names), tails, heads)[linked], return_index=True)[1]]
    for server in firsts.tolist() if len(firsts) > 1 else ():
        warning = (
            f"the servers lie in {len(firsts):,} unconnected parts, between which no traffic can pass; one of each"
        )
        context.warn(warning, names[server])
