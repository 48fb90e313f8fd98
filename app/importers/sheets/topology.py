"""Tables of servers, switches and links as a topology."""

from collections import Counter
from collections.abc import Iterator

from app import limits
from app.importers.context import Context
from app.importers.draft import Draft, Entry
from app.importers.sheets.records import Records
from app.importers.sources import Place, invalid, quoted, some_of
from app.schemas.document import suggestion
from app.schemas.topology import Topology

Links = list[tuple[Place, Entry]]

_MOST_COLUMNS = limits.ATTRIBUTE_NAMES + limits.RESOURCE_NAMES + len(("name", "state", "switch", "mbps"))
_KIND_COLUMNS = ("kind", "type", "role")  # an inventory may list its switches among its servers


def build_topology(
    servers: list[Records], switches: list[Records], edges: list[Records], context: Context
) -> Draft:
    draft = Draft(Topology)
    links = [link for table in edges for link in table.edges(("reverse_mbps", "state"))]
    listed = {frozenset((link["from"], link["to"])) for _, link in links}
    for table in servers:
        links += [
            (at, link) for at, link in _add_servers(draft, table) if {link["from"], link["to"]} not in listed
        ]
    for table in switches:
        _add_switches(draft, table)
    neighbours = _count_neighbours(links)
    if not servers:
        _infer_servers(draft, links, neighbours, context)
    server_names = draft.names("servers")
    if not server_names:
        raise invalid("the files name no server; add a table of servers, with a name column")
    if not switches:
        _infer_switches(draft, links, neighbours, context)
    for place, link in links:
        if "mbps" not in link:
            between_switches = link["from"] not in server_names and link["to"] not in server_names
            link["mbps"] = context.capacities.give(place, between_switches, "the link has no mbps")
        draft.add("links", place, link)
    if unlinked := [name for name in server_names if name not in neighbours]:
        context.warn(f"servers without a link can carry no traffic: {some_of(unlinked)}")
    return draft


def _add_servers(draft: Draft, table: Records) -> Iterator[tuple[Place, Entry]]:
    """Yields the links that a switch column stands for."""
    table.table.place.check_limit(len(table.table.columns), _MOST_COLUMNS, "columns in a table of servers")
    name, state, switch = table.column("name", "server"), table.column("state"), table.column("switch")
    mbps = table.column("mbps") if switch else None
    for column in table.table.columns:
        if column not in (name, switch):
            table.warn_of_text_among_numbers(column)
    for place, cells in table:
        server: Entry = {}
        link: Entry = {}
        for column, cell in cells:
            if column is name:
                server["name"] = link["from"] = cell
            elif column is state:
                server["state"] = table.field(column, cell, place)
            elif column is switch:
                link["to"] = cell
            elif column is mbps:
                link["mbps"] = table.field(column, cell, place)
            elif column.key.startswith("resources."):
                server.setdefault("resources", {})[column.key.partition(".")[2]] = table.number(cell, place)
            else:
                server.setdefault("attributes", {})[column.key or column.title] = table.value_set(cell, place)
        if "name" not in server:
            raise place.error("the server has no name")
        if any(column.key in _KIND_COLUMNS and cell.lower() == "switch" for column, cell in cells):
            draft.add("switches", place, {key: server[key] for key in ("name", "state") if key in server})
        else:
            draft.add("servers", place, server)
        if "to" in link:
            yield place, link


def _add_switches(draft: Draft, table: Records) -> None:
    table.expect_only(("name", "switch", "state"))
    name, state = table.column("name", "switch"), table.column("state")
    for place, cells in table:
        fields = {
            "name" if c is name else "state": table.field(c, cell, place)
            for c, cell in cells
            if c in (name, state)
        }
        if "name" not in fields:
            raise place.error("the switch has no name")
        draft.add("switches", place, fields)


def _count_neighbours(links: Links) -> Counter[str]:
    return Counter(end for pair in {frozenset((link["from"], link["to"])) for _, link in links} for end in pair)


def _unlisted_ends(draft: Draft, links: Links) -> dict[str, Place]:
    listed = draft.names("servers") | draft.names("switches")
    ends: dict[str, Place] = {}
    for place, link in links:
        for end in (link["from"], link["to"]):
            if end not in listed:
                ends.setdefault(end, place)
    return ends


def _infer_servers(draft: Draft, links: Links, neighbours: Counter[str], context: Context) -> None:
    switches_are_listed = bool(draft.entries["switches"])
    for name, place in _unlisted_ends(draft, links).items():
        if switches_are_listed or neighbours[name] == 1:
            draft.add("servers", place, {"name": name})
    if not switches_are_listed:
        context.warn("no table lists the servers, so each name with only one neighbour became a server")


def _infer_switches(draft: Draft, links: Links, neighbours: Counter[str], context: Context) -> None:
    servers = {name.casefold(): name for name in draft.names("servers")}
    ends = _unlisted_ends(draft, links)
    for name, place in ends.items():
        if server := servers.get(name.casefold()):
            raise place.error(f"there is no server {quoted(name)}{suggestion(name, [server])}")
        draft.add("switches", place, {"name": name})
    if dead_ends := [name for name in ends if neighbours[name] == 1]:
        context.warn(f"not listed as servers, these became switches that lead nowhere: {some_of(dead_ends)}")
