from tests.support.documents import clique, gpus, hosts_of, racks
from tests.support.site import moves_of, placement_of


def scattered(rig_site, *counts):
    """Each server of 8 GPUs runs so many instances of one."""
    dc = rig_site(racks(len(counts), resources={"gpu": 8}))
    for number, count in enumerate(counts):
        placement_of(dc.adopt(gpus(1, count), *[f"r0s{number}"] * count))
    return dc


def test_a_refusal_says_when_moves_would_help_and_the_fewest_are_made(rig_site):
    dc = scattered(rig_site, 3, 2, 3, 3)
    for budget in (0, 1):
        refused = dc.place(gpus(8), max_moves=budget)
        assert (refused["status"], refused["explanation"]["causes"][-1]["max_moves"]) == ("infeasible", 2)
    job = dc.place(gpus(8), max_moves=5)
    new, moved_aside = job["placements"]
    assert hosts_of(new) == ["r0s1"] and "r0s1" not in hosts_of(moved_aside)
    assert [origin for origin, _ in moves_of(job)] == ["r0s1", "r0s1", None]


def test_nothing_moves_where_there_is_room_even_to_lower_the_cost(rig_site):
    dc = rig_site(racks(2, 2))
    for server in ("r0s0", "r1s0"):
        dc.adopt(clique(1), server)
    job = dc.place(clique(2), max_moves=None)
    assert ([origin for origin, _ in moves_of(job)], placement_of(job)["cost"]["hop_mbps"]) == ([None] * 2, 80)


def test_an_assigned_server_is_cleared(rig_site):
    dc = scattered(rig_site, 1, 3)
    assert moves_of(dc.adopt(gpus(8), "r0s1", max_moves=3)) == [("r0s1", "r0s0")] * 3 + [(None, "r0s1")]


def test_a_full_site_gets_no_hint(rig_site):
    refused = scattered(rig_site, 5, 5).place(gpus(8), max_moves=9)
    assert refused["status"] == "infeasible"
    assert "moves" not in [cause["kind"] for cause in refused["explanation"]["causes"]]


def test_a_degraded_placement_is_not_searched_so_nothing_is_proved(rig_site):
    dc = rig_site(racks(3, resources={"gpu": 8}))
    dc.adopt(gpus(1, 3), "r0s0", "r0s1", "r0s2")
    dc.set_servers("down", "r0s2")
    assert dc.place(gpus(8), max_moves=1)["status"] == "timed_out"


def test_staged_moves_make_no_room(rig_site):
    refused = scattered(rig_site, 1, 1).place(gpus(8), max_moves=1, staged=True)
    assert refused["status"] == "infeasible" and "frees nothing" in refused["explanation"]["summary"]


def test_on_a_larger_site_the_fewest_moves_are_found_and_fewer_are_ruled_out(rig_site):
    dc = rig_site(racks(40, resources={"gpu": 8}))
    servers = [f"r0s{number}" for number in range(40) for _ in range(2 if number in (7, 33) else 4)]
    dc.adopt(gpus(1, len(servers)), *servers)
    refused = dc.place(gpus(8, replicas=2), max_moves=3)
    assert (refused["status"], refused["explanation"]["causes"][-1]["max_moves"]) == ("infeasible", 4)
    job = dc.place(gpus(8, replicas=2), max_moves=None, options={"patience_s": 0.1})
    assert (sorted(hosts_of(job["placements"][0])), len(job["moves"])) == (["r0s33", "r0s7"], 4 + 2)
