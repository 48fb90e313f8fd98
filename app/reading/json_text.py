"""JSON, measured before it is built."""

import re
from itertools import accumulate

import jiter

from app import limits
from app.reading.refusals import check_size, unreadable

_SHORT_BYTES = 50_000
_NOT_BRACKETS = re.compile(rb'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++', re.DOTALL)
_JITER_ERROR = re.compile(r"(?:Detected )?(.*) at line (\d+) column (\d+)", re.DOTALL)


def read_json(text: str) -> object:
    data = text.encode()
    _check_limits(data)
    try:
        return jiter.from_json(data, catch_duplicate_keys=True)
    except ValueError as error:
        found = _JITER_ERROR.fullmatch(str(error))
        if not found:
            raise unreadable(f"invalid JSON: {error}") from None
        cause = found[1][:200].replace("EOF while parsing", "the text ends in the middle of")
        raise unreadable(f"invalid JSON at column {found[3]}: {cause}", int(found[2])) from None


def _check_limits(data: bytes) -> None:
    if len(data) <= min(_SHORT_BYTES, limits.VALUES):
        brackets = _NOT_BRACKETS.sub(b"", data)
        check_size(1, max(accumulate(1 if each in b"[{" else -1 for each in brackets), default=0))
    else:
        from app.reading.json_size import check_limits  # NumPy takes longer to load than a command to run

        check_limits(data)
