"""Defragmentation, and the order of its moves."""

from tests.support.documents import pair, racks, servers_of
from tests.support.site import moves_of


def scattered(dc, *ends):
    """Pairs that were put on these servers, and may now run anywhere."""
    held = [dc.hold(pair(mbps, [one], [other])) for mbps, one, other in ends]
    for placement, (mbps, _, _) in zip(held, ends, strict=True):
        dc.change(placement, applications=[pair(mbps)])
    return dc.placements()


def cost(dc):
    return dc.capacity()["reserved_mbps"]["lan"]


def occupied(dc):
    return {server for placement in dc.placements() for server in servers_of(placement).values()}


def test_the_budget_goes_to_the_largest_saving(site):
    dc = site(racks(3, 3))
    light, heavy = before = scattered(dc, (10, "r0s0", "r1s0"), (100, "r0s1", "r1s1"))
    preview = dc.rebalance(1, dry_run=True)
    assert ([p["id"] for p in preview["placements"]], dc.placements()) == ([heavy["id"]], before)
    assert dc.rebalance(0)["moves"] == []

    job = dc.rebalance(1)
    assert ([move["placement"] for move in job["moves"]], cost(dc)) == ([heavy["id"]], 200 + 40)
    assert (servers_of(dc.read(light)), [dc.read(heavy)]) == (servers_of(light), job["placements"])


def test_what_cannot_be_improved_is_left_alone(site):
    dc = site(racks(3, 3))
    assert dc.rebalance(None)["status"] == "succeeded"
    before = scattered(dc, (10, "r0s0", "r0s2"), (10, "r1s1", "r1s2"))
    job = dc.rebalance(None)
    assert (job["status"], job["moves"], job["placements"], dc.placements()) == ("succeeded", [], [], before)


def test_a_move_waits_for_the_one_that_empties_its_server(site):
    dc = site(racks(2, 3))
    first, second = scattered(dc, (10, "r0s0", "r1s0"), (10, "r0s1", "r1s1"))
    dc.change(first, applications=[pair(10, ["r0s0"])])
    dc.change(second, applications=[pair(10, ["r0s1", "r1s2"], ["r1s1"])])
    job = dc.rebalance(2)
    assert moves_of(job) == [("r0s1", "r1s2"), ("r1s0", "r0s1")]
    assert ([move["swap"] for move in job["moves"]], cost(dc)) == ([False, False], 40)


def test_a_swap_is_flagged_and_applied_whole(site):
    dc = site(racks(2, 2))
    scattered(dc, (10, "r0s0", "r1s0"), (10, "r0s1", "r1s1"))
    assert dc.rebalance(1)["moves"] == []
    job = dc.rebalance(2)
    first, second = moves_of(job)
    assert (first, [move["swap"] for move in job["moves"]]) == (second[::-1], [True, False])
    assert (cost(dc), len(occupied(dc))) == (40, 4)


def test_a_release_during_the_solve_undoes_all_of_its_plan(rig, rig_site):
    dc = rig_site(racks(2, 2))
    kept, released = scattered(dc, (10, "r0s0", "r1s0"), (10, "r0s1", "r1s1"))
    rig.before_commit(lambda plan: dc.release(released))
    job = dc.rebalance(2)
    assert [move["placement"] for move in job["moves"]] == [kept["id"]]
    assert (dc.placements(), cost(dc)) == (job["placements"], 20)
