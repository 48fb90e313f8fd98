"""An InfiniBand fabric as a topology."""

from collections import Counter

from app.importers.context import Context
from app.importers.draft import Draft, Entry
from app.importers.infiniband.naming import name_hosts, name_switches
from app.importers.infiniband.records import Cable, Node, read_records
from app.importers.sources import Place, Source, some_of
from app.schemas.topology import Topology

_AGGREGATION_NODE = "aggregation node"  # the part of a switch that reduces data; it shows as an adapter


def import_ibnetdiscover(sources: list[Source], context: Context) -> Draft:
    nodes, cables = read_records(sources)
    adapters = {
        key: text for key, text in _descriptions(nodes, "ca").items() if _AGGREGATION_NODE not in text.lower()
    }
    if not adapters:
        raise Place(sources[0].name).error("there is no host adapter (a Ca line), so there would be no server")
    hosts = name_hosts(adapters)
    switches = name_switches(_descriptions(nodes, "switch"), hosts.values())
    servers = {node_id: hosts.get(node_id, node_id) for node_id in adapters}

    draft = Draft(Topology)
    for node_id in sorted(switches, key=switches.__getitem__):
        draft.add("switches", nodes[node_id].place, {"name": switches[node_id]})
    adapter_of = {name: node_id for node_id, name in servers.items()}
    for name, count in sorted(Counter(servers.values()).items()):
        attributes = {"adapters": count, "named": adapter_of[name] in hosts}
        draft.add("servers", nodes[adapter_of[name]].place, {"name": name, "attributes": attributes})
    _add_trunks(draft, cables, servers, switches, context)

    if unnamed := [node_id for node_id in adapters if node_id not in hosts]:
        context.warn(
            f"adapters that name no host ({len(unnamed):,}) became one server each, with the attribute "
            f"named: false, though some may share a host: {some_of(unnamed)}"
        )
    if routers := _descriptions(nodes, "rt"):
        context.warn(f"routers were left out: {some_of(routers)}")
    return draft


def _descriptions(nodes: dict[str, Node], kind: str) -> dict[str, str]:
    return {node_id: node.description for node_id, node in nodes.items() if node.kind == kind}


def _add_trunks(
    draft: Draft, cables: list[Cable], servers: dict[str, str], switches: dict[str, str], context: Context
) -> None:
    names = servers | switches
    trunks: dict[tuple[str, str], tuple[Place, Entry]] = {}
    for place, ends, mbps in cables:
        if not all(end in names for end in ends) or names[ends[0]] == names[ends[1]]:
            continue
        near, far = sorted(ends, key=lambda end: (end in switches, names[end]))
        link = {"from": names[near], "to": names[far], "mbps": 0}
        _, trunk = trunks.setdefault((names[near], names[far]), (place, link))
        trunk["mbps"] += mbps or context.capacities.give(place, near in switches, "the port has no known rate")
    for _, (place, trunk) in sorted(trunks.items()):
        draft.add("links", place, trunk)
