"""Run a linear model on CP-SAT or on SCIP. Answers go to the board, which checks them and prices them anew."""

import logging
from typing import Literal

from app.solver.board import Board
from app.solver.contradictions import ContradictedBoundError
from app.solver.formulations.choice import Choice
from app.solver.formulations.cp_sat import CpSatRun
from app.solver.formulations.linear import TooLargeError
from app.solver.formulations.run import Run
from app.solver.formulations.scip import ScipRun

BackendName = Literal["scip", "cp_sat"]

_log = logging.getLogger(__name__)


def run(backend: BackendName, choice: Choice, board: Board, deadline: float, seed: int) -> None:
    """The model must cover the whole fabric and may only relax the problem, since its bound is taken as proved.

    CP-SAT, which computes in integers, settles what SCIP leaves open. Either stands in if the other fails.
    """
    choice.model.deadline = deadline
    runs: list[type[Run]] = [ScipRun, CpSatRun] if backend == "scip" else [CpSatRun, ScipRun]
    for kind in runs:
        try:
            if not board.seconds_left or kind(choice, board, deadline, seed).solve():
                return
        except (TooLargeError, ContradictedBoundError):
            raise
        except Exception:  # MathOpt reports an internal error as anything, even an AttributeError
            _log.warning("%s failed on a model", kind.name, exc_info=True)
