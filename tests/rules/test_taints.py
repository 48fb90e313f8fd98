"""Dedicated servers, through the API."""

from tests.support.documents import clique, racks, servers_of
from tests.support.site import moves_of, placement_of, problem, scale


def tainted(topology, **taints):
    servers = [server | {"taints": taints.get(server["name"], [])} for server in topology["servers"]]
    return topology | {"servers": servers}


def remedies(job):
    why = job["explanation"]
    return job["status"], why["verified"], [(cause["rule"], cause["add"]) for cause in why["causes"]]


def test_a_server_takes_only_what_tolerates_all_its_taints(rig_site):
    dc = rig_site(tainted(racks(2), r0s0=["gpu", "team", "lab"], r0s1=["gpu", "team"]))
    assert remedies(dc.place(clique(1, tolerates=["gpu"]))) == ("infeasible", True, [("taints", ["team"])])
    assert remedies(dc.place(clique(1, tolerates=["GPU", "team"])))[2] == [("taints", ["gpu"])]
    assert servers_of(dc.hold(clique(1, tolerates=["team", "gpu", "other"]))) == {("node", 0): "r0s1"}


def test_a_shortage_names_only_the_taints_in_the_way(rig_site):
    dc = rig_site(tainted(racks(4), r0s0=["a"], r0s1=["b"], r0s2=["b"]))
    assert remedies(dc.place(clique(3))) == ("infeasible", True, [("taints", ["b"])])


def test_a_new_taint_evicts_nothing_and_keeps_out_new_replicas(rig_site):
    topology = racks(1, 1, resources={"cpu": 4})
    dc = rig_site(topology)
    held = dc.hold(clique(2, resources={"cpu": 1}))
    (home,) = set(servers_of(held).values())
    assert dc.replace(tainted(topology, **{home: ["reserved"]})).status_code == 200
    assert (dc.rebalance(max_moves=None)["moves"], dc.fail()["moves"]) == ([], [])
    grown = servers_of(placement_of(dc.change(held, scale=scale(3))))
    assert [grown["node", replica] == home for replica in range(3)] == [True, True, False]


def test_a_failover_does_not_use_a_tainted_server(rig_site):
    dc = rig_site(tainted(racks(3, 1), r0s2=["gpu"]))
    dc.hold(clique(2))
    assert moves_of(dc.fail(servers=["r0s0"])) == [("r0s0", "r1s0")]
    assert remedies(dc.fail(servers=["r1s0"])) == ("infeasible", True, [("taints", ["gpu"])])


def test_an_even_spread_does_not_count_racks_that_it_cannot_enter(rig_site):
    dc = rig_site(tainted(racks(2, 2, 1), r2s0=["gpu"]))
    assert dc.place(clique(3, spread=[{"by": "switch", "even": True}]))["status"] == "succeeded"


def test_taints_are_a_list_of_text(rig_site):
    dc = rig_site(racks(1))
    refused = problem(dc.replace(tainted(racks(1), r0s0="gpu")), 422, "invalid_input")
    assert [error["pointer"] for error in refused["errors"]] == ["/servers/0/taints"]
