"""Works out what a set of CSV files describes."""

import re
from collections import defaultdict
from pathlib import PurePosixPath

from app.importers.context import Context
from app.importers.draft import Draft
from app.importers.options import Kind
from app.importers.sheets.application import build_application
from app.importers.sheets.headers import Shape
from app.importers.sheets.records import Records
from app.importers.sheets.tables import Table, read_table
from app.importers.sheets.topology import build_topology
from app.importers.sources import Source

_KIND_OF_SHAPE: dict[Shape, Kind] = {
    "servers": "topology",
    "switches": "topology",
    "components": "application",
    "matrix": "application",
}
_KIND_OF_ROLE: dict[str, Kind] = {"reverse_mbps": "topology", "state": "topology", "max_hops": "application"}
_LINK_FILE = re.compile("link|cabl|topolog|fabric")
_SWITCH_FILE = re.compile("switches")
_APPLICATION_FILE = re.compile("component|traffic|flows")


def import_csv(sources: list[Source], context: Context) -> Draft:
    tables = [read_table(source, context) for source in sources]
    kind = context.options.kind or _kind_shown(tables) or _kind_assumed(tables, context)
    by_shape: dict[Shape, list[Records]] = defaultdict(list)
    for table in tables:
        if _KIND_OF_SHAPE.get(table.shape, kind) != kind:
            other = _KIND_OF_SHAPE[table.shape]
            raise table.place.error(f"this table ({table.shape}) is part of the {other}, not of the {kind}")
        by_shape[_shape_within(kind, table)].append(Records(table, context))
    if kind == "topology":
        return build_topology(by_shape["servers"], by_shape["switches"], by_shape["edges"], context)
    return build_application(by_shape["components"], by_shape["edges"] + by_shape["matrix"], context)


def _is_called(table: Table, words: re.Pattern[str]) -> bool:
    return bool(words.search(PurePosixPath(table.place.file).name.lower()))


def _shape_within(kind: Kind, table: Table) -> Shape:
    if table.shape != "names":
        return table.shape
    if kind == "application":
        return "components"
    is_bare = not any(column.role == "switch" for column in table.columns)
    return "switches" if is_bare and _is_called(table, _SWITCH_FILE) else "servers"


def _kind_shown(tables: list[Table]) -> Kind | None:
    by_shape = (_KIND_OF_SHAPE.get(table.shape) for table in tables)
    by_role = (_KIND_OF_ROLE.get(c.role) for table in tables if table.shape == "edges" for c in table.columns)
    return next(filter(None, by_shape), None) or next(filter(None, by_role), None)


def _kind_assumed(tables: list[Table], context: Context) -> Kind:
    if any(_is_called(table, _APPLICATION_FILE) for table in tables):
        is_topology = False
    elif any(table.shape == "names" for table in tables):
        return "topology"
    else:
        is_topology = any(_is_called(table, _LINK_FILE) for table in tables)
    if is_topology:
        context.warn("the rows were read as the links of a topology; for traffic, add --kind application")
        return "topology"
    context.warn("the files were read as an application; for a topology, add --kind topology")
    return "application"
