"""Which replicas go when a component shrinks."""

import pytest

from tests.support.documents import application, clique, flow, racks, servers_of
from tests.support.site import faults_of, moves_of, placement_of, scale


def removing(replicas, remove):
    return [scale(replicas)[0] | {"remove": remove}]


def numbers(job):
    return [replica for component, replica in servers_of(placement_of(job)) if component == "node"]


def test_the_others_keep_their_numbers_and_growth_fills_the_lowest_gaps(rig_site):
    dc = rig_site(racks(6))
    placement = dc.hold(clique(5))
    job = dc.change(placement, scale=removing(2, [3, 0, 1]))
    assert servers_of(dc.read(placement)).items() < servers_of(placement).items()
    assert (numbers(job), [move["replica"] for move in job["moves"]]) == ([2, 4], [0, 1, 3])
    assert numbers(dc.fail(servers=[servers_of(placement)["node", 4]])) == [2, 4]
    assert numbers(dc.scale(placement, 3)) == [0, 2, 4]
    assert numbers(dc.change(placement, applications=[clique(2)])) == [0, 2]
    assert numbers(dc.scale(placement, 4)) == [0, 1, 2, 3]


def test_a_ring_closes_over_a_gap(rig_site):
    dc = rig_site(racks(4))
    placement = dc.hold(
        application({"name": "node", "replicas": 4}, traffic=[flow("node", "node", 1, pattern="ring")])
    )
    dc.change(placement, scale=removing(3, [1]))
    flows = dc.client.read(f"/v1/placements/{placement['id']}/routes")["items"]
    assert [(each["from"]["replica"], each["to"]["replica"]) for each in flows] == [(0, 2), (2, 3), (3, 0)]


@pytest.mark.parametrize(
    ("replicas", "remove", "place"),
    [(2, [7], "/0"), (1, [0, 0], "/1"), (2, [0, 1], ""), (4, [0], ""), (2, "first", ""), (2, [-1], "/0")],
)
def test_a_wrong_removal_is_refused_at_its_place(rig_site, replicas, remove, place):
    dc = rig_site(racks(4))
    path = f"/v1/placements/{dc.hold(clique(3))['id']}/changes"
    assert list(faults_of(dc.client.post(path, json={"scale": removing(replicas, remove)}))) == [
        f"/scale/0/remove{place}"
    ]


def test_auto_takes_the_stranded_first_and_then_the_dearest(rig_site):
    dc = rig_site(racks(4, 1))
    placement = dc.hold(clique(5))
    dc.set_servers("down", "r0s1")
    job = dc.change(placement, scale=removing(3, "auto"))
    assert sorted(moves_of(job)) == [("r0s1", None), ("r1s0", None)]
    assert [placement_of(job)[field] for field in ("status", "stranded")] == ["active", []]
    assert (placement_of(job)["cost"]["hop_mbps"], placement_of(job)["cost"]["optimal"]) == (120, True)


def test_auto_among_too_many_choices_keeps_whole_racks_and_claims_no_proof(rig_site):
    dc = rig_site(racks(*[4] * 9, uplink=10**5))
    job = dc.change(dc.hold(clique(36), options={"gap": 1}), scale=removing(8, "auto"))
    assert len({server[:2] for server in servers_of(placement_of(job)).values()}) == 2
    assert not placement_of(job)["cost"]["optimal"]


@pytest.mark.parametrize(("each", "left"), [(4, 3), (7, 4)])
def test_auto_keeps_paired_replicas_together_among_thousands_of_choices(rig_site, each, left):
    dc = rig_site(racks(*[each + 1] * 3))
    databases = {"name": "db", "replicas": 3, "spread": [{"by": "switch", "max": 1}]}
    traffic = [flow("node", "db", 10, pattern="paired", max_hops=2)]
    placement = dc.hold(application({"name": "node", "replicas": 3 * each}, databases, traffic=traffic))
    job = dc.change(placement, scale=removing(3 * left, "auto"), options={"time_limit_s": 2})
    assert (placement_of(job)["cost"]["hop_mbps"], {to for _, to in moves_of(job)}) == (60 * left, {None})


def test_a_number_is_not_taken_for_a_misspelt_auto(rig_site):
    dc = rig_site(racks(2))
    refused = dc.client.post(f"/v1/placements/{dc.hold(clique(2))['id']}/changes", json={"scale": removing(1, 0)})
    assert faults_of(refused) == {"/scale/0/remove": "must be a list of replica numbers, or 'auto'"}
