"""Files named on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app import limits
from app.errors import Code, RackfitError


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.BODY_BYTES + 1)
    except OSError as error:
        raise RackfitError(Code.NOT_FOUND, f"{path}: {error.strerror}") from None
    if len(data) > limits.BODY_BYTES:
        raise RackfitError(Code.BODY_TOO_LARGE, f"{path} is above the limit of {limits.BODY_BYTES // 2**20} MiB")
    return data


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Say which file an error is in."""
    try:
        yield
    except RackfitError as error:
        raise RackfitError(error.code, f"{path}: {error.detail}", error.faults) from None
