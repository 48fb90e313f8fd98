"""Evens and lowers the total cost of a topology's placements, within a budget of moves."""

from dataclasses import replace

import numpy as np

from app import limits
from app.model.arrays import filled, ints
from app.model.problem import Problem
from app.model.record import Held
from app.model.site import Site
from app.planning.outcome import Outcome, changes_of
from app.planning.running import running_problem
from app.solver.board import Answer, Assignment
from app.solver.engine import Effort, minimise_cost
from app.solver.objectives import solve

_MOST_INSTANCES = 5_000
_FEW_INSTANCES = 60  # whose infeasibility is proved quickly


def plan_rebalance(site: Site, active: list[Held], max_moves: int | None, effort: Effort) -> Outcome:
    """First evens the spreads that a lost domain left uneven, as far as the budget goes, whatever that costs."""
    uneven = {held.id for held in active if _has_excess(site, held)}
    chosen = _worst_placed(active, uneven)
    if not uneven and not any(held.record.cost for held in chosen):
        return Outcome("succeeded", site)
    effort = effort if len(chosen) == len(active) else replace(effort, progress=None)
    problem, start = _tightened(running_problem(site, chosen, max_moves), effort.share(0.5))
    result = solve(problem, effort, start=start)
    if not result.answer or not (problem.tightened or _pays(problem, result.answer, chosen)):
        return Outcome("succeeded", site, settled_by=result.backend)
    changes = [
        change
        for change in changes_of(problem, result.answer, chosen, result.bound if len(active) == 1 else None)
        if change.old
        and (change.record.servers, change.holdings) != (change.old.record.servers, change.old.holdings)
    ]
    return Outcome("succeeded", site, changes, result.backend)


def _pays(problem: Problem, answer: Answer, chosen: list[Held]) -> bool:
    move_cost = replace(problem, charges_moves=True).move_costs[answer.layout.servers != problem.home].sum()
    return bool(answer.evaluation.cost + move_cost < sum(held.record.cost for held in chosen))


def _has_excess(site: Site, held: Held) -> bool:
    demand, servers = held.record.demand, ints(map(site.fabric.server, held.record.servers))
    # Giving back what it holds would copy the ledger, and an excess does not depend on that.
    stays = np.ones(demand.size, np.bool_)
    return bool(
        Problem(site, demand, servers, filled(len(demand.files)), fixed=stays, former=[held.record]).excesses
    )


def _tightened(problem: Problem, effort: Effort) -> tuple[Problem, Assignment]:
    """The problem with as few excesses tolerated as were found possible, the worst first, and an answer to it."""
    start, excesses = Assignment(problem.running, problem.stored), sorted(problem.excesses, reverse=True)
    affordable = len(excesses) if problem.max_moves is None else problem.max_moves
    # A move can end two excesses, where a server is in several domains.
    runs = [excesses[affordable:]] if problem.demand.size <= _FEW_INSTANCES and affordable else []
    runs.append(excesses[:affordable])
    while runs and effort.seconds_left:
        if run := runs.pop():
            tighter = replace(problem, tightened=[*problem.tightened, *run])
            if answer := minimise_cost(tighter, effort.share(0.3).for_any_answer(), start).answer:
                problem, start = tighter, answer.assignment
            elif run[1:]:
                runs += [run[len(run) // 2 :], run[: len(run) // 2]]
    return problem, start


def _worst_placed(active: list[Held], uneven: set[str]) -> list[Held]:
    """All, or as many as one search can move: the uneven first, then by traffic between switches."""
    chosen: list[Held] = []
    instances = pairs = 0
    for held in sorted(
        active, key=lambda held: (held.id not in uneven, -held.record.inter_switch, -held.record.cost)
    ):
        instances += len(held.record.servers)
        pairs += len(held.record.demand.pairs.amount)
        if chosen and (instances > _MOST_INSTANCES or pairs > limits.TRAFFIC_PAIRS):
            break
        chosen.append(held)
    return chosen
