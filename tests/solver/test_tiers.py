"""The bound for tiers, against every way to share their replicas out among racks."""

import itertools
import math
from random import Random

import numpy as np
import pytest

from app.model.arrays import UNLIMITED
from app.solver.board import Board
from app.solver.candidates import Candidates
from app.solver.tiers import prove_tiers
from app.solver.tiers.fillings import Tiers, fillings
from tests.support.documents import application, flow, link, racks
from tests.support.solving import problem_of


def bound_of(topology, tiers):
    problem = problem_of(topology, tiers)
    board = Board(problem, math.inf, 0, None, UNLIMITED)
    prove_tiers(Candidates.of(problem), board, math.inf)
    return board.bound / 1000


def shares(count, parts):
    return [each for each in itertools.product(range(count + 1), repeat=parts) if sum(each) == count]


def random_case(random):
    """Four racks at uneven depths: r0 and r1 under one switch, and the others under the core."""
    replicas = [random.randint(2, 4) for _ in range(3)]
    sizes = [random.randint(1, 5) for _ in range(3)]
    sizes.append(max(1, sum(replicas) - sum(sizes) + random.randint(0, 2)))
    topology = racks(*sizes, nic=10**6, uplink=10**6)
    topology["switches"].append({"name": "pod"})
    for uplink in topology["links"][-4:-2]:
        uplink["to"] = "pod"
    topology["links"].append(link("pod", "core", 10**6))
    rates = np.array([[random.choice((0, 0, 1, 3, 20)) for _ in range(3)] for _ in range(3)])
    limit = random.choice((9, 9, 2))
    components = [{"name": f"t{tier}", "replicas": count} for tier, count in enumerate(replicas)]
    components[0]["spread"] = [{"by": "switch", "max": limit}]
    traffic = [flow(f"t{one}", f"t{other}", int(rate)) for (one, other), rate in np.ndenumerate(rates)]

    hops = np.array([[2, 4, 5, 5], [4, 2, 5, 5], [5, 5, 2, 4], [5, 5, 4, 2]])
    counts = np.array(list(itertools.product(*(shares(count, 4) for count in replicas))))
    counts = counts[(counts.sum(axis=1) <= sizes).all(axis=1) & (counts[:, 0].max(axis=1) <= limit)]
    costs = np.einsum("nar,ab,rs,nbs->n", counts, rates, hops, counts) - 2 * np.diag(rates) @ replicas
    return topology, application(*components, traffic=traffic), costs.min(initial=10**9)


def test_it_is_never_above_the_optimum_and_mostly_near():
    ratios = []
    for seed in range(60):
        topology, tiers, least = random_case(Random(seed))
        ratios.append(bound_of(topology, tiers) / least if least else 1)
    assert max(ratios) <= 1
    assert np.median(ratios) > 0.9


@pytest.mark.parametrize("seed", range(20))
def test_the_fillings_hold_a_best_one_of_each_size_at_any_prices(seed):
    random = np.random.default_rng(seed)
    rates = np.triu(random.choice([0, 0, 1, 4, 9], (4, 4)))
    most, rates, prices = random.integers(0, 5, 4), rates + rates.T, random.integers(-20, 20, 4)
    every = np.array(list(itertools.product(*map(range, most + 1))))
    values = (np.einsum("na,ab,nb->n", every, rates, every) - every @ np.diag(rates)) // 2 - every @ prices
    kept = fillings(Tiers(np.arange(4), most, rates, 0), most, room=9)
    for size in range(min(9, most.sum()) + 1):
        assert (kept.inside - kept.counts @ prices)[kept.sizes == size].max() == values[
            every.sum(axis=1) == size
        ].max()


def test_two_tiers_that_fill_four_racks_are_proved():
    tiers = application({"name": "a", "replicas": 40}, {"name": "b", "replicas": 40}, traffic=[flow("a", "b", 1)])
    assert bound_of(racks(*[20] * 9, uplink=10**6), tiers) == 4 * 1600 - 2 * 4 * 100


def test_replicas_that_a_pattern_tells_apart_get_no_bound():
    ring = application({"name": "a", "replicas": 40}, traffic=[flow("a", "a", 1, pattern="ring")])
    assert bound_of(racks(20, 20), ring) == 0
