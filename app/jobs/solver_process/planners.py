"""Reads what a job needs from the store, and binds it to the planning of its kind."""

from app.model.health import servers_cut_off_by
from app.model.record import Held
from app.model.references import require_fitting_formulation
from app.model.site import Site
from app.planning.bystanders import Bystanders
from app.planning.definitions import (
    accepted_workload,
    changed_workload,
    failed_elements,
    free_to_remove,
    without_removed,
)
from app.planning.failover import plan_failover
from app.planning.overtaking import Planner
from app.planning.placement import plan_placement
from app.planning.rebalance import plan_rebalance
from app.schemas.requests import ChangeRequest, FailoverRequest, JobRequest, PlaceRequest, RebalanceRequest
from app.store import placements
from app.store.bystanders import BystanderReader, load_outranking
from app.store.database import Connection, Database, Row
from app.store.sites import load_site


def planner_for(
    db: Database, connection: Connection, topology: Row, job: Row, request: JobRequest
) -> tuple[Site, Planner]:
    """The site as the job is to see it, and its planning, which needs the connection no longer."""
    site = load_site(connection, topology)
    match request:
        case PlaceRequest():
            planner = placement_planner(site, request)
        case ChangeRequest():
            planner = _change_planner(
                site, request, placements.load(connection, [placements.get(connection, job.placement_id).id])[0]
            )
        case FailoverRequest():
            site, planner = _failover_planner(db, connection, topology, site, request)
        case RebalanceRequest(max_moves=max_moves):
            planner = _rebalance_planner(
                placements.load(connection, placements.ids(connection, topology.id, "active")), max_moves
            )
    require_fitting_formulation(site, request.options)
    return site, planner


def placement_planner(site: Site, request: PlaceRequest) -> Planner:
    workload = accepted_workload(site.fabric, request)
    return lambda site, effort: plan_placement(site, workload, effort, priority=request.priority)


def _change_planner(site: Site, request: ChangeRequest, held: Held) -> Planner:
    workload, free = changed_workload(site.fabric, held.record, request), free_to_remove(held.record, request)
    return lambda site, effort: plan_placement(
        site, workload, effort, held, request.max_moves, request.priority, free
    )


def _rebalance_planner(active: list[Held], max_moves: int | None) -> Planner:
    return lambda site, effort: plan_rebalance(site, active, max_moves, effort)


def _failover_planner(
    db: Database, connection: Connection, topology: Row, site: Site, request: FailoverRequest
) -> tuple[Site, Planner]:
    failed = failed_elements(site, without_removed(site.fabric, request))
    site = site.with_states(failed) if request.dry_run else site
    still_out = {element for element in failed if site.state(element) != "up"}
    ids = (
        placements.resting_on(connection, topology.id, still_out | servers_cut_off_by(site, still_out))
        if failed
        else placements.needing_repair(connection, topology.id)
    )
    affected, evicted = placements.load(connection, ids), set(request.servers) if failed else site.draining
    outranking, reader = (
        load_outranking(connection, topology.id, affected),
        BystanderReader(db, connection, topology.id),
    )
    return site, lambda site, effort: plan_failover(
        site, affected, evicted, request.max_moves, effort, request.partial, outranking, Bystanders(reader)
    )
