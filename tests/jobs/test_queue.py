"""Waiting, cancelling, idempotency and simultaneous requests, on real processes."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.support.documents import clique, pair, racks, unique
from tests.support.long_jobs import ENDLESS, TANGLE, cancel, small_racks, solving, start_endless, submit_behind
from tests.support.site import placement_of, problem


def simultaneously(action, count=12):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(action, range(count)))


def test_twelve_requests_for_the_last_ten_servers(site):
    dc = site(racks(5, 5))
    ended = simultaneously(lambda _: dc.place(clique(1)))
    assert Counter(job["status"] for job in ended) == {"succeeded": 10, "infeasible": 2}
    assert len({move["to"] for job in ended for move in job["moves"]}) == 10


def test_twelve_requests_for_the_last_of_a_link(site):
    dc = site(racks(12, 12, uplink=1000))
    ended = simultaneously(lambda slot: dc.place(pair(300, [f"r0s{slot}"], [f"r1s{slot}"])))
    assert Counter(job["status"] for job in ended) == {"succeeded": 3, "infeasible": 9}
    assert dc.usage()["r0", "core"] == 900


def test_one_key_starts_one_job_however_the_requests_race(site):
    dc, key = site(racks(6)), {"Idempotency-Key": unique()}

    def send(number):
        return dc.client.post("/v1/placements", json=dc.request(clique(1 + number % 2)), headers=key)

    responses = simultaneously(send)
    (job,) = dc.jobs()
    assert Counter(r.json().get("id") or r.json()["code"] for r in responses) == {
        job["id"]: 6,
        "idempotency_key_reused": 6,
    }
    placement = placement_of(dc.client.wait(job))
    dc.release(placement)
    assert send(len(placement["assignments"]) - 1).json()["placements"] == [placement]
    assert dc.usage() == {}


def test_a_repeated_failover_does_not_fail_a_mended_server_again(site):
    dc, other, key = site(racks(2)), site(racks(2)), {"Idempotency-Key": unique()}
    job = dc.client.wait(dc.client.send_document(f"{dc.path}/failovers", {"servers": ["r0s0"]}, **key))
    dc.set_servers("up", "r0s0")
    as_yaml = dc.client.post(f"{dc.path}/failovers", content="state: down\nservers: [r0s0]", headers=key)
    assert (as_yaml.json(), dc.capacity()["servers"]["free"]) == (job, 2)
    elsewhere = dc.client.post(f"{other.path}/failovers", json={"servers": ["r0s0"]}, headers=key)
    problem(elsewhere, 422, "idempotency_key_reused")


def test_a_job_that_uses_all_its_time_reserves_its_best_answer(site):
    dc = site(small_racks())
    job = dc.submit(TANGLE, options={"time_limit_s": 1.5})
    cost = placement_of(dc.client.read(f"/v1/jobs/{job['id']}", wait=60))["cost"]
    assert cost["lower_bound"] < cost["hop_mbps"] == dc.capacity()["reserved_mbps"]["lan"]
    assert not cost["optimal"]


def test_cancelled_jobs_change_nothing_whether_queued_or_running(site):
    dc = site(small_racks())
    running, queued = start_endless(dc), submit_behind(dc)
    assert dc.client.read(f"/v1/jobs/{running['id']}", wait=0.05)["status"] == "running"
    problem(dc.client.delete(dc.path), 409, "in_use")
    cancelled = [cancel(dc.client, job) for job in (queued, running)]

    later = dc.place(clique(1))
    assert dc.jobs() == [later, *cancelled]
    assert [job["status"] for job in cancelled] == ["cancelled"] * 2
    assert (cancel(dc.client, running), len(dc.usage())) == (cancelled[1], 1)
    problem(dc.client.post(f"/v1/jobs/{later['id']}/cancel"), 409, "job_ended")


def test_a_release_cancels_the_changes_to_its_placement(site):
    dc = site(small_racks())
    placement = dc.hold(clique(2))
    path, request = f"/v1/placements/{placement['id']}/changes", {"applications": [TANGLE], "options": ENDLESS}
    changes = [dc.client.send_document(path, request) for _ in range(2)]
    solving(dc.client, changes[0])
    dc.release(placement)

    assert [dc.client.wait(job)["error"] for job in changes] == ["The placement was released."] * 2
    assert dc.place(clique(1), dry_run=True)["status"] == "succeeded"
    assert (dc.placements(), dc.usage()) == ([], {})
