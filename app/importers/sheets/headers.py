"""What the headers of a table mean."""

import re
from typing import Literal, NamedTuple

Shape = Literal["edges", "servers", "switches", "components", "names", "matrix"]

_SYNONYMS = {
    synonym: key
    for key, synonyms in {
        "from": ("source", "src"),
        "to": ("target", "destination", "dst", "dest"),
        "server": ("host", "hostname", "host_name", "node", "node_name", "nodename", "server_name"),
        "switch": ("switch_name",),
        "component": ("service", "component_name"),
    }.items()
    for synonym in synonyms
}
_BANDWIDTH = re.compile(
    r"(?P<reverse>reverse_)?(?P<word>bandwidth|capacity|speed|rate|traffic)?_?"
    r"(?P<unit>[kmgt](?:bps|(?:b|bits?|bytes?)/s|bits?))?",
    re.IGNORECASE,
)
_GROUP = re.compile(r"(resource|require)s?\s*[.:]\s*")
_SEPARATORS = re.compile(r"[\s_()\[\]-]+")


class Column(NamedTuple):
    title: str  # as the user wrote it
    key: str  # in lower case, with underscores between words
    role: str  # the key, with synonyms folded
    unit: str = ""


def read_column(title: str) -> Column:
    words = _SEPARATORS.sub("_", title).strip("_")
    key = words.lower()
    if group := _GROUP.match(title.lower()):
        key = f"{group[1]}s.{read_column(title[group.end() :].replace('.', '_').replace(':', '_')).key}"
    bandwidth = _BANDWIDTH.fullmatch(words)
    if not bandwidth or not (bandwidth["word"] or bandwidth["unit"]):
        return Column(title, key, _SYNONYMS.get(key, key))
    unit = bandwidth["unit"] or ""
    # A header in capitals says MBPS and means bits. MBps and MB/s are bytes.
    unit = unit.lower() if unit.endswith("PS") else unit
    return Column(title, key, "reverse_mbps" if bandwidth["reverse"] else "mbps", unit)


def shape_of(columns: list[Column]) -> Shape | None:
    """`names` lists servers, switches or components without saying which."""
    roles = {column.role for column in columns}
    if {"from", "to"} <= roles:
        return "edges"
    if roles & {"name", "component"} and any(r == "replicas" or r.startswith("requires.") for r in roles):
        return "components"
    if "name" in roles:
        return "names"
    if "server" in roles:
        return "servers"
    if "component" in roles:
        return "components"
    return "switches" if "switch" in roles else None
