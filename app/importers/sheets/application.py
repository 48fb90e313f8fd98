"""Tables of components and traffic as an application."""

import re
from collections.abc import Iterator

from app.importers.context import Context
from app.importers.draft import Draft, Entry
from app.importers.sheets.records import Records
from app.importers.sources import Place, quoted, some_of
from app.schemas.application import Application

_NO_TRAFFIC = {"0", "-", "–", "—"}
_ZERO = re.compile(r"0+(?:\.0*)?")
_NOTES = ("note", "notes", "comment", "comments", "remarks", "description")
_COMPONENT_FIELDS = ("name", "component", "replicas", *_NOTES)
_COMPONENT_GROUPS = ("requires.", "resources.")


def build_application(components: list[Records], traffic: list[Records], context: Context) -> Draft:
    draft = Draft(Application)
    for table in components:
        _add_components(draft, table)
    mentioned: dict[str, Place] = {}
    for table in traffic:
        if table.table.shape == "matrix":
            flows = _matrix_flows(table, mentioned, context)
        elif table.column("mbps"):
            flows = table.edges(("max_hops",))
        else:
            raise table.table.place.error("traffic needs an mbps column; for links, add --kind topology")
        for place, flow in flows:
            draft.add("traffic", place, flow)
            mentioned.setdefault(flow["from"], place)
            mentioned.setdefault(flow["to"], place)
    if not components:
        for name, place in mentioned.items():
            draft.add("components", place, {"name": name})
        context.warn("no table lists the components, so each has one replica and takes a whole server")
    return draft


def _add_components(draft: Draft, table: Records) -> None:
    name = table.column("name", "component")
    for column in table.table.columns:
        # Ignoring the column might drop a requirement.
        if column.role not in _COMPONENT_FIELDS and not column.key.startswith(_COMPONENT_GROUPS):
            raise table.table.place.error(
                f"unknown column {quoted(column.title)}; components have name, replicas, "
                "requires.ATTRIBUTE and resources.RESOURCE"
            )
    for place, cells in table:
        component: Entry = {}
        for column, cell in cells:
            group, _, key = column.key.partition(".")
            if column is name:
                component["name"] = cell
            elif group == "replicas":
                component[group] = table.number(cell, place)
            elif key:
                read = table.value_set if group == "requires" else table.number
                component.setdefault(group, {})[key] = read(cell, place)
        if "name" not in component:
            raise place.error("the component has no name")
        draft.add("components", place, component)


def _matrix_flows(table: Records, mentioned: dict[str, Place], context: Context) -> Iterator[tuple[Place, Entry]]:
    """A cell is the traffic from its row to its column. Every name goes into `mentioned`, even an idle one."""
    sources: dict[str, Place] = {}
    for place, (source, *_) in table.table.rows:
        if not source:
            raise place.error("the row has no name")
        if sources.setdefault(source, place) != place:
            raise place.error(f"the row {quoted(source)} is already at {sources[source]}")
    across = table.table.columns[1:]
    by_folded = {source.casefold(): source for source in sources}
    targets = {
        c.title: c.title if c.title in sources else by_folded.get(c.title.casefold(), c.title) for c in across
    }
    mentioned |= dict.fromkeys(targets.values(), table.table.place) | sources
    if one_sided := sorted(sources.keys() ^ targets.values()):
        context.warn(f"{table.table.place}: these have a row or a column, but not both: {some_of(one_sided)}")
    for place, ((_, source), *cells) in table:
        for column, cell in cells:
            if cell not in _NO_TRAFFIC and not _ZERO.fullmatch(mbps := table.bandwidth(column, cell, place)):
                yield place, {"from": source, "to": targets[column.title], "mbps": mbps}
