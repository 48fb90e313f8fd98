"""Moved to `app.views.overview.folding`; this name stays for programs that import it."""

from app.views.overview.folding import Wishes

__all__ = ["Wishes"]
