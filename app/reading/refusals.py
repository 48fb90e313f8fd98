"""The errors of input that cannot be read."""

from app import limits
from app.errors import Code, Fault, RackfitError


def unreadable(cause: str, line: int | None = None, code: Code = Code.MALFORMED_DOCUMENT) -> RackfitError:
    detail = cause if line is None else f"line {line}: {cause}"
    return RackfitError(code, detail, [Fault("", detail)])


def too_deep(line: int | None) -> RackfitError:
    return unreadable(f"the nesting is past the limit of {limits.NESTING} levels", line, Code.LIMIT_EXCEEDED)


def check_size(values: int, nesting: int, line: int | None = None) -> None:
    if nesting > limits.NESTING:
        raise too_deep(line)
    if values > limits.VALUES:
        raise unreadable(f"the document is past the limit of {limits.VALUES:,} values", line, Code.LIMIT_EXCEEDED)
