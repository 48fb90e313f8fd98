import pytest

from tests.importers.helpers import edges, fixtures, imported, names, refusal

TEXT = fixtures("fabric.txt")["fabric.txt"]
SWITCH, FIRST, SECOND = "S-00000000000000a2", "H-00000000000000b4", "H-00000000000000b5"


def fabric(text, **options):
    return imported("ibnetdiscover", {"fabric.txt": text}, **options)


def test_hosts_rates_and_trunks():
    topology, warnings = fabric(TEXT)
    assert names(topology["switches"]) == [SWITCH, "leaf-1"]
    assert {server["name"]: server["attributes"] for server in topology["servers"]} == {
        "oak": {"adapters": 2, "named": True},
        "elm": {"adapters": 1, "named": True},
        FIRST: {"adapters": 1, "named": False},
        SECOND: {"adapters": 1, "named": False},
    }
    assert set(edges(topology["links"])) == {
        ("oak", "leaf-1", 300_000),
        ("elm", SWITCH, 54_545),
        (FIRST, SWITCH, 32_000),
        (SECOND, SWITCH, 100_000),
        (SWITCH, "leaf-1", 400_000),
    }
    assert "adapters that name no host (2)" in warnings


@pytest.mark.parametrize(
    ("rate", "mbps"), [("1xSDR", 2000), ("4xFDR10", 40_000), ("12xDDR", 48_000), ("4xXDR", 800_000)]
)
def test_rates(rate, mbps):
    assert ("elm", SWITCH, mbps) in edges(fabric(TEXT.replace("4xFDR", rate))[0]["links"])


@pytest.mark.parametrize(("first", "second"), [("localhost mlx5_0", "localhost mlx5_1"), ("ubuntu mlx5_0",) * 2])
def test_default_host_names_do_not_join_adapters(first, second):
    topology, _ = fabric(TEXT.replace("oak mlx5_0", first).replace("oak mlx5_1", second))
    assert [name[-2:] for name in names(topology["servers"])] == ["b1", "b2", "b4", "b5", "lm"]


def test_the_chips_of_one_chassis_stay_apart():
    topology, _ = fabric(TEXT.replace("Quantum Mellanox Technologies", "MF0;leaf-1:MQM8700/U2"))
    assert names(topology["switches"]) == ["MF0;leaf-1:MQM8700/U1", "MF0;leaf-1:MQM8700/U2"]


def test_grouped_output_and_a_second_scan_change_nothing():
    grouped = "Chassis 1 (guid 0xa1)\n" + TEXT.replace("[39]", "[39][ext 3]") + "Non-Chassis Nodes\n"
    assert imported("ibnetdiscover", {"fabric.txt": grouped, "again.txt": TEXT}) == fabric(TEXT)


def test_an_unknown_rate_needs_the_option():
    text = TEXT.replace("4xFDR", "4x???")
    assert "the port has no known rate" in refusal("ibnetdiscover", {"f": text}).detail
    assert ("elm", SWITCH, 7) in edges(fabric(text, mbps="7")[0]["links"])


def test_a_file_that_is_cut_short_is_refused():
    error = refusal("ibnetdiscover", {"f": TEXT[: TEXT.index("caguid=0xb1")]})
    assert error.detail.startswith("f, line 9: the node 'H-00000000000000b1' is never described")


def test_another_format_is_refused():
    assert refusal("ibnetdiscover", {"f": "#\nSW 1 2 0xa1 4x HDR"}).detail.startswith("f, line 2: 'SW 1 2")
