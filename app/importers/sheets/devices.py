"""Tables of servers and of switches. An inventory lists both, among equipment that is neither."""

import re
from collections import Counter
from collections.abc import Iterator

from app import limits
from app.importers.context import Context
from app.importers.draft import Draft, Entry
from app.importers.sheets.cables import Cable
from app.importers.sheets.headers import Column, unit_in
from app.importers.sheets.records import Cells, Records
from app.importers.sheets.vocabulary import FLAGS, DeviceKind, is_placeholder, kind_of_role, words_of
from app.importers.sources import Place, quoted

_MOST_COLUMNS = limits.ATTRIBUTE_NAMES + limits.RESOURCE_NAMES + len(("name", "state", "switch", "mbps"))
_ROLE_COLUMNS = (
    "role",
    "kind",
    "type",
    "device_type",
    "asset_type",
    "equipment_type",
    "category",
    "class",
    "function",
)
_LIKE_A_STATE = re.compile("(?:^|_)(?:state|status|health|condition|lifecycle)$")
_LIKE_A_LINK = re.compile("(?:switch|tor|leaf|uplink)_?[a-z0-9]?$|(?:nic|link|port)_count|^(?:nics|links)$")
_LIKE_EQUIPMENT = re.compile(r"^(?:\w+-)?(?:pdu|ups|patch|switch|sw|tor|leaf|spine|fw)[-_]?\d*[ab]?$")
_LIKE_A_BANDWIDTH = re.compile("bandwidth|uplink|(?:^|_)nic(?:_|$)")


