"""Moved to `app.views.overview.drawing`; this name stays for programs that import it."""

from app.views.overview.drawing import Drawing

__all__ = ["Drawing"]
