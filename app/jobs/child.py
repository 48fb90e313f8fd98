"""Moved to `app.jobs.solver_process.child`; this name stays for programs that import it."""

from app.jobs.solver_process.child import try_to_plan

__all__ = ["try_to_plan"]
