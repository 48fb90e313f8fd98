import numpy as np
import pytest

from benchmarks import graphs, peers


def in_order(graph, parts, imbalance):
    return np.arange(graph.shape[0]) * parts // graph.shape[0]


@pytest.mark.parametrize(("fanouts", "cpus", "hops"), [((2, 2, 2), None, 4 + 2 + 2), ((2, 2), 2, 4 + 2 + 2)])
def test_a_peer_pays_for_every_level_that_a_flow_leaves(fanouts, cpus, hops):
    case = graphs.TreeCase(graphs.lattice((8,), (10,)), fanouts, cpus)
    assert peers.cost_above_floor(in_order, case, np.arange(8)) == 2 * 10 * hops
