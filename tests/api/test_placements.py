"""Placing, reading and releasing, and what the topology has left."""

import pytest

from tests.support.documents import application, clique, flow, link, pair, racks, servers_of, unique
from tests.support.site import faults_of, moves_of, placement_of, problem

ACROSS = pair(100, ["r0s0"], ["r1s0"])


def test_a_placement_is_reserved_until_it_is_released(site):
    dc = site(racks(2, 2))
    response = dc.client.post("/v1/placements", json=dc.request(ACROSS))
    assert (response.status_code, response.json()["status"]) == (202, "queued")
    job = dc.client.wait(dc.client.read(response.headers["Location"]))
    placement = placement_of(job)

    assert (job["kind"], moves_of(job)) == ("place", [(None, "r0s0"), (None, "r1s0")])
    assert dc.placements() == [dc.read(placement)] == [placement]
    assert placement["cost"] == {
        "hop_mbps": 400,
        "inter_switch_mbps": 200,
        "mean_hops": 4,
        "lower_bound": 400,
        "optimal": True,
    }
    assert placement["link_loads"] == [
        {"network": "lan", **link(one, other, 100), "remaining_mbps": 900}
        for one, other in (("core", "r1"), ("r0", "core"), ("r0s0", "r0"), ("r1", "r1s0"))
    ]
    assert dc.capacity() == {
        "servers": {"total": 4, "free": 2, "used": 2, "unavailable": 0},
        "reserved_mbps": {"lan": 400, "san": 0},
    }
    assert dc.place(ACROSS)["status"] == "infeasible"
    assert problem(dc.client.delete(dc.path), 409, "in_use")["placements"] == [placement["id"]]

    dc.release(placement)
    assert (dc.usage(), dc.placements()) == ({}, [])
    problem(dc.client.delete(f"/v1/placements/{placement['id']}"), 404, "not_found")
    assert dc.client.delete(dc.path).status_code == 204


def test_a_dry_run_answers_and_reserves_nothing(site):
    dc = site(racks(2, 2))
    placement = dc.hold(ACROSS, dry_run=True)
    assert (placement["id"], placement["cost"]["hop_mbps"]) == (None, 400)
    assert (dc.usage(), dc.placements()) == ({}, [])


def test_several_applications_are_placed_all_or_none(site):
    dc = site(racks(2, 2))
    refused = dc.place(clique(2, name="one"), clique(3, name="other"))
    assert (refused["status"], refused["placements"], dc.usage()) == ("infeasible", [], {})
    assert [(cause["kind"], cause["short_by"]) for cause in refused["explanation"]["causes"]] == [
        ("server_count", 1)
    ]

    between = flow("node", "node", 1, from_application="one", to_application="other")
    placement = dc.hold(clique(2, name="one"), clique(2, name="other"), traffic=[between])
    assert placement["cost"]["hop_mbps"] == 2 * (2 * 10 * 2) + 4 * 1 * 4


def test_a_placement_keeps_its_own_copy_of_a_stored_application(site):
    dc, name = site(racks(5)), unique()
    dc.client.send_document("/v1/applications", clique(2, name=name))
    first = dc.hold(name)
    dc.client.put(f"/v1/applications/{name}", json=clique(3, name=name))
    second = dc.hold(name)
    dc.client.delete(f"/v1/applications/{name}")
    assert [dc.read(p)["applications"] for p in (first, second)] == [[clique(n, name=name)] for n in (2, 3)]


def test_routes_share_equal_paths_evenly(site):
    dc = site(racks(1, 1, spines=("x", "y")))
    (route,) = dc.client.read(f"/v1/placements/{dc.hold(ACROSS)['id']}/routes")["items"]
    assert (route["from"]["node"], route["to"]["node"], route["mbps"]) == ("r0s0", "r1s0", 100)
    assert sorted((path["nodes"], path["mbps"]) for path in route["paths"]) == [
        (["r0s0", "r0", spine, "r1", "r1s0"], 50) for spine in "xy"
    ]


def test_headroom_names_the_link_that_fills_first(site):
    dc = site(racks(2, 2, uplink=400))
    placement = dc.hold(ACROSS)
    dc.hold(pair(50, ["r0s1"], ["r1s1"]))
    headroom = dc.client.read(f"/v1/placements/{placement['id']}/headroom")
    assert (headroom["factor"], headroom["link"]["remaining_mbps"]) == (3.5, 250)
    busiest = dc.client.read(f"{dc.path}/headroom", limit=2)["links"]
    assert {(row["from"], row["to"], row["utilisation"]) for row in busiest} == {
        ("r0", "core", 0.375),
        ("core", "r1", 0.375),
    }


