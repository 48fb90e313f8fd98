"""A table's rows as the fields of a document."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from app.errors import RackfitError
from app.importers.context import Context
from app.importers.draft import Entry
from app.importers.sheets import headers
from app.importers.sheets.headers import Column
from app.importers.sheets.measures import measured
from app.importers.sheets.numbers import Numbers
from app.importers.sheets.tables import Table
from app.importers.sheets.vocabulary import FLAGS, is_placeholder, state_of, state_of_flag
from app.importers.sources import Place, quoted, some_of
from app.model.fabric import STATES
from app.reading.scalars import read_scalar
from app.schemas.document import suggestion
from app.schemas.quantities import NUMERAL

_NAME_ROLES = {"name", "server", "switch", "component", "device", "from", "to", "from_port", "to_port"}
_LISTS = re.compile(r"(?:^|[_.])(?:features?|tags?|labels|flags|capabilities|taints|tolerates)$")
_LIKE_A_LIST = re.compile(r"[^\s,;]+(?:[,;][^\s,;]+)+")
_NUMERAL = re.compile(NUMERAL)
_RANGE = re.compile(r"([-+0-9][0-9.,]{0,40}?)?\s*\.\.\s*([-+0-9][0-9.,]{0,40})?")
_NUMERIC_START = re.compile(r"[-+.<>=\s]*+\d")
_WITH_A_UNIT = re.compile(r"[0-9][0-9.,]* [A-Za-z/%]{1,8}|[0-9.]+[KMGT]i?")
_CONSTRAINTS = ("mbps", "reverse_mbps", "max_hops", "state", "pattern")
_BOUND = re.compile(r"([<>])=\s*(.+)")

Cells = list[tuple[Column, str]]


class Records:
    def __init__(self, table: Table, context: Context) -> None:
        self.table = table
        self._context = context
        self._is_matrix = table.shape == "matrix"
        values = [
            index
            for index, column in enumerate(table.columns)
            if (index > 0 if self._is_matrix else column.role not in _NAME_ROLES)
        ]
        cells = (row.cells[index] for row in table.rows for index in values)
        self._numbers = Numbers(
            cells, table.separator, context.options.decimal or ("point" if table.is_sheet else None)
        )
        self._uses: dict[Column, str] = {}
        seen: dict[str, Column] = {}
        for column in table.columns:
            first = seen.setdefault(column.title if self._is_matrix else column.key, column)
            if first is not column:
                raise table.place.error(f"the column {quoted(column.title)} appears twice")

    def __iter__(self) -> Iterator[tuple[Place, Cells]]:
        """Each row's cells that are not empty."""
        for place, cells in self.table.rows:
            yield (
                place,
                [
                    (column, cell)
                    for column, cell in zip(self.table.columns, cells, strict=True)
                    if cell and column.role != "ignore"
                ],
            )

    def column(self, *roles: str) -> Column | None:
        """The column of the first role that the table has."""
        for role in roles:
            match [column for column in self.table.columns if column.role == role]:
                case [column]:
                    return column
                case [first, second, *_]:
                    titles = f"{quoted(first.title)} and {quoted(second.title)}"
                    raise self.table.place.error(
                        f"the columns {titles} mean the same; rename or remove one, or choose with --column"
                    )
        return None

    def use(self, column: Column | None, as_what: str) -> None:
        if column:
            unit = column.unit or self.table.unit or "Mbit/s"
            self._uses[column] = (
                f"{as_what} in {unit}" if column.role.endswith("mbps") and "bandwidth" in as_what else as_what
            )

    def account(self, rows_are: str) -> None:
        """Say how each column was read."""
        titles: dict[str, list[str]] = defaultdict(list)
        for column in self.table.columns if not self._is_matrix else ():
            titles[self._uses.get(column, "ignored")].append(column.title)
        uses = "".join(f"; {as_what}: {some_of(each, most=12)}" for as_what, each in titles.items())
        self._context.account.append(f"{self.table.place.file}: {len(self.table.rows):,} rows of {rows_are}{uses}")

    def refusal(self, cause: str) -> RackfitError:
        return self.table.place.error(f"{cause}; {self.headers_seen}")

    @property
    def headers_seen(self) -> str:
        return headers.seen([column.title for column in self.table.columns])

    def state(self, cells: Cells, place: Place, can_rest: bool) -> str | None:
        """Only a server `can_rest` in maintenance. A status never gives `up`, which a sync would revive."""
        states: list[str] = []
        for column, cell in (
            (column, cell) for column, cell in cells if column.role in ("state", "status", *FLAGS)
        ):
            state = state_of_flag(column.role, cell) if column.role in FLAGS else state_of(cell)
            if state is None and column.role == "state":
                cause = (
                    f"{quoted(cell)} under {quoted(column.title)} is not a state such as up, maintenance or down"
                )
                raise place.error(f"{cause}; {self.headers_seen}")
            if state is None and not is_placeholder(cell):
                effect = "those servers take nothing new" if can_rest else "those count as up"
                self._context.warn(
                    f"{place.file}: values of {quoted(column.title)} are not known, so {effect}", cell
                )
                state = "maintenance" if can_rest else None
            if state and (state != "up" or column.role == "state"):
                states.append(state if can_rest or state == "up" else "down")
        return max(states, key=STATES.index, default=None)

    def expect_only(self, roles: Collection[str]) -> None:
        """A column that looks mistyped is an error, since it may be a constraint. Others are notes."""
        for column in self.table.columns:
            if column.role in roles:
                self.use(self.column(column.role), column.role.replace("mbps", "bandwidth").replace("_", " "))
            elif column.role == "ignore":
                continue
            elif close := suggestion(
                column.key, [role for role in roles if role in _CONSTRAINTS and not self.column(role)], cutoff=0.85
            ):
                raise self.table.place.error(f"unknown column {quoted(column.title)}{close}")
            else:
                self._context.warn(f"{self.table.place}: the column {quoted(column.title)} was ignored")

    def number(self, cell: str, place: Place) -> object:
        """Anything else is passed on for the schema to refuse."""
        return read_scalar(self._numbers.plain(cell, place))

    def bandwidth(self, column: Column, cell: str, place: Place) -> str:
        text = self._numbers.plain(cell, place, has_unit=True)
        if not _NUMERAL.match(text):
            raise place.error(f"{quoted(cell)} under {quoted(column.title)} is not a bandwidth such as 250 or 10G")
        unit = self.table.unit if self._is_matrix else column.unit or self.table.unit
        if not text[-1].isdigit() or (self._is_matrix and not unit):
            return text
        if not unit:
            self._context.warn(f"{self.table.place}: {quoted(column.title)} has no unit, so it was read as Mbit/s")
        return f"{text} {unit}"

    def amount(self, column: Column, cell: str, place: Place) -> object:
        if measure := measured(
            self._numbers.plain(cell, place, has_unit=True) if cell[-1] in "bBzZi" else cell, column.key
        ):
            self._context.warn(
                f"{place.file}: the values of {quoted(column.title)} became numbers in {measure[1]}"
            )
            return measure[0]
        return self.number(cell, place)

    def texts(self, cell: str) -> list[str]:
        return [part.strip() for part in re.split("[|,;]", cell) if part.strip()]

    def value_set(self, column: Column, cell: str, place: Place) -> object:
        parts = (
            self.texts(cell) if _LISTS.search(column.key) else [p.strip() for p in cell.split("|") if p.strip()]
        )
        values = [self._value(column, part, place) for part in parts]
        if any(isinstance(value, str) and _LIKE_A_LIST.fullmatch(value) for value in values):
            self._context.warn(
                f"{place.file}: values of {quoted(column.title)} stay text; a list is written a|b", cell
            )
        elif any(isinstance(value, str) and _WITH_A_UNIT.fullmatch(value) for value in values):
            self._context.warn(
                f"{place.file}: values of {quoted(column.title)} stay text, as their unit is not known", cell
            )
        return values[0] if len(values) == 1 else values or cell

    def warn_of_text_among_numbers(self, column: Column) -> None:
        """A stray n/a or #DIV/0! is a valid attribute, but no numeric requirement will match it."""
        index = self.table.columns.index(column)
        filled = [row for row in self.table.rows if row.cells[index]]
        texts = [row for row in filled if not _NUMERIC_START.match(row.cells[index])]
        if texts and 2 * len(texts) < len(filled):
            place, cells = texts[0]
            self._context.warn(
                f"{place}: {quoted(cells[index])} is text among the numbers of {quoted(column.title)}"
            )

    def _value(self, column: Column, text: str, place: Place) -> object:
        if bound := _BOUND.fullmatch(text):
            return {"min" if bound[1] == ">" else "max": self.amount(column, bound[2], place)}
        if (ends := _RANGE.fullmatch(text)) and any(ends.groups()):
            return {key: self.number(end, place) for key, end in (("min", ends[1]), ("max", ends[2])) if end}
        value = self.amount(column, text, place)
        return text if value is None else value

    def flows(self) -> Iterator[tuple[Place, Entry]]:
        self.expect_only(("from", "to", "mbps", "max_hops", "pattern"))
        for place, cells in self:
            flow: Entry = {}
            for column, cell in cells:
                if column.role == "mbps":
                    flow["mbps"] = self.bandwidth(column, cell, place)
                elif column.role == "max_hops":
                    flow["max_hops"] = self.number(cell, place)
                elif column.role in ("from", "to", "pattern"):
                    flow[column.role] = cell.lower() if column.role == "pattern" else cell
            require_ends(flow, place)
            yield place, flow


def require_ends(edge: Entry, place: Place) -> None:
    for end in ("from", "to"):
        if end not in edge:
            raise place.error(f"the {end} cell is empty")
