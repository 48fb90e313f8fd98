"""Processes are killed, paused and stopped in the middle of a solve, and the database goes away."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import sqlalchemy as sa

from app.store import jobs, workers
from app.store.database import Database
from benchmarks.service import Client, Process, Service, scratch_database, wait_until
from tests.support.documents import clique, racks
from tests.support.long_jobs import cancel, small_racks, solving, start_endless, submit_behind
from tests.support.proxy import Proxy
from tests.support.rig import Rig
from tests.support.site import Site, placement_of, problem

pytestmark = pytest.mark.faults


def worker_of(service):
    (worker,) = psutil.Process(service.popen.pid).children()
    return worker


def solver_of(worker):
    """That of the main lane, which was started first."""
    return min(
        (grandchild for child in worker.children() for grandchild in child.children()),
        key=psutil.Process.create_time,
    )


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def make_easy(site):
    """Under one switch every answer costs the same, so the next solve of an endless job ends at once."""
    site.replace(racks(56, nic=10**6)).raise_for_status()


def test_a_solver_crash_fails_one_job_only(database_url):
    with Service(database_url) as service:
        dc = Site(service.client, small_racks())
        crashing, next_in_line = start_endless(dc), submit_behind(dc)
        solver_of(worker_of(service)).kill()
        crashed = dc.client.wait(crashing)
        assert (crashed["status"], crashed["error"]) == ("failed", "The solver process died.")
        assert dc.client.wait(next_in_line)["placements"] == dc.placements() != []


def test_a_killed_worker_is_replaced_and_its_job_ends_once(service, site):
    dc = site(small_racks())
    job = start_endless(dc)
    make_easy(dc)
    orphans = worker_of(service).children(recursive=True)
    worker_of(service).kill()
    assert [placement_of(dc.client.wait(job))] == dc.placements()
    wait_until(lambda: all(map(is_gone, orphans)), "the worker's children to exit")


def test_serve_is_killed_then_stopped_in_the_middle_of_a_solve(database_url):
    # With this timeout, a job is recovered at once or not at all.
    settings = {"worker_timeout_s": 3600}
    with Service(database_url, settings=settings) as first:
        dc = Site(first.client, small_racks())
        old_job = dc.place(clique(2))
        usage, job = dc.usage(), start_endless(dc)

    with Service(database_url, settings=settings | {"job_retention_s": 0.1}) as second:
        dc.client = second.client
        solving(dc.client, job, after=job)
        wait_until(lambda: dc.client.get(f"/v1/jobs/{old_job['id']}").status_code == 404, "the old job to expire")
        assert (dc.placements(), dc.usage()) == (old_job["placements"], usage)

        family = second.family()
        second.popen.terminate()
        assert second.popen.wait(60) == 0
        wait_until(lambda: all(map(is_gone, family)), "every process to exit")
        assert "Traceback" not in second.log

    db = Database(database_url)
    with db.read() as connection:
        handed_back = jobs.get(connection, job["id"])
        assert (handed_back.status, handed_back.interruptions) == ("queued", 1)
        assert workers.alive(connection, 3600) == []
    db.close()


def test_two_workers_solve_in_parallel_and_a_paused_one_is_fenced_out(postgresql_url, tmp_path, monkeypatch):
    # Workers are often started in some other project's folder.
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").touch()
    monkeypatch.chdir(tmp_path)
    with (
        scratch_database(postgresql_url) as url,
        Process(url, "worker", settings={"worker_timeout_s": 3}) as one,
        Process(url, "worker", settings={"worker_timeout_s": 3}) as other,
        Rig(url) as rig,
        Client(base_url=rig.url, timeout=120, trust_env=False) as client,
    ):
        for worker in (one, other):
            worker.wait_for_log("worker ready")
        dc, elsewhere = Site(client, small_racks()), Site(client, racks(2))
        job, behind = start_endless(dc), submit_behind(dc)
        assert elsewhere.place(clique(2))["status"] == "succeeded"
        assert [each["status"] for each in dc.jobs()] == ["queued", "running"]

        paused, awake = (one, other) if job["id"] in one.log else (other, one)
        make_easy(dc)
        paused.popen.send_signal(signal.SIGSTOP)
        ended = [client.wait(each) for each in (job, behind)]
        paused.popen.send_signal(signal.SIGCONT)
        paused.wait_for_log("job dropped")

        awake.kill()
        assert elsewhere.place(clique(1))["status"] == "infeasible"
        assert dc.jobs() == ended[::-1]
        assert (dc.placements(), ended[1]["status"]) == ([placement_of(ended[0])], "infeasible")
        assert dc.audit()["consistent"]


def test_a_database_restart_is_ridden_out(postgresql_url):
    with scratch_database(postgresql_url) as direct:
        url = sa.make_url(direct)
        with Proxy(url.host, url.port or 5432) as proxy:
            proxied = url.set(host="127.0.0.1", port=proxy.port).render_as_string(hide_password=False)
            with Service(proxied) as service:
                _ride_out(service, proxy)


def _ride_out(service, proxy):
    client = service.client
    dc = Site(client, small_racks())
    running, queued = start_endless(dc), submit_behind(dc)

    proxy.is_up = False
    wait_until(lambda: client.get("/readyz").status_code == 503, "the outage to show")
    problem(client.post("/v1/placements", json=dc.request(clique(2))), 503, "unavailable")
    assert client.get("/healthz").status_code == 200
    wait_until(
        lambda: any("request_id" not in e for e in service.events("the database is unavailable")), "the worker"
    )
    proxy.is_up = True
    wait_until(lambda: client.get("/readyz").status_code == 200, "the service to be ready again")

    assert [job["status"] for job in dc.jobs()] == ["queued", "running"]
    cancel(client, running)
    assert [placement_of(client.wait(queued))] == dc.placements()
    assert len(service.events("worker ready")) == 1

    start_endless(Site(client, small_racks()))
    proxy.is_up = False
    worker = worker_of(service)
    worker.terminate()
    wait_until(lambda: is_gone(worker), "the worker to stop without its database")


def test_a_silent_database_is_a_503_for_every_request_and_is_ridden_out(postgresql_url):
    with scratch_database(postgresql_url) as direct:
        url = sa.make_url(direct)
        with Proxy(url.host, url.port or 5432) as proxy:
            proxied = url.set(host="127.0.0.1", port=proxy.port).render_as_string(hide_password=False)
            with Service(proxied) as service, ThreadPoolExecutor(60) as pool:
                client = service.client
                dc = Site(client, racks(2))

                def status(_):
                    with Client(verify=False, timeout=60, trust_env=False) as own:  # a shared pool has races
                        return own.get(service.url + dc.path).status_code

                def statuses():
                    return set(pool.map(status, range(60)))

                assert statuses() == {200}
                proxy.is_silent = True
                assert statuses() == {503}
                proxy.is_silent = False
                wait_until(lambda: client.get("/readyz").status_code == 200, "the service to be ready again")
                assert dc.place(clique(2))["status"] == "succeeded"


@pytest.mark.parametrize("has_job", [True, False])
def test_a_worker_whose_temporary_folder_was_cleaned_says_so_and_is_replaced(has_job):
    with scratch_database() as url, Service(url) as service:
        dc, worker = Site(service.client, racks(2)), worker_of(service)
        (folder,) = Path(worker.environ()["TMPDIR"]).glob("pymp-*")
        shutil.rmtree(folder)
        solver = solver_of(worker)
        solver.kill()
        wait_until(lambda: is_gone(solver), "the solver process to end")
        job = dc.submit(clique(2)) if has_job else None
        wait_until(lambda: service.client.get("/readyz").status_code == 503, "the worker to stop counting")
        assert "temporary folder" in service.events("the solver process did not start")[0]["cause"]
        assert service.client.wait(job or dc.submit(clique(2)), 60)["status"] == "succeeded"
        assert [event["exit_code"] for event in service.events("a worker exited, and is being replaced")] == [2]


def test_a_worker_whose_solver_cannot_be_loaded_exits_with_the_cause(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise RuntimeError('no compiler here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with scratch_database() as url, Process(url, "worker") as worker:
        assert worker.popen.wait(60) == 2
        assert "error: the solver cannot start: RuntimeError: no compiler here" in worker.log
