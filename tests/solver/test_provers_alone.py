"""No prover makes a false claim, with no other to hide behind. `make test-proofs` tries many more cases."""

import pytest

from tests.support.documents import application, flow, link, racks
from tests.support.hard_cases import KINDS, Case, hard_case
from tests.support.provers import WITHOUT_SOLVERS, on_backend, verdicts


def false_claims(found):
    return [verdict.prover for verdict in found if verdict.is_false]


@pytest.mark.parametrize("kind", KINDS)
def test_checks_and_bounds(kind):
    for seed in range(5 if kind == "tight-leaf-spine" else 15):
        assert not false_claims(verdicts(hard_case(kind, seed), WITHOUT_SOLVERS)), seed


@pytest.mark.parametrize("backend", ["scip", "cp_sat"])
@pytest.mark.parametrize("kind", KINDS)
def test_models(kind, backend):
    case = hard_case(kind, backend)
    assert not false_claims(verdicts(case, on_backend(backend), has_cutoff=backend == "cp_sat"))


def chatter(*flows):
    names = sorted({name for one, other, _ in flows for name in (one, other)})
    return application(*({"name": name} for name in names), traffic=[flow(*each) for each in flows])


def only_one_pair_will_do(odd, **server):
    """Two replicas in different zones, where one server alone is in the second."""
    topology = racks(2, 2, **server)
    for each in topology["servers"]:
        each["attributes"] = {"zone": "b" if each["name"] == odd else "a"}
    component = {"name": "c", "replicas": 2, "spread": [{"by": "zone", "max": 1}], **server}
    return Case(topology, application(component, traffic=[flow("c", "c", 10)]))


@pytest.mark.parametrize("server", [{}, {"resources": {"cpu": 1}}], ids=["whole", "shared"])
@pytest.mark.parametrize("odd", ["r0s1", "r1s0"])
def test_servers_in_different_zones_are_not_twins(odd, server):
    assert not false_claims(verdicts(only_one_pair_will_do(odd, **server), on_backend("cp_sat")))


def readers(cables, **server):
    """Two instances that each read 60 Mbit/s from d0, over their servers' own cables to d0 and d1."""
    topology = racks(len(cables), **server)
    topology["san"] = {
        "devices": [{"name": "d0"}, {"name": "d1"}],
        "links": [link(f"r0s{s}", f"d{d}", mbps) for s, both in enumerate(cables) for d, mbps in enumerate(both)],
    }
    wanted = application(
        {"name": "c", "replicas": 2, **server},
        traffic=[flow("c", "c", 10)],
        files=[{"name": "f", "size_gb": 1, "device": "d0"}],
        io=[{"component": "c", "file": "f", "read_mbps": 60, "write_mbps": 0}],
    )
    return Case(topology, wanted)


@pytest.mark.parametrize("server", [{}, {"resources": {"cpu": 1}}], ids=["whole", "shared"])
@pytest.mark.parametrize("cables", [[(100, 100)] * 3, [(10, 100), (100, 10), (100, 10)]], ids=["even", "uneven"])
def test_each_cable_to_a_device_counts_for_its_own_server(cables, server):
    case = readers(cables, **server)
    assert case.least_cost == 40_000
    assert not false_claims(verdicts(case, on_backend("cp_sat")))


@pytest.mark.parametrize(
    ("rate", "flows"),
    [
        (
            10**7,
            [("a", "b", 9_999_999.997), ("a", "c", 0.002), ("c", "b", 0.002), ("b", "d", 5e6), ("c", "d", 3e6)],
        ),
        (400_000, [("a", "b", 261_803.399), ("c", "d", 314.159), ("d", "c", 200_000)]),
    ],
)
@pytest.mark.parametrize("backend", ["scip", "cp_sat"])
def test_large_and_tiny_rates_together_are_still_proved(backend, rate, flows):
    case = Case(racks(2, 2, 2, uplink=rate, nic=rate), chatter(*flows))
    found = [verdict for verdict in verdicts(case, on_backend(backend)) if "/" in verdict.prover]
    assert len(found) == 4
    assert all(verdict.is_tight and verdict.has_optimum for verdict in found), found