def test_every_list_is_the_same_page_by_page(site):
    dc = site(racks(7))
    held = [dc.hold(clique(size)) for size in (3, 2, 2)]
    for path, filters, count in [
        ("/v1/placements", {"topology": dc.name}, 3),
        ("/v1/jobs", {"topology": dc.name, "status": "succeeded"}, 3),
        (f"/v1/placements/{held[0]['id']}/routes", {}, 6),
        (f"{dc.path}/capacity/servers", {}, 7),
        (f"{dc.path}/capacity/links", {}, 16),
    ]:
        pages = [dc.client.read(path, limit=2, **filters)]
        while pages[-1]["next"]:
            pages.append(dc.client.read(path, limit=2, cursor=pages[-1]["next"], **filters))
        whole = dc.client.read(path, **filters)["items"]
        assert (len(whole), len(pages)) == (count, (count + 1) // 2)
        assert [item for page in pages for item in page["items"]] == whole
    assert dc.client.read("/v1/jobs", topology=dc.name, status="failed") == {"items": [], "next": None}


@pytest.mark.parametrize("formulation", ["lin1", "lin2"])
def test_the_tree_formulations_refuse_another_lan(site, formulation):
    dc = site(racks(1, 1, spines=("x", "y")))
    response = dc.client.post("/v1/placements", json=dc.request(ACROSS, options={"formulation": formulation}))
    assert "needs a LAN that is a tree" in faults_of(response, "not_a_tree")["/options/formulation"]
    assert dc.jobs() == []


def test_requests_of_30_and_50_cores_fit_53_and_31_in_every_order(site):
    for order in (1, -1):
        topology = racks(2, resources={"cores": 64})
        dc = site(topology | {"servers": topology["servers"][::order]})
        taken = ({"name": s, "servers": [s], "resources": {"cores": n}} for s, n in (("r0s0", 11), ("r0s1", 33)))
        dc.hold(application(*taken))
        small, large = ({"name": f"c{cores}", "resources": {"cores": cores}} for cores in (30, 50))
        for components in ([small, large], [large, small]):
            together = dc.hold(application(*components), dry_run=True)
            assert servers_of(together) == {("c30", 0): "r0s1", ("c50", 0): "r0s0"}
            for placement in [dc.hold(application(component)) for component in components]:
                dc.release(placement)


@pytest.mark.parametrize("backend", ["auto", "scip", "cp_sat"])
def test_bandwidth_is_exact(site, backend):
    options = {} if backend == "auto" else {"backend": backend, "formulation": "lin1"}
    dc = site(racks(3, 3, uplink=0.3))
    for slot, mbps in enumerate((0.1, 0.2)):
        last = dc.hold(pair(mbps, [f"r0s{slot}"], [f"r1s{slot}"]), options=options)
    assert (dc.usage()["r0", "core"], last["link_loads"][0]["remaining_mbps"]) == (0.3, 0)
    assert dc.place(pair(0.0001, ["r0s2"]), options=options)["status"] == "infeasible"

    dc = site(racks(1, 1, uplink=100_000, nic=200_000))
    assert dc.place(pair(100_000.001), options=options)["status"] == "infeasible"
    assert dc.hold(pair(100_000), options=options)["cost"]["hop_mbps"] == 400_000
    assert "limit" in faults_of(dc.client.post("/v1/placements", json=dc.request(pair(1e30)))).popitem()[1]


def test_similar_and_odd_names_stay_distinct(site):
    names = ["s1", "s10", "S1", "s1 ", "s_", "s%", 'o\'b "x"; --', "a/b", "сервер", "é", "e\u0301", "🦊" * 255]
    topology = {
        "name": unique("東京 'dc' %"),
        "switches": [{"name": "🐙" * 255}],
        "servers": [{"name": name} for name in names],
        "links": [link(name, "🐙" * 255, 1000) for name in names],
    }
    dc = site(topology)
    components = ({"name": name, "avoid_servers": ["s10"]} for name in names[1:])
    placement = dc.hold(application(*components, traffic=[flow(name, "S1", 1) for name in names[3:]]))
    assert {component for component, _ in servers_of(placement)} == set(names[1:])
    assert [row["name"] for row in dc.rows("servers") if not row["used"]] == ["s10"]

    assert dc.fail(servers=["s10"])["placements"] == []
    assert dc.read(placement) == placement
    assert dc.fail(servers=["s1"])["placements"][0]["status"] == "degraded"
    assert [row["name"] for row in dc.rows("servers") if row["state"] == "down"] == ["s1", "s10"]
