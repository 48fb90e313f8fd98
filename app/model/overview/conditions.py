"""Moved to `app.views.overview.conditions`; this name stays for programs that import it."""

from app.views.overview.conditions import Conditions

__all__ = ["Conditions"]
