"""Conditional requests."""

from app.errors import Code, RackfitError


def matches(header: str, etag: str) -> bool:
    return any(tag.strip().removeprefix("W/").strip('"') in ("*", etag) for tag in header.split(","))


def require_match(if_match: str | None, etag: str | None) -> None:
    """`etag` is None for a document that does not exist."""
    if if_match is not None and (etag is None or not matches(if_match, etag)):
        raise RackfitError(Code.PRECONDITION_FAILED, "If-Match does not name the current ETag; read it again.")
