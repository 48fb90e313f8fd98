"""topology.yaml, what scontrol prints, and slurm.conf by itself."""

import pytest

from tests.importers.helpers import fixtures, imported, names, refusal


def slurm(files):
    return imported("slurm", files if isinstance(files, dict) else {"slurm.conf": files}, mbps="1G")


@pytest.mark.parametrize("on_one_line", [False, True])
def test_the_default_topology_with_the_nodes_as_scontrol_shows_them(on_one_line):
    files = fixtures("topology.yaml", "scontrol.txt")
    files["scontrol.txt"] = files["scontrol.txt"].replace("\n   ", " " if on_one_line else "\n   ")
    topology, warnings = slurm(files)
    assert (names(topology["switches"]), len(topology["links"])) == (["root", "leaf1", "leaf2"], 5)
    assert topology["servers"][0]["resources"] == {"cpus": 22, "memory_mb": 95000, "gpu": 2}
    assert [server.get("state") for server in topology["servers"]] == [None, "maintenance", "down"]
    assert "'spare'" in warnings and "counts as free, on nodes: 'g1'" in warnings


@pytest.mark.parametrize(
    ("settings", "resources"),
    [
        ("CPUs=48 Procs=6", {"cpus": 48}),
        ("CPUs=6 CPUs=48", {"cpus": 48}),
        ("Sockets=2 CoresPerSocket=4 ThreadsPerCore=2 CoreSpecCount=1", {"cpus": 14}),
        ("CPUs=8 CpuSpecList=0,6-7 RealMemory=900 MemSpecLimit=100", {"cpus": 5, "memory_mb": 800}),
        ("RealMemory=900", {"cpus": 1, "memory_mb": 900}),
    ],
)
def test_a_lone_slurm_conf_offers_what_slurm_would(settings, resources):
    topology, warnings = slurm(f"NodeName=c[1-2] {settings}")
    assert [server["resources"] for server in topology["servers"]] == [resources] * 2
    assert len(topology["switches"]) == 1 and "one switch" in warnings


def test_aggregated_blocks_are_joined_from_the_smallest_up():
    blocks = "".join(f"BlockName=k{n} BlockIndex={n} Nodes=c{n}\n" for n in range(4))
    topology, warnings = slurm(blocks + "AggregatedBlock=k[0-3] Nodes=c[0-3]\nAggregatedBlock=k[0-1] Nodes=c[0-1]")
    above = {link["from"]: link["to"] for link in topology["links"]}
    assert [above[name] for name in ("k0", "k1", "k2", "k0..k1")] == ["k0..k1", "k0..k1", "k0..k3", "k0..k3"]
    assert "unconnected" not in warnings


def test_islands_are_warned_of():
    assert "2 unconnected parts" in slurm("SwitchName=a Nodes=c1\nSwitchName=b Nodes=c2")[1]


def test_sinfo_is_told_what_to_give_instead():
    assert "scontrol show nodes" in refusal("slurm", {"out": "PARTITION AVAIL NODELIST\ndebug up c1"}).detail
