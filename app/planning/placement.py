"""A new placement, or a change to one."""

from collections.abc import Collection, Sequence

from app.model.demand import Demand
from app.model.problem import Problem
from app.model.record import Held
from app.model.site import Site
from app.planning.outcome import Outcome, changes_of
from app.planning.running import running_problem
from app.planning.shrinking import shrink
from app.schemas.application import ComponentKey, Workload
from app.solver.bounds import floor
from app.solver.engine import Effort, minimise_cost
from app.solver.explain import explain
from app.solver.objectives import solve


def plan_placement(
    site: Site,
    workload: Workload,
    effort: Effort,
    old: Held | None = None,
    max_moves: int | None = 0,
    priority: int | None = None,
    free_to_remove: Collection[ComponentKey] = (),
) -> Outcome:
    if old and free_to_remove:
        problem, result = shrink(site, old, workload, free_to_remove, max_moves, effort)
    else:
        problem = (
            running_problem(site, [old], max_moves, [workload]) if old else Problem.fresh(site, Demand([workload]))
        )
        result = solve(problem, effort)
    if result.answer:
        (change,) = changes_of(problem, result.answer, [old], result.bound)
        change.priority = change.priority if priority is None else priority
        return Outcome("succeeded", site, [change], result.backend)
    return Outcome(result.status, site, [], result.backend, explain(problem, result, effort.overtime))


def plan_together(site: Site, spare: Site, workloads: Sequence[Workload], effort: Effort) -> list[Outcome] | None:
    """New placements in one solve on what is `spare`, if each can have the least cost that it has anywhere.

    Then none could have done better by coming first. Each outcome is on what those before it leave.
    """
    problem = Problem.fresh(spare, Demand(workloads))
    result = minimise_cost(problem, effort, cutoff=floor(site.wirings["lan"], problem.demand) + 1)
    if not result.answer:
        return None
    outcomes: list[Outcome] = []
    for change in changes_of(problem, result.answer, [None] * len(workloads), bound=None):
        outcomes.append(
            Outcome("succeeded", outcomes[-1].site_after if outcomes else site, [change], result.backend)
        )
    return outcomes
