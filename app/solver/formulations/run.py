"""What the runs of both backends share."""

import math
import time
from abc import ABC, abstractmethod

from app.model.arrays import UNLIMITED
from app.solver.board import Board
from app.solver.formulations.choice import Choice


class Run(ABC):
    """One solver's search of a model for answers that beat the best one so far."""

    name: str

    def __init__(self, choice: Choice, board: Board, deadline: float, seed: int) -> None:
        self.choice, self.model, self.board, self.deadline, self.seed = choice, choice.model, board, deadline, seed
        self.cutoff = UNLIMITED

    def shut_out_all_but_better(self) -> None:
        if self.board.cutoff < self.cutoff:
            self.cutoff = self.board.cutoff
            self.model.at_most(self.model.objective.items(), self.objective_of(self.cutoff) - 1)

    @abstractmethod
    def solve(self) -> bool:
        """False if the other backend might do better."""

    @property
    def seconds_left(self) -> float:
        return max(0.001, self.deadline - time.monotonic())

    def objective_of(self, cost: int) -> int:
        return math.ceil(cost / self.model.unit) - self.model.offset

    def prove(self, objective: float) -> None:
        """Record a bound on the objective. It says nothing of answers at the cutoff, which were shut out."""
        if objective == math.inf:
            self.board.prove(self.cutoff, self.name)
        elif math.isfinite(objective):
            cost = math.ceil((math.ceil(objective) + self.model.offset) * self.model.unit)
            self.board.prove(min(cost, self.cutoff), self.name)
