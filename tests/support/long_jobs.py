"""Jobs that run until the test ends them."""

from random import Random

from benchmarks.service import wait_until
from benchmarks.soak_clients import tangle
from tests.support.documents import clique, racks

ENDLESS = {"time_limit_s": 3000}
TANGLE = tangle(40, Random(1))


def small_racks():
    """TANGLE must span five of them, and no bound comes near its cost."""
    return racks(*[8] * 7, uplink=10**6, nic=10**6)


def start_endless(site):
    return solving(site.client, site.submit(TANGLE, options=ENDLESS))


def solving(client, job, after=None):
    """The job once it has an answer, in a later start than that of `after` if that is given."""
    seen = {}

    def has_answer():
        seen.update(client.read(f"/v1/jobs/{job['id']}"))
        assert seen["status"] in ("queued", "running"), seen
        is_new = after is None or seen["started_at"] != after["started_at"]
        return is_new and (seen["progress"] or {}).get("hop_mbps")

    wait_until(has_answer, "the job to have an answer", 120)
    return seen


def cancel(client, job):
    return client.post(f"/v1/jobs/{job['id']}/cancel").raise_for_status().json()


def submit_behind(site):
    """A request that stays queued while an endless job runs, since it needs every server."""
    job = site.submit(clique(len(site.topology["servers"]), mbps=0))
    assert waits_alone(site, job)
    return job


def waits_alone(site, job):
    """A refusal beside another job takes one short solve, so one that is queued a moment later has had it."""

    def status():
        return site.client.read(f"/v1/jobs/{job['id']}", wait=0.5)["status"]

    wait_until(lambda: status() != "running", "the job to be refused beside the endless one")
    return status() in ("queued", "running")
