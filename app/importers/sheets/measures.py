"""Cells such as `256 GB` and `2400 MHz`, as numbers in one unit for their whole column."""

import re
from decimal import Decimal

from app.schemas.quantities import NUMERAL

_MEASURE = re.compile(rf"({NUMERAL}) ?(?i:([kmgtp])(i?)(b|hz|(?<=i)))")
_UNIT_IN_KEY = re.compile(r"(?:^|_)([kmgtp])(i?)(b|hz)$")
_MEMORY = re.compile(r"mem|(?<![a-z])v?ram")


def measured(text: str, key: str) -> tuple[float, str] | None:
    """In the unit that the column's key ends with, or else in GB or GHz; and that unit's name."""
    if not (cell := _MEASURE.fullmatch(text)):
        return None
    named, kind = _UNIT_IN_KEY.search(key), cell[4].lower() or "b"
    prefix, binary = named.groups()[:2] if named and named[3] == kind else ("g", "")
    is_memory = kind == "b" and bool(_MEMORY.search(key))  # its GB are always of 1024 MB

    def size(prefix: str, binary: str) -> int:
        return int((1024 if binary or is_memory else 1000) ** ("kmgtp".index(prefix.lower()) + 1))

    number = Decimal(cell[1]) * size(cell[2], cell[3]) / size(prefix, binary)
    return int(number) if number == int(number) else float(number), f"{prefix.upper()}{binary}{kind.title()}"
