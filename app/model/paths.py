"""Moved to `app.views.routes`; this name stays for programs that import it."""

from app.views.routes import flows

__all__ = ["flows"]
