"""Moved to `app.views.overview`; this name stays for programs that import it."""

from app.views.overview import drawing

__all__ = ["drawing"]
