"""Moved to `app.solver.branch_and_bound.prover`; this name stays for programs that import it."""

from app.solver.branch_and_bound.prover import Prover

__all__ = ["Prover"]
