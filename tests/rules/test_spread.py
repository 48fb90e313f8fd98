"""Spread across placements, and even spread, through the API."""

from collections import Counter

from app.jobs.solver_process.child import try_to_plan
from app.jobs.solver_process.messages import Task
from tests.support.documents import clique, racks, servers_of
from tests.support.site import moves_of, placement_of, problem, scale

EVEN = [{"by": "switch", "even": True}]


def member(most=1, by="switch", replicas=1, **more):
    return clique(replicas, spread=[{"by": by, "max": most, "group": "db"}], **more)


def by_rack(placement):
    return sorted(Counter(server[:2] for server in servers_of(placement).values()).values())


def test_a_group_counts_across_placements_until_they_are_released(rig_site):
    dc = rig_site(racks(3, 3))
    first, second = dc.hold(member()), dc.hold(member(2))
    assert servers_of(first)["node", 0][:2] != servers_of(second)["node", 0][:2]
    why = dc.place(member(2))["explanation"]
    assert ([cause["rule"] for cause in why["causes"]], why["verified"], "'db'" in why["summary"]) == (
        ["spread"],
        True,
        True,
    )
    assert dc.place(member(1, by="server"), dry_run=True)["status"] == "succeeded"
    dc.release(first)  # and its max with it
    assert dc.place(member(2, replicas=3))["status"] == "succeeded"


def test_a_stricter_member_cannot_join_a_group_that_already_passes_its_max(rig_site):
    dc = rig_site(racks(2, 1))
    dc.hold(member(2, replicas=2))
    assert "already have 2 in one switch" in dc.place(member(1))["explanation"]["summary"]


def test_the_ledger_refuses_a_plan_that_raced_another_member(rig, rig_site, monkeypatch):
    dc = rig_site(racks(2, 3))
    slow = dc.submit(member(servers=["r0s0", "r1s0"]))
    stale = try_to_plan(rig.db, Task(slow["id"], 0, 10**12), lambda *_: None)
    dc.hold(member(servers=["r0s1"]))
    send = rig.solver.send
    monkeypatch.setattr(
        rig.solver, "send", lambda _: (rig.solver.plans.append(stale), setattr(rig.solver, "send", send))
    )
    assert {account.name for account in stale.reservations[0].holdings} == {"r0s0"}
    assert servers_of(placement_of(dc.client.wait(slow))) == {("node", 0): "r1s0"}


def test_an_edit_that_would_put_members_in_one_zone_is_refused(rig_site):
    topology = racks(2)
    for server, zone in zip(topology["servers"], "ab", strict=True):
        server["attributes"] = {"zone": zone}
    dc = rig_site(topology)
    held = [dc.hold(member(by="zone"))["id"] for _ in range(2)]
    assert problem(dc.replace(racks(2, attributes={"zone": "a"})), 409, "in_use")["placements"] == held
    assert dc.replace(topology).status_code == 200


def test_members_of_several_placements_never_meet_between_moves(rig_site):
    dc = rig_site(racks(2, 2, 1))
    for here, there in (("r0s0", "r1s1"), ("r1s0", "r2s0")):
        dc.change(dc.hold(member(servers=[here])), applications=[member(servers=[here, there])])
    assert moves_of(dc.fail(servers=["r0s0", "r1s0"], state="maintenance")) == [("r1s0", "r2s0"), ("r0s0", "r1s1")]


def test_an_even_spread_survives_a_lost_rack_and_a_rebalance_evens_it_again(rig_site):
    dc = rig_site(racks(5, 5, 5))
    placement = dc.hold(clique(6, spread=EVEN))
    assert by_rack(placement) == [2, 2, 2]
    uneven = placement_of(dc.fail(switches=["r2"]))
    assert by_rack(uneven) == [3, 3]

    assert dc.replace(dc.topology).status_code == 200
    assert (dc.change(placement)["status"], dc.audit()["consistent"]) == ("succeeded", True)
    assert by_rack(placement_of(dc.scale(placement, 7, dry_run=True))) == [1, 3, 3]
    assert by_rack(placement_of(dc.fail(servers=[servers_of(uneven)["node", 0]], dry_run=True))) == [1, 2, 3]
    assert dc.rebalance(0)["moves"] == []
    assert by_rack(placement_of(dc.rebalance(1))) == [1, 2, 3]
    assert by_rack(placement_of(dc.rebalance(None))) == [2, 2, 2]


def test_a_full_rack_still_counts_toward_an_even_spread(rig_site):
    dc = rig_site(racks(3, 1))
    dc.hold(clique(1, servers=["r1s0"]))
    assert dc.place(clique(2, spread=EVEN))["status"] == "infeasible"
    assert dc.place(clique(2, spread=EVEN, avoid_servers=["r1s0"]))["status"] == "succeeded"


def test_a_new_even_spread_must_be_met(rig_site):
    dc = rig_site(racks(2, 2))
    refused = dc.change(dc.hold(clique(2)), applications=[clique(2, spread=EVEN)])
    assert [cause["max_moves"] for cause in refused["explanation"]["causes"]] == [1]


def test_an_automatic_shrink_keeps_an_even_spread_without_a_move(rig_site):
    dc = rig_site(racks(4, 4, 4))
    job = dc.change(dc.hold(clique(9, spread=EVEN)), scale=[scale(3)[0] | {"remove": "auto"}])
    assert (by_rack(placement_of(job)), {to for _, to in moves_of(job)}) == ([1, 1, 1], {None})
