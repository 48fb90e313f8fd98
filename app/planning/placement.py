"""A new placement, or a change to one."""

from collections import Counter
from collections.abc import Collection, Sequence

from app.model.arrays import NONE, ints
from app.model.demand import Demand
from app.model.fabric import Account
from app.model.problem import Problem
from app.model.record import Held
from app.model.site import Site
from app.planning.definitions import stored_devices
from app.planning.outcome import Outcome, changes_of
from app.schemas.application import Workload
from app.solver.engine import Effort
from app.solver.explain import explain
from app.solver.objectives import solve


def plan_placement(
    site: Site,
    workload: Workload,
    effort: Effort,
    old: Held | None = None,
    max_moves: int | None = 0,
    priority: int | None = None,
) -> Outcome:
    problem = (
        running_problem(site, [old], max_moves, [workload]) if old else Problem.fresh(site, Demand([workload]))
    )
    result = solve(problem, effort)
    if result.answer:
        (change,) = changes_of(problem, result.answer, [old], result.bound)
        change.priority = change.priority if priority is None else priority
        return Outcome("succeeded", site, [change], result.backend)
    return Outcome(result.status, site, [], result.backend, explain(problem, result, effort.overtime))


def running_problem(
    site: Site,
    olds: Sequence[Held],
    max_moves: int | None,
    workloads: Sequence[Workload] | None = None,
    evicted: Collection[str] = (),
) -> Problem:
    """The placements as they run, with what they hold given back. `workloads` are their new definitions."""
    fabric, demand = site.fabric, Demand(workloads or [old.record.workload for old in olds])
    held: Counter[Account] = Counter()
    for old in olds:
        held.update(old.holdings)
    servers = [old.record.servers_by_instance for old in olds]
    devices = [stored_devices(old.record) for old in olds]
    names = (servers[owner].get(key) for owner, key in zip(demand.owner_of.tolist(), demand.keys, strict=True))
    running = ints(NONE if name is None or name in evicted else fabric.server(name) for name in names)
    stored = ints(fabric.device(devices[f.owner].get((f.application, f.file.name), "")) for f in demand.files)
    former_links = _former_links(demand, olds) if workloads else None
    return Problem(site.credited(held), demand, running, stored, max_moves, former_links=former_links)


def _former_links(demand: Demand, olds: Sequence[Held]) -> set[tuple[int, int]]:
    number = {(g.owner, g.application, g.component.name): index for index, g in enumerate(demand.groups)}
    return {
        (number[owner, *source], number[owner, *target])
        for owner, old in enumerate(olds)
        for source, target, flow in old.record.workload.flows()
        if (flow.mbps or flow.max_hops is not None) and (owner, *source) in number and (owner, *target) in number
    }
