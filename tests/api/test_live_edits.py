"""Editing a topology that has placements on it."""

from unittest.mock import ANY

import pytest

from tests.support.documents import application, clique, database, flow, link, pair, racks, with_san
from tests.support.site import faults_of, problem

TENANT = application(
    {"name": "db", "servers": ["r0s0"], "requires": {"ssd": True}, "resources": {"vcpu": 6}},
    {"name": "web", "servers": ["r1s0"]},
    traffic=[flow("web", "db", 300)],
    files=database()["files"],
    io=database()["io"],
)


def topology(*sizes, disk=500, san_mbps=1000, **edits):
    shape = {"attributes": {"ssd": True}, "resources": {"vcpu": 8}} | edits
    return with_san(racks(*(sizes or (2, 2)), **shape), mbps=san_mbps, disk=disk)


def backwards(network):
    turned = {key: value[::-1] for key, value in network.items() if isinstance(value, list)}
    return network | turned | {"links": [link(e["to"], e["from"], e["mbps"]) for e in turned["links"]]}


def test_an_equal_or_reordered_topology_leaves_usage_unchanged(site):
    dc = site(topology())
    placement, usage = dc.hold(TENANT), dc.usage()
    for document in (topology(), backwards(topology()) | {"san": backwards(topology()["san"])}):
        assert dc.replace(document).status_code == 200
        assert (dc.usage(), dc.read(placement)) == (usage, placement)
    assert dc.place(TENANT)["status"] == "infeasible"
    dc.release(placement)
    assert dc.usage() == {}


def test_added_racks_and_new_capacities_count_at_once(site):
    dc = site(topology())
    dc.hold(TENANT)
    assert dc.replace(topology(2, 1, 5, uplink=300, resources={"vcpu": 6}, disk=100)).status_code == 200
    assert dc.usage()["r0s0"] == {"vcpu": 0}
    assert dc.place(pair(1, ["r2s0"], ["r0s1"]))["status"] == "infeasible"
    assert dc.hold(clique(5))["cost"]["inter_switch_mbps"] == 0


@pytest.mark.parametrize(
    ("edited", "words"),
    [
        (topology(2, 0), "is in use and is missing"),
        (topology(spines=("other",)), "is in use and is missing"),
        (topology() | {"san": None}, "device 'disk' is in use"),
        (topology(uplink=299.999), "300 reserved of 299.999"),
        (topology(san_mbps=99), "100 reserved of 99"),
        (topology(disk=99), "100 reserved of 99"),
        (topology(resources={"vcpu": 5}), "6 reserved of 5"),
        (topology(resources={}), "no server has vcpu"),
        (topology(attributes={"ssd": False}), "'db' cannot run on 'r0s0'"),
    ],
)
def test_an_edit_that_undercuts_a_reservation_names_the_placement(site, edited, words):
    dc = site(topology())
    placement = dc.hold(TENANT)
    dc.hold(application({"name": "bystander", "servers": ["r0s1"]}))
    refusal = problem(dc.replace(edited), 409, "in_use")
    assert words in refusal["detail"]
    assert refusal["placements"] == [placement["id"]]
    assert dc.client.read(dc.path) == dc.topology


def test_states_move_nothing_and_show_in_the_document(site):
    dc = site(topology())
    placement, etag = dc.hold(TENANT), dc.client.get(dc.path).headers["ETag"]
    for field, element in [
        ("servers", {"name": "r0s0"}),
        ("switches", {"name": "core"}),
        ("switches", {"name": "fc"}),
        ("links", {"from": "core", "to": "r1"}),
    ]:
        dc.client.patch(dc.path, json={field: [element | {"state": "down"}]})
        stranded = [
            {name: assignment[name] for name in ("application", "component", "replica")}
            for assignment in placement["assignments"]
            if assignment["server"] == element.get("name")
        ]
        assert dc.read(placement) == placement | {"status": "degraded", "stranded": stranded, "updated_at": ANY}
        assert dc.replace(dc.client.read(dc.path)).status_code == 200
        assert dc.client.read("/v1/placements", topology=dc.name, status="degraded")["items"] != []
        dc.client.patch(dc.path, json={field: [element | {"state": "up"}]})
        assert dc.read(placement) == placement | {"updated_at": ANY}
    problem(dc.client.patch(dc.path, json={}, headers={"If-Match": etag}), 412, "precondition_failed")


def test_a_server_in_maintenance_keeps_what_it_has_and_takes_nothing_new(site):
    dc, sharer = site(racks(1, resources={"vcpu": 8})), clique(1, resources={"vcpu": 1})
    placement = dc.hold(sharer)
    dc.set_servers("maintenance", "r0s0")
    assert dc.read(placement) == placement
    assert dc.capacity()["servers"] == {"total": 1, "free": 0, "used": 0, "unavailable": 1}
    assert (dc.place(sharer)["status"], dc.scale(placement, 2)["status"]) == ("infeasible", "infeasible")


def test_one_unknown_name_keeps_every_state_from_being_set(site):
    dc = site(racks(2))
    changes = {"servers": [{"name": name, "state": "down"} for name in ("r0s0", "r9s9")]}
    assert list(faults_of(dc.client.patch(dc.path, json=changes))) == ["/servers/1/name"]
    assert dc.capacity()["servers"]["free"] == 2
