import pytest

from app.schemas.quantities import read_flow_mbps, read_link_mbps


@pytest.mark.parametrize(
    ("text", "mbps"),
    [
        ("10 Gbps", 10_000),
        ("25G", 25_000),
        ("200 MB/s", 1600),
        ("10GbE", 10_000),
        ("500 kbit/s", 0.5),
        (" 1e3 ", 1000),
    ],
)
def test_units(text, mbps):
    assert read_link_mbps(text) == mbps


def test_demands_round_up_and_capacities_down():
    assert (read_flow_mbps(0.0001), read_link_mbps(0.0019), read_flow_mbps(0.3), read_link_mbps(0.3)) == (
        0.001,
        0.001,
        0.3,
        0.3,
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "negative"),
        (1e30, "limit"),
        (float("nan"), "finite"),
        (True, "number"),
        ("10 GB", "unit"),
        ("1,000", "ambiguous"),
    ],
)
def test_refusals_say_why(value, message):
    with pytest.raises(ValueError, match=message):
        read_flow_mbps(value)
