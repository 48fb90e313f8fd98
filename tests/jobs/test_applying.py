import pytest

from tests.support.documents import clique, hosts_of, pair, racks, with_link, with_server, without_server
from tests.support.site import moves_of, placement_of, problem, scale


def plan_of(job):
    return moves_of(job), [(p["assignments"], p["link_loads"], p["cost"]) for p in job["placements"]]


PREVIEWS = {
    "place": lambda dc, held, **more: dc.place(clique(2), name="new", labels={"a": "b"}, **more),
    "change": lambda dc, held, **more: dc.change(held, applications=[clique(3)], **more),
    "failover": lambda dc, held, **more: dc.fail(servers=["r0s0"], **more),
    "rebalance": lambda dc, held, **more: dc.rebalance(1, **more),
}


@pytest.mark.parametrize("staged", [False, True])
@pytest.mark.parametrize("kind", PREVIEWS)
def test_exactly_the_plan_is_reserved_once(rig_site, kind, staged):
    dc = rig_site(racks(3, 3))
    held = placement_of(dc.adopt(clique(2), "r0s0", "r1s0"))
    preview = PREVIEWS[kind](dc, held, dry_run=True, staged=staged)
    assert dc.placements() == [held]
    job = dc.apply(preview)
    assert (job["kind"], job["applies"], plan_of(job)) == (kind, preview["id"], plan_of(preview))
    assert placement_of(job) in dc.placements()
    assert placement_of(job)["pending"] == (job["id"] if staged else None)
    assert dc.capacity()["servers"]["unavailable"] == (kind == "failover")
    assert dc.apply(preview) == job


def test_an_applied_stage_still_makes_before_it_breaks(rig_site):
    dc = rig_site(racks(3))
    held = placement_of(dc.adopt(clique(1), "r0s0"))
    renamed = {"name": "app", "components": [{"name": "successor"}]}
    preview = dc.change(held, applications=[renamed], dry_run=True, staged=True)
    assert [move["to"] is None for move in dc.apply(preview)["moves"]] == [False, True]


SPOILERS = {
    "taken": lambda dc: dc.adopt(clique(1), "r0s0"),
    "down": lambda dc: dc.set_servers("down", "r0s0"),
    "maintenance": lambda dc: dc.set_servers("maintenance", "r0s0"),
    "tainted": lambda dc: dc.replace(with_server(dc.topology, "r0s0", taints=["x"])),
    "removed": lambda dc: dc.replace(without_server(dc.topology, "r0s0")),
    "narrowed": lambda dc: dc.replace(with_link(dc.topology, "r0s0", mbps=1)),
    "switch down": lambda dc: dc.fail(switches=["r0"]),
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_plan_that_no_longer_fits_fails_although_another_would(rig_site, spoil):
    dc = rig_site(racks(2, 3))
    preview = dc.place(pair(), dry_run=True)
    assert sorted(hosts_of(placement_of(preview))) == ["r0s0", "r0s1"]
    spoil(dc)
    before, job = dc.usage(), dc.apply(preview)
    assert (job["status"], dc.usage()) == ("failed", before) and "no longer fits" in job["error"]


def test_a_failover_that_fails_to_apply_records_no_failure(rig_site):
    dc = rig_site(racks(4))
    held = placement_of(dc.adopt(clique(2), "r0s0", "r0s1"))
    preview = dc.fail(servers=["r0s0"], dry_run=True)
    dc.change(held, scale=scale(1))
    assert (dc.apply(preview)["status"], dc.capacity()["servers"]["unavailable"]) == ("failed", 0)


def test_only_a_dry_run_that_succeeded_can_be_applied(rig_site):
    dc = rig_site(racks(1))
    for job in (dc.place(clique(2), dry_run=True), dc.place(clique(1)), dc.submit(clique(1), dry_run=True)):
        problem(dc.client.post(f"/v1/jobs/{job['id']}/apply"), 409, "not_applicable")
