"""A table's rows as the fields of a document."""

import re
from collections.abc import Collection, Iterator

from app.importers.context import Context
from app.importers.draft import Entry
from app.importers.sheets.headers import Column
from app.importers.sheets.numbers import Numbers
from app.importers.sheets.tables import Table
from app.importers.sources import Place, quoted
from app.reading.scalars import read_scalar
from app.schemas.document import suggestion
from app.schemas.quantities import NUMERAL

_NAME_ROLES = {"name", "server", "switch", "component", "from", "to"}
_NUMERAL = re.compile(NUMERAL)
_RANGE = re.compile(r"([-+0-9][0-9.,]{0,40}?)?\s*\.\.\s*([-+0-9][0-9.,]{0,40})?")
_NUMERIC_START = re.compile(r"[-+.<>=\s]*+\d")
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
        self._numbers = Numbers(cells, table.separator, context.options.decimal)
        seen: dict[str, Column] = {}
        for column in table.columns:
            first = seen.setdefault(column.title if self._is_matrix else column.key, column)
            if first is not column:
                raise table.place.error(f"the column {quoted(column.title)} appears twice")

    def __iter__(self) -> Iterator[tuple[Place, Cells]]:
        """Each row's cells that are not empty."""
        for place, cells in self.table.rows:
            yield place, [(column, cell) for column, cell in zip(self.table.columns, cells, strict=True) if cell]

    def column(self, *roles: str) -> Column | None:
        """The column of the first role that the table has."""
        for role in roles:
            match [column for column in self.table.columns if column.role == role]:
                case [column]:
                    return column
                case [first, second, *_]:
                    titles = f"{quoted(first.title)} and {quoted(second.title)}"
                    raise self.table.place.error(f"the columns {titles} mean the same; rename or remove one")
        return None

    def expect_only(self, roles: Collection[str]) -> None:
        """A column that looks mistyped is an error, since it may be a constraint. Others are notes."""
        for column in self.table.columns:
            if column.role in roles:
                self.column(column.role)
            elif close := suggestion(column.key, roles, cutoff=0.85):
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
        if self._is_matrix or not text[-1].isdigit():
            return text
        if not column.unit:
            self._context.warn(f"{self.table.place}: {quoted(column.title)} has no unit, so it was read as Mbit/s")
        return f"{text} {column.unit}"

    def value_set(self, cell: str, place: Place) -> object:
        values = [self._value(part.strip(), place) for part in cell.split("|") if part.strip()]
        return values[0] if len(values) == 1 else values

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

    def _value(self, text: str, place: Place) -> object:
        if bound := _BOUND.fullmatch(text):
            return {"min" if bound[1] == ">" else "max": self.number(bound[2], place)}
        if (ends := _RANGE.fullmatch(text)) and any(ends.groups()):
            return {key: self.number(end, place) for key, end in (("min", ends[1]), ("max", ends[2])) if end}
        value = self.number(text, place)
        return text if value is None else value

    def edges(self, extra_roles: Collection[str]) -> Iterator[tuple[Place, Entry]]:
        """Rows of from, to and mbps, as links or as traffic."""
        roles = ("from", "to", "mbps", *extra_roles)
        self.expect_only(roles)
        for place, cells in self:
            edge: Entry = {}
            for column, cell in cells:
                if column.role in roles:
                    edge[column.role] = self.field(column, cell, place)
            for end in ("from", "to"):
                if end not in edge:
                    raise place.error(f"the {end} cell is empty")
            yield place, edge

    def field(self, column: Column, cell: str, place: Place) -> object:
        if column.role in ("mbps", "reverse_mbps"):
            return self.bandwidth(column, cell, place)
        if column.role == "state":
            return cell.lower()
        return cell if column.role in _NAME_ROLES else self.number(cell, place)
