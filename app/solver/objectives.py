"""Cost and moves in either order of priority, by solving under one budget of moves after another."""

import time
from dataclasses import replace

from app.model.problem import Problem
from app.solver.board import Assignment, Result
from app.solver.engine import Effort, minimise_cost

_SIDES_TRIED = 3
_TIE_BREAK_SHARE = 0.1


def solve(problem: Problem, effort: Effort, moves_first: bool = False, start: Assignment | None = None) -> Result:
    """The least cost and then the fewest moves, or the other way round."""
    objective = _moves_then_cost if moves_first else _cost_then_moves
    for side in range(min(problem.side_count, _SIDES_TRIED)):
        result = objective(replace(problem, staying_side=side), effort.share(0.5), start)
        if result.answer:
            return result
    return objective(replace(problem, staying_side=None) if problem.side_count else problem, effort, start)


def _may_move(problem: Problem) -> bool:
    return problem.max_moves != 0 and bool(problem.anchored.any())


def _cost_then_moves(problem: Problem, effort: Effort, start: Assignment | None) -> Result:
    if not _may_move(problem):
        return minimise_cost(problem, effort, start)
    began = time.monotonic()
    result = minimise_cost(problem, effort.share(1 - _TIE_BREAK_SHARE), start)
    seconds = max(time.monotonic() - began, _TIE_BREAK_SHARE * (effort.deadline - began))
    tie_break = replace(effort, deadline=min(effort.deadline, time.monotonic() + seconds))
    while (best := result.answer) and best.evaluation.moves and tie_break.seconds_left:
        fewer = replace(problem, max_moves=best.evaluation.moves - 1)
        answer = minimise_cost(fewer, tie_break.for_any_answer(), best.assignment, best.evaluation.cost + 1).answer
        if not answer:
            break
        result = replace(result, answer=answer)
    return result


def _moves_then_cost(problem: Problem, effort: Effort, start: Assignment | None) -> Result:
    if not _may_move(problem):
        return minimise_cost(problem, effort, start)
    fewest = fewest_moves(problem, effort.share(0.7))
    if not fewest.answer:
        return fewest
    result = minimise_cost(
        replace(problem, max_moves=fewest.answer.evaluation.moves), effort, fewest.answer.assignment
    )
    return result if result.answer else fewest


def fewest_moves(problem: Problem, effort: Effort) -> Result:
    """Any answer, with as few moves as can be found: budgets of 0, 1, 3, 7 and so on, then bisection."""
    effort = effort.for_any_answer()
    result = minimise_cost(replace(problem, max_moves=0), effort.share(0.3))
    if result.answer:
        return result
    result = minimise_cost(problem, effort.share(0.7))
    too_few = 0
    while result.answer and too_few + 1 < result.answer.evaluation.moves and effort.seconds_left:
        budget = min(2 * too_few + 1, (too_few + result.answer.evaluation.moves) // 2)
        answer = minimise_cost(replace(problem, max_moves=budget), effort.share(0.3)).answer
        if answer:
            result = replace(result, answer=answer)
        else:
            too_few = budget
    return result
