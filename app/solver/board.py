"""What the threads of one solve share: the clock, the best answer and the best bound."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from app.model.arrays import UNLIMITED, Ints, filled
from app.model.evaluate import Evaluation, evaluate
from app.model.layout import Layout
from app.model.problem import Problem
from app.solver.routing import lay_out

STOP, CUTOFF = range(2)
_ROUTING_GRACE_S = 0.1

Progress = Callable[[int | None, int], None]  # the best cost and the bound


class Assignment(NamedTuple):
    servers: Ints
    devices: Ints


class Answer(NamedTuple):
    layout: Layout
    evaluation: Evaluation

    @property
    def assignment(self) -> Assignment:
        return Assignment(self.layout.servers, self.layout.devices)


@dataclass(frozen=True)
class Result:
    answer: Answer | None
    bound: int  # UNLIMITED when no answer exists
    backend: str = "search"
    closest: Assignment | None = None  # without an answer, the attempt that broke the least

    @property
    def status(self) -> Literal["succeeded", "infeasible", "timed_out"]:
        if self.answer:
            return "succeeded"
        return "infeasible" if self.bound >= UNLIMITED else "timed_out"


class Board:
    def __init__(
        self, problem: Problem, deadline: float, gap: float, progress: Progress | None, cutoff: int
    ) -> None:
        """Only answers that cost less than `cutoff` are of interest."""
        self.problem, self.deadline, self.gap, self.progress = problem, deadline, gap, progress
        self.started = time.monotonic()
        self.answer: Answer | None = None
        self.closest: tuple[float, Assignment] | None = None
        self.bound = 0
        self.backend = "search"
        self.signals = filled(2, 0)  # kernels poll these
        self.signals[CUTOFF] = cutoff
        self.ended = threading.Event()
        self._lock = threading.Lock()

    @property
    def cutoff(self) -> int:
        return int(self.signals[CUTOFF])

    @property
    def seconds_left(self) -> float:
        return 0 if self.ended.is_set() else max(0, self.deadline - time.monotonic())

    def end(self) -> None:
        self.signals[STOP] = 1
        self.ended.set()

    def check(self, assignment: Assignment) -> Answer | None:
        layout = lay_out(self.problem, *assignment, self.deadline + _ROUTING_GRACE_S)
        evaluation = layout and evaluate(self.problem, layout)
        return Answer(layout, evaluation) if layout and evaluation and evaluation.is_valid else None

    def offer(self, assignment: Assignment, backend: str = "search") -> Answer | None:
        """Route and check an assignment, and keep it if it is the best so far."""
        answer = self.check(assignment)
        if answer:
            self.keep(answer, backend)
        return answer

    def keep(self, answer: Answer, backend: str, wins_ties: bool = False) -> None:
        with self._lock:
            cost, moves = answer.evaluation.cost, answer.evaluation.moves
            if (cost, moves - wins_ties) < (self.cutoff, self.answer.evaluation.moves if self.answer else 0):
                self.answer, self.backend, self.signals[CUTOFF] = answer, backend, cost
                self._announce()

    def note_miss(self, violation: float, assignment: Assignment) -> None:
        with self._lock:
            if self.closest is None or violation < self.closest[0]:
                self.closest = violation, assignment

    def prove(self, bound: int, backend: str | None = None) -> None:
        """Record that no answer on the whole fabric costs less than `bound`."""
        with self._lock:
            if bound > self.bound:
                self.bound, self.backend = bound, backend or self.backend
                self._announce()

    def _announce(self) -> None:
        if self.progress and (self.answer or self.bound < UNLIMITED):
            self.progress(self.cutoff if self.answer else None, min(self.bound, self.cutoff))
        if self.cutoff - self.bound <= (self.gap * self.cutoff if self.answer else 0):
            self.end()

    def result(self) -> Result:
        with self._lock:
            closest = self.closest[1] if self.closest and not self.answer else None
            return Result(self.answer, min(self.bound, self.cutoff), self.backend, closest)
