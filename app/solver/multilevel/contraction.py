"""Instances that much heavier traffic binds, such as a tensor-parallel ring, as one vertex.

Refinement moves one vertex at a time, so it would have to cut such a group in order to move it.
"""

import numpy as np

from app.model.arrays import Floats, Ints, connected, numbered, sum_at, weighed
from app.model.demand import SymmetricEdges
from app.solver.multilevel.refinement import Loads, Subgraph
from app.solver.parameters import BISECTION


def tight_groups(edges: SymmetricEdges, size: int) -> list[Ints]:
    """By instance its group, for each wide gap between the weights: what the edges above the gap connect."""
    weight = edges.weight
    weights = numbered(weight[weight > 0])[0]
    groupings: list[Ints] = []
    for least in weights[1:][weights[1:] >= BISECTION.least_gap * weights[:-1]][::-1][: BISECTION.gaps]:
        groups = connected(size, edges.instance[weight >= least], edges.peer[weight >= least])
        if 0 < groups.max() < BISECTION.most_left * (groupings[-1].max() if groupings else size):
            groupings.append(groups)
    return groupings


def contracted(graph: Subgraph, sizes: Floats, group: Ints) -> tuple[Subgraph, Loads]:
    """`group` numbers the vertices' groups from 0. Their one load is their size."""
    count = int(group.max()) + 1
    tails, heads = np.repeat(group, np.diff(graph.start)), group[graph.peers]
    keys, edge = numbered((tails * count + heads)[tails != heads])
    start, weights = (
        (keys // count).searchsorted(np.arange(count + 1)),
        sum_at(edge, graph.weights[tails != heads], len(keys)),
    )
    loads = Loads(np.arange(count + 1), np.zeros(count, np.int64), weighed(group, sizes))
    return Subgraph(np.arange(count), start, keys % count, weights, weighed(group, graph.bias)), loads
