"""How branch and bound chooses the limit of its next round."""

import math
from itertools import combinations
from random import Random

from app.model.arrays import UNLIMITED
from app.solver.board import Board
from app.solver.branch_and_bound.prover import Prover
from app.solver.candidates import Candidates
from app.solver.search.arena import Setup
from tests.support.documents import application, flow, racks
from tests.support.hard_cases import Case


class StalledGuess(Prover):
    """Its second round runs out of time."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.limits = []

    def _exhaust(self, stack, limit, *arguments, **options):
        if limit < UNLIMITED:
            self.limits.append(limit)
        return len(self.limits) != 2 and super()._exhaust(stack, limit, *arguments, **options)


def test_a_first_rise_that_is_too_far_is_followed_by_a_smaller_one():
    random, names = Random(1), "abcdef"
    traffic = [flow(one, other, random.randint(1, 99)) for one, other in combinations(names, 2)]
    case = Case(racks(2, 2, 2), application(*({"name": name} for name in names), traffic=traffic))
    board = Board(case.problem, math.inf, gap=0, progress=None, cutoff=UNLIMITED)
    prover = StalledGuess(Setup.of(Candidates.of(case.problem)), board)
    assert prover.run(share=1)
    first, stalled, retreat = prover.limits[:3]
    assert first < retreat < stalled
    assert board.bound == board.answer.evaluation.cost == case.least_cost
