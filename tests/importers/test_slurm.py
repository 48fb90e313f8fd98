import gzip

import pytest

from app.errors import Code
from tests.importers.helpers import edges, fixtures, imported, names, refusal


def slurm(text, **options):
    return imported("slurm", {"topology.conf": text}, mbps="100", **options)


def test_a_tree_with_two_spines():
    topology, warnings = imported("slurm", fixtures("topology.conf"), mbps="25G", uplink_mbps="100000")
    assert topology["name"] == "topology"
    assert names(topology["switches"]) == ["leaf1", "leaf2", "spine1", "spine2"]
    assert edges(topology["links"]) == [
        *((node, "leaf1", 25000) for node in ("cpu08", "cpu09", "cpu10")),
        *((node, "leaf2", 25000) for node in ("gpu1", "gpu2", "fat1")),
        *((leaf, spine, 100000) for spine in ("spine1", "spine2") for leaf in ("leaf1", "leaf2")),
    ]
    assert warnings == "LinkSpeed has no unit, so it was ignored"


def test_uplinks_take_mbps_and_say_so():
    topology, warnings = imported("slurm", fixtures("topology.conf"), mbps="25G")
    assert {link["mbps"] for link in topology["links"]} == {25000}
    assert "links between switches (4) were given 25,000 Mbit/s each" in warnings


def test_capacities_are_never_guessed():
    assert "give the capacity with --mbps" in refusal("slurm", fixtures("topology.conf")).detail
    assert refusal("slurm", fixtures("topology.conf"), mbps="fast").detail.startswith("--mbps: must be a number")


def test_node_lines_become_attributes_resources_and_states():
    topology, warnings = imported("slurm", fixtures("slurm.conf", "topology.conf"), mbps="1G")
    servers = {server["name"]: server for server in topology["servers"]}
    assert topology["name"] == "birch"
    assert servers["cpu08"] == {
        "name": "cpu08",
        "attributes": {
            "cpus": 32,
            "sockets": 2,
            "cores_per_socket": 8,
            "threads_per_core": 2,
            "memory_mb": 64000,
            "features": ["avx2", "ib"],
        },
        "resources": {"cpus": 32, "memory_mb": 64000},
    }
    assert servers["gpu1"]["resources"] == {"cpus": 16, "memory_mb": 64000, "gpu": 3}
    assert servers["gpu1"]["attributes"]["gpu_type"] == ["a100", "t4"]
    assert servers["gpu1"]["attributes"]["scratch"] == 2048
    assert (servers["fat1"]["state"], servers["cpu10"]["state"]) == ("maintenance", "down")
    assert "on no switch were left out: 'login1'" in warnings


@pytest.mark.parametrize(
    ("host_list", "expected"),
    [
        ("n[008-010]", ["n008", "n009", "n010"]),
        ("n[09,99-100]", ["n09", "n99", "n100"]),
        ("r[1-2]n[0-1]-ib", ["r1n0-ib", "r1n1-ib", "r2n0-ib", "r2n1-ib"]),
        ("n0[9-10],0x1f,n09", ["n09", "n010", "0x1f"]),
        ('"a, b"', ["a", "b"]),
        ("@all,n*,a!b", ["@all", "n*", "a!b"]),
    ],
)
def test_host_lists(host_list, expected):
    assert names(slurm(f"SwitchName=s Nodes={host_list}")[0]["servers"]) == expected


def test_padding_comes_from_the_first_number():
    assert names(slurm("SwitchName=s Nodes=n[01-100]")[0]["servers"]) == [f"n{i:02}" for i in range(1, 101)]


@pytest.mark.parametrize("host_list", ["n[1-999999999999]", "a[1-999]b[1-999]c[1-999]", "n" * 300 + "[1-9]"])
def test_host_lists_are_bounded_before_they_are_expanded(host_list):
    assert refusal("slurm", {"t": f"SwitchName=s Nodes={host_list}"}, mbps="1").code is Code.LIMIT_EXCEEDED


def test_switches_that_list_each_other_share_one_link():
    topology, _ = slurm("SwitchName=a Nodes=n Switches=b\nSwitchName = b Switches = a \\")
    assert edges(topology["links"]) == [("n", "a", 100), ("b", "a", 100)]


def test_blocks_are_islands():
    topology, warnings = slurm("BlockName=b1 Nodes=n1\nBlockName=b2 Nodes=n2\nBlockSizes=1,2")
    assert edges(topology["links"]) == [("n1", "b1", 100), ("n2", "b2", 100)]
    assert "nothing joins the blocks" in warnings


def test_upper_levels_of_scontrol_output_have_no_nodes_of_their_own():
    topology, _ = slurm("SwitchName=a Level=0 Nodes=n Switches=\nSwitchName=top Level=1 Nodes=n Switches=a")
    assert edges(topology["links"]) == [("n", "a", 100), ("a", "top", 100)]


def test_includes_are_not_followed():
    assert "line 1: 'more.conf' is not read" in slurm("Include more.conf\nSwitchName=s Nodes=n")[1]


def test_a_compressed_windows_file_gives_the_same_topology():
    text = fixtures("topology.conf")["topology.conf"]
    saved = gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    assert imported("slurm", {"topology.conf.gz": saved}, mbps="100") == slurm(text)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("SwitchName=b Node=x", "unknown key 'node'; did you mean 'Nodes'?"),
        ("SwichName=b Nodes=x", "unknown key 'swichname'; did you mean 'SwitchName'?"),
        ("Nodes=x", "the line needs either SwitchName or BlockName"),
        ("SwitchName=b Switches=leaf2", "there is no switch 'leaf2'; did you mean 'leaf1'?"),
        ("SwitchName=leaf1 Nodes=x", "name: the name 'leaf1' is already used at t.conf, line 1"),
        ("SwitchName=b Nodes=x[1-", "the brackets in 'x[1-' do not pair up"),
        ("SwitchName=b Nodes=x[5-2]", "'5-2' in a host list is not"),
        ("SwitchName=b Nodes=x y", "expected Key=Value"),
        ("SwitchName=b Nodes=x switchname=y", "'switchname' is given twice"),
        ("NodeName=n CPUs=many", "cpus must be a whole number"),
        ("NodeName=n State=asleep", "the state 'asleep' is not one of"),
    ],
)
def test_faults_name_file_line_and_cause(line, cause):
    error = refusal("slurm", {"t.conf": f"SwitchName=leaf1 \\\n Nodes=n\n{line}"}, mbps="1")
    assert error.detail.startswith(f"t.conf, line 3: {cause}")


def test_switches_without_nodes_are_not_a_topology():
    assert "give topology.conf too" in refusal("slurm", {"t.conf": "SwitchName=a"}, mbps="1").detail
