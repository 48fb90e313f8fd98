from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import limits
from app.errors import RackfitError
from app.model.demand import Demand
from app.schemas.application import Workload
from tests.support.documents import application, flow, racks
from tests.support.site import faults_of, scale
from tests.support.solving import cost_of, solved


def workload(*components, traffic):
    return Workload.parse({"applications": [application(*components, traffic=traffic)]})


def pairs_of(*components, traffic):
    source, target, amount, _ = Demand([workload(*components, traffic=traffic)]).pairs
    return dict(zip(zip(source.tolist(), target.tolist(), strict=True), (amount / 1000).tolist(), strict=True))


def grid(shape, replicas, **entry):
    return application(
        {"name": "node", "replicas": replicas, "shape": shape}, traffic=[flow("node", "node", 1, **entry)]
    )


def test_paired_replicas_share_by_overlap():
    ends = {"name": "a", "replicas": 2}, {"name": "b", "replicas": 3}
    assert pairs_of(*ends, traffic=[flow("a", "b", 9, pattern="paired")]) == {
        (0, 2): 6,
        (0, 3): 3,
        (1, 3): 3,
        (1, 4): 6,
    }


@pytest.mark.parametrize(
    ("pattern", "axis", "expected"),
    [
        ("ring", None, "01 12 23 34 45 50"),
        ("ring", 0, "03 14 25 30 41 52"),
        ("ring", 1, "01 12 20 34 45 53"),
        ("chain", 1, "01 10 12 21 34 43 45 54"),
    ],
)
def test_rings_and_chains_follow_their_axis(pattern, axis, expected):
    wanted = grid([-1, 3], 6, pattern=pattern, axis=axis)
    assert " ".join(f"{a}{b}" for a, b in pairs_of(*wanted["components"], traffic=wanted["traffic"])) == expected


@given(sizes=st.tuples(st.integers(0, 9), st.integers(0, 9)), pattern=st.sampled_from(["paired", "ring", "chain"]))
def test_the_limits_count_the_pairs_that_a_pattern_makes(sizes, pattern):
    ends = {"name": "a", "replicas": 2 * sizes[0], "shape": [-1, 2]}, {"name": "b", "replicas": sizes[1]}
    entry = (
        flow("a", "b", 1.001, pattern=pattern)
        if pattern == "paired"
        else flow("a", "a", 1, pattern=pattern, axis=0)
    )
    wanted = workload(*ends, traffic=[entry])
    (source, target, parsed), pairs = next(wanted.flows()), Demand([wanted]).pairs
    assert parsed.pair_count(wanted.components()[source], wanted.components()[target]) == len(pairs.amount)
    if pattern == "paired":
        sent = Counter()
        for sender, amount in zip(pairs.source.tolist(), pairs.amount.tolist(), strict=True):
            sent[sender] += amount
        assert set(sent.values()) <= {1001}


def test_a_large_ring_is_within_the_limit_that_all_to_all_is_past():
    assert (
        len(Demand([Workload.parse({"applications": [grid([-1], 20_000, pattern="ring")]})]).pairs.amount)
        == 20_000
    )
    with pytest.raises(RackfitError, match=f"{limits.TRAFFIC_PAIRS:,}"):
        Workload.parse({"applications": [grid([-1], 20_000)]})


def test_replicas_with_different_neighbours_are_not_taken_for_twins():
    # Each column of the grid talks only within itself, and has a rack.
    result = solved(racks(3, 3), grid([3, 2], 6, pattern="ring", axis=0))
    assert (cost_of(result), result.bound) == (12, 12_000)


@pytest.mark.parametrize(
    ("wanted", "place", "words"),
    [
        (grid([2, 3], 5), "components/0/shape", "needs 6 replicas, not 5"),
        (grid([-1, 3], 5), "components/0/shape", "a multiple of 3"),
        (grid([-1, -1], 4), "components/0/shape", "one may be -1"),
        (grid([0, 2], 0), "components/0/shape", "at least 1"),
        (grid([2, 3], 6, pattern="ring", axis=2), "traffic/0/axis", "is 1"),
        (grid([2, 3], 6, axis=0), "traffic/0/axis", "only a ring or a chain"),
        (grid([6], 6, pattern="paired"), "traffic/0/pattern", "with itself"),
        (
            application({"name": "a"}, {"name": "b"}, traffic=[flow("a", "b", 1, pattern="ring")]),
            "traffic/0/pattern",
            "one component",
        ),
        (application({"name": "a", "spread": [{"by": "zone"}]}), "components/0/spread/0/max", "required"),
        (
            application({"name": "a", "spread": [{"by": "zone", "max": 1, "even": True}]}),
            "components/0/spread/0/even",
            "not both",
        ),
        (
            application({"name": "a", "spread": [{"by": "zone", "group": "g", "even": True}]}),
            "components/0/spread/0/even",
            "a max",
        ),
    ],
)
def test_a_contradiction_is_refused_at_its_place(wanted, place, words):
    with pytest.raises(RackfitError) as refusal:
        Workload.parse({"applications": [wanted]})
    ((pointer, detail),) = refusal.value.faults
    assert (pointer, words in detail) == (f"/applications/0/{place}", True)


def test_a_scale_must_fit_the_shape(rig_site):
    dc = rig_site(racks(6))
    placement = dc.hold(grid([-1, 2], 4, pattern="chain", axis=0))
    refused = dc.client.post(f"/v1/placements/{placement['id']}/changes", json={"scale": scale(5)})
    assert list(faults_of(refused)) == ["/scale/0/replicas"]
    assert dc.scale(placement, 6)["placements"][0]["cost"]["hop_mbps"] == 2 * 8