class Inventory:
    """Adds one table's servers and switches to a draft."""

    def __init__(self, table: Records, draft: Draft, left_out: dict[str, DeviceKind], context: Context) -> None:
        self._table, self._draft, self._left_out, self._context = table, draft, left_out, context
        table.table.place.check_limit(len(table.table.columns), _MOST_COLUMNS, "columns in a table of servers")
        self._name, self._switch = table.column("name", "server", "device"), table.column("switch")
        self._mbps = table.column("mbps") if self._switch else None
        self._role = self._role_column()
        self._kinds = self._kinds_by_role()
        self._servers: dict[str, Entry] = {}

    def _role_column(self) -> Column | None:
        """The first that tells servers from other devices. Device Type may hold roles, or models."""
        table = self._table.table
        for column in filter(None, map(self._table.column, _ROLE_COLUMNS)):
            values = {row.cells[table.columns.index(column)] for row in table.rows}
            is_chosen = set(map(words_of, values)) & set(map(words_of, self._context.options.server_roles))
            if is_chosen or set(map(kind_of_role, values)) - {"server", None}:
                return column
        return self._table.column("role")

    def _kinds_by_role(self) -> dict[str, DeviceKind]:
        if not self._role:
            return {}
        index, file = self._table.table.columns.index(self._role), self._table.table.place.file
        roles = Counter(row.cells[index] for row in self._table.table.rows)
        kinds = {role: kind_of_role(role) for role in roles}
        if chosen := set(map(words_of, self._context.options.server_roles)):
            others: dict[DeviceKind | None, DeviceKind] = {"switch": "switch", "panel": "panel"}
            return {
                r: "server" if words_of(r) in chosen else others.get(kind, "equipment")
                for r, kind in kinds.items()
            }
        # Among servers alone, a role such as `web` is just an attribute. Beside PDUs it could be anything.
        is_mixed = bool({"equipment", "panel"} & set(kinds.values()))
        doubted: DeviceKind = (
            "equipment" if is_mixed and "server" in kinds.values() and self._role.role == "role" else "server"
        )
        for role in (role for role, kind in kinds.items() if not kind and doubted == "server"):
            if is_mixed or "switch" in kinds.values():
                self._context.warn(f"{file}: these roles were taken for servers; --server-role chooses", role)
        return {role: kind or doubted for role, kind in kinds.items()}

    def add(self) -> Iterator[Cable]:
        """Yields the cables that a switch column stands for."""
        self._explain_columns()
        for place, cells in self._table:
            by_column = dict(cells)
            name, role = (by_column.get(column, "") if column else "" for column in (self._name, self._role))
            kind = self._kinds.get(role, "server")
            kind = (
                "switch"
                if any(c.role in ("kind", "type") and cell.lower() == "switch" for c, cell in cells)
                else kind
            )
            if kind not in ("server", "switch"):
                self._left_out[name] = kind
                warning = f"{place.file}: devices with the role {quoted(role)} were left out (see --server-role)"
                self._context.warn(warning, name or f"line {place.line}")
            elif name:
                if kind == "server" and _LIKE_EQUIPMENT.search(name.casefold()):
                    self._context.warn(
                        f"{place.file}: these became servers, though their names suggest otherwise", name
                    )
                self._add_device(name, kind, cells, place)
                yield from self._cables(name, by_column, place)
            elif role and len(set(self._kinds.values())) > 1:
                self._context.warn(f"{place.file}: devices without a name were left out", f"line {place.line}")
            else:
                raise place.error("the server has no name")
        self._table.account("servers" if set(self._kinds.values()) <= {"server"} else "devices")

    def _explain_columns(self) -> None:
        table, own = self._table, {self._name: "name", self._switch: "switch", self._mbps: "bandwidth"}
        for column in (column for column in table.table.columns if column.role != "ignore"):
            use = own.get(column) or {"state": "state", "status": "state", "taints": "taints"}.get(column.role)
            use = use or (
                "role" if column is self._role else "resources" if column.key.startswith("resources.") else None
            )
            use = use or ("state" if column.role in FLAGS else None)
            table.use(column, use or "attributes")
            for pattern, advice in (
                (_LIKE_A_STATE, "--column state=HEADER reads it as one"),
                (_LIKE_A_LINK, "list each link, or write switches as a|b"),
            ):
                if not use and column.role != "attribute" and pattern.search(column.key):
                    self._context.warn(
                        f"{table.table.place}: {quoted(column.title)} is only an attribute; {advice}"
                    )
            if column not in (self._name, self._switch):
                table.warn_of_text_among_numbers(column)
            is_like_one = unit_in(column.title.replace("_", " ")) or _LIKE_A_BANDWIDTH.search(column.key)
            if not use and not self._mbps and (column.role == "mbps" or (self._switch and is_like_one)):
                advice = "for the speed of links it needs a switch column, and perhaps --column mbps=HEADER"
                self._context.warn(f"{table.table.place}: {quoted(column.title)} is only an attribute; {advice}")

    def _add_device(self, name: str, kind: DeviceKind, cells: Cells, place: Place) -> None:
        entry: Entry = {"name": name}
        if state := self._table.state(cells, place, can_rest=kind == "server"):
            entry["state"] = state
        if kind == "server":
            entry |= self._description(cells, place)
        if self._switch and (first := self._servers.setdefault(name, entry)) is not entry:  # a row for each cable
            if first != entry:
                self._context.warn(
                    f"{place.file}: a device has rows that differ, and its first describes it", name
                )
            return
        self._draft.add("servers" if kind == "server" else "switches", place, entry)

    def _description(self, cells: Cells, place: Place) -> Entry:
        server: Entry = {}
        for column, cell in cells:
            if column in (self._name, self._switch, self._mbps) or column.role == "state":
                continue
            if column.role == "taints":
                server["taints"] = self._table.texts(cell)
            elif not column.key.startswith("resources."):
                server.setdefault("attributes", {})[column.key or column.title] = self._table.value_set(
                    column, cell, place
                )
            elif not is_placeholder(cell):
                server.setdefault("resources", {})[column.key.partition(".")[2]] = self._table.amount(
                    column, cell, place
                )
        return server

    def _cables(self, name: str, cells: dict[Column, str], place: Place) -> Iterator[Cable]:
        for switch in self._table.texts(cells.get(self._switch, "") if self._switch else ""):
            if is_placeholder(switch):
                self._context.warn(f"{place.file}: a placeholder for a switch makes no link", switch)
                continue
            link: Entry = {"from": name, "to": switch}
            if self._mbps and not is_placeholder(speed := cells.get(self._mbps, "-")):
                link["mbps"] = self._table.bandwidth(self._mbps, speed, place)
            yield Cable(place, link, self._table)


def add_switches(draft: Draft, table: Records) -> None:
    table.expect_only(("name", "switch", "state", "status"))
    name = table.column("name", "switch")
    for place, cells in table:
        if not name or name not in dict(cells):
            raise place.error("the switch has no name")
        state = table.state(cells, place, can_rest=False)
        draft.add("switches", place, {"name": dict(cells)[name]} | ({"state": state} if state else {}))
    table.account("switches")
