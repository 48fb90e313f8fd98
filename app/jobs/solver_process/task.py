"""Turns a job into a plan. Runs in the solver process, and only reads the store."""

import time

from app.jobs.solver_process.messages import Plan, Task
from app.model.health import servers_cut_off_by
from app.model.references import require_fitting_formulation
from app.planning.bystanders import Bystanders
from app.planning.definitions import (
    changed_workload,
    failed_elements,
    free_to_remove,
    new_workload,
    without_removed,
)
from app.planning.failover import plan_failover
from app.planning.outcome import Outcome
from app.planning.placement import plan_placement
from app.planning.rebalance import plan_rebalance
from app.schemas.requests import REQUESTS, ChangeRequest, FailoverRequest, PlaceRequest, RebalanceRequest
from app.solver.board import Progress
from app.solver.engine import Effort
from app.store import jobs, placements
from app.store.bystanders import BystanderReader, load_outranking
from app.store.database import Database, allow_long_pauses, new_id
from app.store.ledger import Reservation
from app.store.sites import Basis, get_topology, load_site
from app.store.tables import compress


def plan(db: Database, task: Task, progress: Progress) -> Plan:
    with db.read() as connection:
        allow_long_pauses(connection)
        job = jobs.get(connection, task.job_id)
        request = REQUESTS[job.kind].model_validate(jobs.request_of(connection, job.id))
        topology = get_topology(connection, job.topology)
        site = load_site(connection, topology)
        if isinstance(request, FailoverRequest):
            failed = failed_elements(site, without_removed(site.fabric, request))
            site = site.with_states(failed) if request.dry_run else site
            still_out = {element for element in failed if site.state(element) != "up"}
            ids = (
                placements.resting_on(connection, topology.id, still_out | servers_cut_off_by(site, still_out))
                if failed
                else placements.needing_repair(connection, topology.id)
            )
            evicted = set(request.servers) if failed else site.draining
            others = Bystanders(BystanderReader(db, connection, topology.id))
        elif isinstance(request, RebalanceRequest):
            ids = placements.ids(connection, topology.id, "active")
        else:
            ids = [placements.get(connection, job.placement_id).id] if job.placement_id else []
        held = placements.load(connection, ids)
        outranking = load_outranking(connection, topology.id, held) if job.kind == "failover" else []

    require_fitting_formulation(site, request.options)
    effort = Effort(request.options, task.deadline, progress)
    match request:
        case PlaceRequest():
            outcome = plan_placement(site, new_workload(site.fabric, request), effort, priority=request.priority)
        case ChangeRequest():
            workload = changed_workload(site.fabric, held[0].record, request)
            free = free_to_remove(held[0].record, request)
            outcome = plan_placement(site, workload, effort, held[0], request.max_moves, request.priority, free)
        case FailoverRequest():
            outcome = plan_failover(
                site, held, evicted, request.max_moves, effort, request.partial, outranking, others
            )
        case RebalanceRequest():
            outcome = plan_rebalance(site, held, request.max_moves, effort)
    return _to_plan(outcome, Basis.of(topology), effort, task, request.dry_run)


def _to_plan(outcome: Outcome, basis: Basis, effort: Effort, task: Task, is_dry_run: bool) -> Plan:
    fabric = outcome.site.fabric
    if not is_dry_run:
        outcome.name_new_placements(new_id)
    reservations = [
        Reservation(
            change.id,
            change.old.version if change.old else None,
            placements.pack_record(change.record),
            change.holdings,
            {account: fabric.capacity_of(account) or 0 for account in change.holdings},
            change.priority,
            outcome.health(change),
        )
        for change in outcome.changes
        if change.id and not is_dry_run
    ]
    solver = {
        "formulation": effort.options.formulation,
        "backend": effort.backend,
        "settled_by": outcome.settled_by,
        "seconds": round(time.monotonic() - task.started, 3),
    }
    explanation = outcome.explanation and outcome.explanation.model_dump()
    report = {"solver": solver, "explanation": explanation, "progress": outcome.totals()}
    result = compress({"placements": outcome.placements(), "moves": outcome.moves()})
    degraded = {} if is_dry_run else {held.id: why.model_dump() for held, why in outcome.unrepaired}
    return Plan(outcome.status, basis, reservations, degraded, report, result)
