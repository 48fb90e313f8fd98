"""Job rows: fencing and retention."""

from app.store import jobs, tables
from app.store.jobs import Attempt
from tests.support.documents import clique, racks


def test_only_the_latest_attempt_ends_a_job_and_only_once(rig, rig_site):
    job_id = rig_site(racks(1)).submit(clique(1))["id"]
    with rig.db.write() as connection:
        first, second = (Attempt(job_id, jobs.claim(connection, job_id).attempt) for _ in range(2))
        for attempt, status in ((first, "failed"), (second, "infeasible"), (second, "timed_out")):
            jobs.finish(connection, attempt, status, {})
        assert (jobs.get(connection, job_id).status, jobs.claim(connection, job_id)) == ("infeasible", None)


def test_a_job_that_keeps_killing_its_workers_is_given_up(rig, rig_site):
    job = rig_site(racks(1)).submit(clique(1))
    with rig.db.write() as connection:
        for _ in range(6):
            jobs.claim(connection, job["id"])
    assert rig.client.wait(job)["error"] == "6 workers died while they ran this job."


def test_only_jobs_that_ended_long_ago_are_purged(rig, rig_site):
    dc = rig_site(racks(3))
    old, recent, waiting = dc.place(clique(1)), dc.place(clique(1)), dc.submit(clique(1))
    with rig.db.write() as connection:
        connection.execute(tables.jobs.update().where(tables.jobs.c.id == old["id"]).values(finished_at=1))
        connection.execute(tables.jobs.update().where(tables.jobs.c.id == waiting["id"]).values(created_at=1))
        jobs.purge(connection, retention_s=3600)
    assert [job["id"] for job in dc.jobs()] == [waiting["id"], recent["id"]]
    assert len(dc.placements()) == 2
