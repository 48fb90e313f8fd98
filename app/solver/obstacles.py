"""Moved to `app.solver.checks`; this name stays for programs that import it."""

from app.solver.checks import obstacles

__all__ = ["obstacles"]
