"""Lowers the total cost of a topology's placements within a budget of moves."""

from dataclasses import replace

from app import limits
from app.model.record import Held
from app.model.site import Site
from app.planning.outcome import Outcome, changes_of
from app.planning.placement import running_problem
from app.solver.board import Assignment
from app.solver.engine import Effort
from app.solver.objectives import solve

_MOST_INSTANCES = 5_000


def plan_rebalance(site: Site, active: list[Held], max_moves: int | None, effort: Effort) -> Outcome:
    chosen = _worst_placed(active)
    if not any(held.record.cost for held in chosen):
        return Outcome("succeeded", site)
    problem = running_problem(site, chosen, max_moves)
    effort = effort if len(chosen) == len(active) else replace(effort, progress=None)
    result = solve(problem, effort, start=Assignment(problem.running, problem.stored))
    if not result.answer or result.answer.evaluation.cost >= sum(held.record.cost for held in chosen):
        return Outcome("succeeded", site, settled_by=result.backend)
    changes = [
        change
        for change in changes_of(problem, result.answer, chosen, result.bound if len(active) == 1 else None)
        if change.old
        and (change.record.servers, change.holdings) != (change.old.record.servers, change.old.holdings)
    ]
    return Outcome("succeeded", site, changes, result.backend)


def _worst_placed(active: list[Held]) -> list[Held]:
    """All of them, or on a large site as many as one search can move, by traffic between switches."""
    chosen: list[Held] = []
    instances = pairs = 0
    for held in sorted(active, key=lambda held: (-held.record.inter_switch, -held.record.cost)):
        instances += len(held.record.servers)
        pairs += len(held.record.demand.pairs.amount)
        if chosen and (instances > _MOST_INSTANCES or pairs > limits.TRAFFIC_PAIRS):
            break
        chosen.append(held)
    return chosen
