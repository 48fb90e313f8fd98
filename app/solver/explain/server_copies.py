"""A site with more servers like one that it has, for trying that remedy."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Ints, filled, joined
from app.model.attributes import Attribute
from app.model.fabric import UP, Fabric
from app.model.network import Network
from app.model.site import Site


class _Accounts(NamedTuple):
    """One section of the new fabric's accounts, as positions in the old one's."""

    kept: Ints
    copied: Ints  # these follow, with all their capacity free


def with_copies(site: Site, server: int, count: int) -> Site:
    """The site with empty copies of a server, wired as it is."""
    fabric = site.fabric
    kept, copied = np.arange(fabric.server_count), filled(count, server)
    names = [f"{fabric.servers[server]} (copy {fabric.server_count + number})" for number in range(count)]

    # Both lists are in the order that `Fabric` lays them out.
    sections = [_Accounts(at + kept, at + copied) for at in (0, *map(fabric.resource_start, fabric.resources))]
    states = [site.server_states, filled(count, UP)]
    networks = {}
    for name, network in fabric.networks.items():
        networks[name], copied_arcs = _wired_alike(network, server, names)
        start = fabric.accounts[name].start
        sections.append(_Accounts(start + np.arange(len(network.tail)), start + copied_arcs))
        switches, links = site.states[fabric.elements[f"{name}_switch"]], site.states[fabric.elements[name]]
        states += [switches, links, filled(len(copied_arcs) // 2, UP)]
    sections.append(_Accounts(np.arange(len(fabric.capacity))[fabric.accounts["device"]], filled(0)))

    originals = np.append(kept, copied)
    attributes, traits = (
        {name: Attribute(old.values, old.codes[originals]) for name, old in columns.items()}
        for columns in (fabric.attributes, fabric.traits)
    )
    capacity = fabric.capacity[joined(map(joined, sections))]
    remaining = joined(np.append(site.remaining[part.kept], fabric.capacity[part.copied]) for part in sections)
    grown = Fabric(fabric.name, networks, attributes, fabric.resources, capacity, joined(states), traits)
    return replace(site, fabric=grown, states=grown.states, remaining=remaining)


def _wired_alike(network: Network, server: int, names: list[str]) -> tuple[Network, Ints]:
    """The network with the named copies after its servers, and for each new arc the one that it copies."""
    old_count, count = network.server_count, len(names)
    outward = np.flatnonzero(network.tail == server)
    copied = np.tile(np.column_stack((outward, outward ^ 1)).ravel(), count)
    tail = np.append(network.tail, network.tail[copied])
    tail[tail >= old_count] += count  # devices and switches are numbered after the servers
    tail[len(network.tail) :: 2] = old_count + np.repeat(np.arange(count), len(outward))
    all_names = [*network.names[:old_count], *names, *network.names[old_count:]]
    return Network(all_names, old_count + count, network.endpoint_count + count, tail), copied
