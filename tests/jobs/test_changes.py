"""Dynamic assignment."""

from tests.support.documents import clique, flow, racks, servers_of
from tests.support.site import moves_of, placement_of


def test_growing_leaves_running_instances_where_they_are(site):
    dc = site(racks(3, 3))
    placement = dc.hold(clique(2))
    preview = dc.scale(placement, 3, dry_run=True)
    assert dc.read(placement) == placement

    job = dc.scale(placement, 3)
    grown = placement_of(job)
    assert servers_of(placement).items() < servers_of(grown).items()
    assert moves_of(job) == moves_of(preview) == [(None, servers_of(grown)["node", 2])]
    assert (job["kind"], grown["cost"]["inter_switch_mbps"], dc.placements()) == ("change", 0, [grown])


def test_on_a_full_site_old_and_new_are_not_counted_together(site):
    dc = site(racks(2, 2, nic=30, uplink=40))
    placement = dc.hold(clique(4, mbps=10))
    assert {row["remaining_mbps"] for row in dc.rows("links")} == {0}

    lighter = dc.change(placement, applications=[clique(4, mbps=9)])
    assert (lighter["status"], lighter["moves"], dc.usage()["r0", "core"]) == ("succeeded", [], 36)
    assert moves_of(dc.scale(placement, 3)) == [(servers_of(placement)["node", 3], None)]
    assert dc.capacity()["servers"]["free"] == 1


def test_a_refused_change_leaves_everything_as_it_was(site):
    dc = site(racks(2, 2))
    placement, usage = dc.hold(clique(3)), dc.usage()
    for request in (clique(5), clique(3, mbps=600)):
        assert dc.change(placement, applications=[request], max_moves=None)["status"] == "infeasible"
        assert (dc.read(placement), dc.usage()) == (placement, usage)


def test_the_budget_of_moves_is_kept(site):
    dc = site(racks(2, 3, uplink=10))
    placement = dc.hold(clique(2, servers=["r0s0", "r0s1"]))
    refused = dc.change(placement, applications=[clique(3)], max_moves=1)
    assert refused["status"] == "infeasible"
    assert [(c["kind"], c["max_moves"]) for c in refused["explanation"]["causes"]] == [("moves", 2)]

    job = dc.change(placement, applications=[clique(3)], max_moves=2)
    assert [origin for origin, _ in moves_of(job)] == [*servers_of(placement).values(), None]
    assert set(servers_of(placement_of(job)).values()) == {"r1s0", "r1s1", "r1s2"}


def test_free_migration_moves_only_what_lowers_the_cost(site):
    dc = site(racks(3, 3))
    placement = dc.hold(clique(3, servers=["r0s0", "r0s1", "r1s0"]))
    assert moves_of(dc.change(placement, applications=[clique(3)], max_moves=None)) == [("r1s0", "r0s2")]


def test_an_instance_that_no_longer_suits_its_server_moves_outside_the_budget(site):
    topology = racks(2)
    topology["servers"][1]["attributes"] = {"gpu": True}
    dc = site(topology)
    placement = dc.hold(clique(1, servers=["r0s0"]))
    assert moves_of(dc.change(placement, applications=[clique(1, requires={"gpu": True})])) == [("r0s0", "r0s1")]


def test_applications_are_added_and_dropped(site):
    dc, between = site(racks(4)), flow("node", "node", 5, from_application="app", to_application="more")
    placement = dc.hold(clique(2))
    both = dc.change(placement, applications=[clique(2), clique(1, name="more")], traffic=[between])
    assert placement_of(both)["cost"]["hop_mbps"] == 40 + 20
    assert placement_of(dc.scale(placement, 1))["cost"]["hop_mbps"] == 10

    job = dc.change(placement, applications=[clique(1, name="more")])
    assert [(move["application"], move["to"]) for move in job["moves"]] == [("app", None)]
    assert list(dc.usage()) == [both["moves"][0]["to"]]


def test_a_placement_scales_to_nothing_and_back(site):
    dc = site(racks(2))
    placement = dc.hold(clique(2))
    assert (placement_of(dc.scale(placement, 0))["assignments"], dc.usage()) == ([], {})
    assert dc.rebalance(1)["status"] == "succeeded"
    assert dc.replace(racks(3)).status_code == 200
    assert placement_of(dc.scale(placement, 3))["cost"]["hop_mbps"] == 120
