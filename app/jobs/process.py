"""Moved to `app.jobs.solver_process.messages`; this name stays for programs that import it."""

from app.jobs.solver_process.messages import Reply

__all__ = ["Reply"]
