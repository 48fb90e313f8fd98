"""The topology document: servers, the LAN and the SAN."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Literal

from pydantic import Field

from app import limits
from app.errors import Fault, pointer
from app.schemas.document import Document, Path, dangling, duplicates, excess
from app.schemas.fields import Name, UrlName, ValueSet
from app.schemas.quantities import LinkMbps, OfferedAmount

ServerState = Literal["up", "maintenance", "down"]
State = Literal["up", "down"]
NetworkName = Literal["lan", "san"]


class Server(Document):
    name: Name
    state: ServerState = Field("up", description="`maintenance` keeps what it has and takes nothing new.")
    attributes: dict[Name, ValueSet] = Field(default_factory=dict)
    resources: dict[Name, OfferedAmount] = Field(default_factory=dict)
    taints: list[Name] = Field(
        default_factory=list, max_length=64, description="It takes only components that tolerate them all."
    )


class Switch(Document):
    name: Name
    state: State = "up"


class LinkEnds(Document):
    source: Name = Field(alias="from")
    to: Name


class Link(LinkEnds):
    """A duplex link. Parallel links add up to one trunk."""

    mbps: LinkMbps
    reverse_mbps: LinkMbps | None = None
    state: State = "up"


class Device(Document):
    name: Name
    capacity_gb: OfferedAmount | None = Field(None, description="Unlimited when left out.")


class San(Document):
    switches: list[Switch] = Field(default_factory=list, max_length=limits.SWITCHES)
    devices: list[Device] = Field(default_factory=list, max_length=limits.DEVICES)
    links: list[Link] = Field(default_factory=list, max_length=limits.LINKS)


class Topology(Document):
    name: UrlName
    switches: list[Switch] = Field(default_factory=list, max_length=limits.SWITCHES)
    servers: list[Server] = Field(min_length=1, max_length=limits.SERVERS)
    links: list[Link] = Field(default_factory=list, max_length=limits.LINKS)
    san: San | None = None

    def excesses(self) -> Iterator[Fault]:
        attributes = {name for server in self.servers for name in server.attributes}
        resources = {name for server in self.servers for name in server.resources}
        yield from excess("/servers", len(attributes), limits.ATTRIBUTE_NAMES, "attribute names")
        yield from excess("/servers", len(resources), limits.RESOURCE_NAMES, "resource names")

    def faults(self) -> Iterator[Fault]:
        san = self.san or San()
        groups: dict[Path, list[str]] = {
            ("servers",): [server.name for server in self.servers],
            ("switches",): [switch.name for switch in self.switches],
            ("san", "switches"): [switch.name for switch in san.switches],
            ("san", "devices"): [device.name for device in san.devices],
        }
        yield from duplicates(
            ((*path, index, "name"), name) for path, names in groups.items() for index, name in enumerate(names)
        )
        servers, switches, san_switches, devices = groups.values()
        yield from _link_faults(("links",), self.links, dict.fromkeys(switches + servers), "server or LAN switch")
        if san.links:
            nodes = dict.fromkeys(devices + san_switches + servers)
            yield from _link_faults(("san", "links"), san.links, nodes, "server, device or SAN switch")


def _link_faults(path: Path, links: list[Link], nodes: Collection[str], kind: str) -> Iterator[Fault]:
    trunks: Counter[frozenset[str]] = Counter()
    for index, link in enumerate(links):
        if link.source not in nodes or link.to not in nodes:
            yield from dangling((*path, index, "from"), link.source, nodes, kind)
            yield from dangling((*path, index, "to"), link.to, nodes, kind)
        elif link.source == link.to:
            yield Fault(pointer(*path, index, "to"), f"the link joins {link.to!r} to itself")
        ends = frozenset((link.source, link.to))
        trunks[ends] += int(max(link.mbps, link.reverse_mbps or 0))
        if trunks[ends] > limits.MBPS:
            yield from excess(pointer(*path, index), trunks[ends], limits.MBPS, "Mbit/s in one trunk")


class ServerStateChange(Document):
    name: Name
    state: ServerState


class SwitchStateChange(Document):
    name: Name
    state: State


class LinkStateChange(LinkEnds):
    state: State


class StateChanges(Document):
    servers: list[ServerStateChange] = Field(default_factory=list, max_length=limits.SERVERS)
    switches: list[SwitchStateChange] = Field(default_factory=list, max_length=limits.SWITCHES)
    links: list[LinkStateChange] = Field(default_factory=list, max_length=limits.LINKS)
