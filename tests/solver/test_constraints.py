"""Each constraint, just met and just broken, on every model and backend. The answers are derived by hand."""

import pytest

from tests.support.documents import application, clique, flow, link, racks
from tests.support.solving import AUTO, PRINTED, cost_of, solved

pytestmark = pytest.mark.parametrize("method", [AUTO, *PRINTED], ids="-".join)


def pair(*flows, **more):
    return application({"name": "a"}, {"name": "b"}, traffic=list(flows), **more)


def with_san(topology, edge=100, device=100, capacity_gb=10):
    servers = [link(server["name"], "edge", 100) for server in topology["servers"]]
    return topology | {
        "san": {
            "switches": [{"name": "edge"}, {"name": "fc-core"}],
            "devices": [{"name": name, "capacity_gb": capacity_gb} for name in ("d1", "d2")],
            "links": [
                *servers,
                link("edge", "fc-core", edge),
                link("d1", "fc-core", device),
                link("d2", "fc-core", device),
            ],
        }
    }


def test_a_split_clique_pays_four_hops_across_the_cut(method):
    # Two ordered pairs stay in a rack and four cross.
    result = solved(racks(2, 2), clique(3, mbps=10), method)
    assert (cost_of(result), result.bound) == (2 * 20 + 4 * 40, 200_000)


def test_an_uplink_limits_the_cut(method):
    assert solved(racks(2, 2, uplink=20), clique(3), method).status == "succeeded"
    assert solved(racks(2, 2, uplink=19.999), clique(3), method).status == "infeasible"


def test_each_direction_of_a_link_has_its_own_capacity(method):
    topology = racks(1, 1)
    topology["links"][-1] = link("r1", "core", 5, reverse_mbps=50)
    result = solved(topology, pair(flow("a", "b", 50), flow("b", "a", 5)), method)
    assert result.answer.layout.servers.tolist() == [0, 1]
    assert solved(topology, pair(flow("a", "b", 50), flow("b", "a", 6)), method).status == "infeasible"


def test_amounts_are_exact_decimals(method):
    assert cost_of(solved(racks(1, 1, uplink=0.3), pair(flow("a", "b", 0.1), flow("a", "b", 0.2)), method)) == 1.2
    wide = racks(1, 1, uplink=100_000, nic=10**6)
    assert solved(wide, pair(flow("a", "b", 100_000.001), flow("b", "a", 1)), method).status == "infeasible"


def test_one_thousandth_too_much_is_seen_at_the_largest_capacities(method):
    wide = racks(1, 1, uplink=900_000_000, nic=10**9)
    assert (
        solved(wide, pair(flow("a", "b", 900_000_000.001), flow("b", "a", 0.001)), method).status == "infeasible"
    )


def test_a_server_beside_the_rack_switches_is_three_hops_from_a_rack(method):
    topology = racks(1)
    topology["servers"].append({"name": "high"})
    topology["links"].append(link("high", "core", 1000))
    assert cost_of(solved(topology, pair(flow("a", "b", 10)), method)) == 30


def test_instances_on_one_server_use_no_link(method):
    topology = racks(2, resources={"cpu": 4})
    assert cost_of(solved(topology, clique(2, resources={"cpu": 2}), method)) == 0
    assert cost_of(solved(topology, clique(2, resources={"cpu": 2.001}), method)) == 40


def test_a_whole_server_is_not_shared(method):
    mixed = application({"name": "a"}, {"name": "b", "resources": {"cpu": 0}})
    assert solved(racks(1, resources={"cpu": 4}), mixed, method).status == "infeasible"


@pytest.mark.parametrize("order", [(30, 50), (50, 30)])
def test_packing_does_not_depend_on_the_order(method, order):
    topology = racks(2)
    for server, cores in zip(topology["servers"], (53, 31), strict=True):
        server["resources"] = {"cores": cores}
    wanted = application(*({"name": f"c{cores}", "resources": {"cores": cores}} for cores in order))
    assert solved(topology, wanted, method).answer.layout.servers.tolist() == [int(cores == 30) for cores in order]


def test_io_must_fit_the_edge_switch_and_the_device(method):
    files = [{"name": "f", "device": "d1"}]
    wanted = pair(files=files, io=[{"component": name, "file": "f", "read_mbps": 30} for name in "ab"])
    assert solved(with_san(racks(2), edge=60, device=60), wanted, method).status == "succeeded"
    assert solved(with_san(racks(2), edge=59), wanted, method).status == "infeasible"
    assert solved(with_san(racks(2), device=59), wanted, method).status == "infeasible"


def test_files_are_placed_within_space_and_links(method):
    io = [{"component": "a", "file": "f", "write_mbps": 30}, {"component": "b", "file": "g", "write_mbps": 30}]
    wanted = pair(
        files=[{"name": "f", "size_gb": 6}, {"name": "g", "size_gb": 1}, {"name": "h", "size_gb": 9}], io=io
    )
    f, g, h = solved(with_san(racks(2), device=30), wanted, method).answer.layout.devices.tolist()
    assert f != g == h
    assert solved(with_san(racks(2), device=30, capacity_gb=9), wanted, method).status == "infeasible"


def test_spread_outranks_distance(method):
    assert cost_of(solved(racks(2, 2), clique(2, spread=[{"by": "switch", "max": 1}]), method)) == 80
    assert solved(racks(2, 2), clique(3, spread=[{"by": "switch", "max": 1}]), method).status == "infeasible"


def test_servers_can_be_required_and_avoided(method):
    wanted = application({"name": "a", "servers": ["r0s0"]}, {"name": "b", "avoid_servers": ["r0s1", "r1s0"]})
    assert solved(racks(2, 2), wanted, method).answer.layout.servers.tolist() == [0, 3]


def test_max_hops_keeps_a_light_flow_close(method):
    trio = application(
        *({"name": name} for name in "abc"), traffic=[flow("a", "b", 100), flow("b", "c", 1, max_hops=2)]
    )
    assert cost_of(solved(racks(2, 2), trio, method)) == 402
    assert solved(racks(1, 1, 1), trio, method).status == "infeasible"


def test_an_application_scaled_to_nothing_costs_nothing(method):
    result = solved(racks(1), clique(0), method)
    assert (cost_of(result), result.bound) == (0, 0)
