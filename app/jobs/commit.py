"""Ends a job, and those solved in a run with it, in one transaction with their reservations."""

from app.jobs.solver_process.messages import Plan
from app.store import earmarks, events, jobs, ledger, placements, tallies, topologies
from app.store.database import Database, Row
from app.store.jobs import Attempt, Ending
from app.store.ledger import StaleError
from app.store.sites import Basis, find_topology, get_topology, load_site

OUTDATED = "The placement changed after the ETag in If-Match was read, so nothing was changed; read it again."


class SupersededError(Exception):
    """The job was cancelled, or another worker has it."""


def commit(
    db: Database, job: Row, plan: Plan, follower_ids: tuple[str, ...] = (), needs_same_ledger: bool = False
) -> list[Ending]:
    """How each ended, the job first. Raises StaleError, with nothing written, if the plan no longer holds."""
    with db.write() as connection:
        topology = find_topology(connection, job.topology, lock=True)
        if not jobs.is_current(connection, Attempt(job.id, job.attempt), lock=True):
            raise SupersededError
        if job.placement_tag and not placements.has_tag(connection, job.placement_id, job.placement_tag):
            plan = Plan.without_answer("failed", error=OUTDATED)
        if plan.basis and (
            topology is None or ((needs_same_ledger or plan.states) and Basis.of(topology) != plan.basis)
        ):
            raise StaleError("capacity changed, and may now suffice")
        # Each follower was proved on what those before it left, so a cancelled one takes the rest with it.
        followers = jobs.still_queued(connection, follower_ids[: len(plan.followers)], lock=True)
        parts = list(zip([job, *followers], [(job.started_at, plan), *plan.followers], strict=False))
        reservations = [
            reservation._replace(source=events.Source(row.actor, row.id))
            for row, (_, part) in parts
            for reservation in part.reservations
        ]
        site = load_site(connection, topology) if topology and plan.states else None  # before anything is written
        if plan.basis and topology and reservations:
            is_current = plan.earmark and plan.earmark.revision == topology.revision
            if plan.earmark and is_current and not earmarks.make_room(connection, topology, job, plan.earmark):
                raise StaleError("another job has earmarked something chosen")
            ledger.reserve(connection, topology, plan.basis, reservations)
        if site:
            with events.coming_from(job.actor, job.id):
                topologies.set_states(connection, get_topology(connection, job.topology), site, plan.states)
        for placement_id, explanation in plan.degraded.items():
            placements.note_degraded(connection, placement_id, explanation)
        endings = [
            Ending(row, at, part.status, part.report, part.result, part.preview) for row, (at, part) in parts
        ]
        jobs.end_all(connection, endings)
        tallies.count_contradicted_bounds(connection, plan.contradicted_bounds)
        return endings
