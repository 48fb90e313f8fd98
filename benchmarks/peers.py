"""Graph partitioners as placers: each splits the graph along a uniform tree, and overfull parts are mended."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.sparse import csr_array, triu

from app.model.arrays import Ints, filled
from benchmarks.graphs import TreeCase

Adjacency = csr_array[np.int64]
Peer = Callable[[Adjacency, int, float], Ints]  # the graph, how many parts, and the imbalance allowed

_LEAST_IMBALANCE = 0.001


def _metis(graph: Adjacency, parts: int, imbalance: float) -> Ints:
    """The best of 20, by recursive bisection and by its k-way method."""
    metis = import_module("pymetis")
    adjacency = metis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    options = metis.Options(ncuts=20, ufactor=round(1000 * imbalance), seed=1)
    found = (
        metis.part_graph(parts, adjacency, eweights=graph.data, recursive=each, options=options)[1]
        for each in (True, False)
    )
    most = int(-(-graph.shape[0] // parts) * (1 + imbalance))
    return min(
        (_mended(graph, np.array(part, np.int64), parts, most) for part in found),
        key=lambda part: _cut(graph, part),
    )


def _kahip(graph: Adjacency, parts: int, imbalance: float) -> Ints:
    kahip = import_module("kahip")
    rows = [1] * graph.shape[0], graph.indptr.tolist(), graph.data.tolist(), graph.indices.tolist()
    return np.array(kahip.kaffpa(*rows, parts, max(imbalance, 0.01), True, 1, kahip.STRONG)[1], np.int64)


@cache
def _mtkahypar_threads() -> Any:
    return import_module("mtkahypar").initialize(os.cpu_count() or 1)


def _mtkahypar(graph: Adjacency, parts: int, imbalance: float) -> Ints:
    library, threads, edges = import_module("mtkahypar"), _mtkahypar_threads(), triu(graph, format="coo")
    context = threads.context_from_preset(library.PresetType.QUALITY)
    context.set_partitioning_parameters(parts, imbalance, library.Objective.CUT)
    context.logging = False
    pairs = list(zip(edges.row.tolist(), edges.col.tolist(), strict=True))
    built = threads.create_graph(
        context, graph.shape[0], len(pairs), pairs, [1] * graph.shape[0], edges.data.tolist()
    )
    return np.array(built.partition(context).get_partition(), np.int64)


def _scotch(graph: Adjacency, parts: int, imbalance: float) -> Ints:
    lines = ["0", f"{graph.shape[0]} {graph.nnz}", "0 010"]
    for first, last in zip(graph.indptr[:-1], graph.indptr[1:], strict=True):
        edges = np.column_stack((graph.data[first:last], graph.indices[first:last])).ravel()
        lines.append(" ".join(map(str, [last - first, *edges])))
    command = ["scotch_gpart", str(parts), "-cq", f"-b{imbalance}"]
    mapping = subprocess.run(command, input="\n".join(lines), capture_output=True, text=True, check=True).stdout
    return np.array(mapping.split()[2::2], np.int64)


def installed() -> dict[str, Peer]:
    known = {
        "METIS": (_metis, find_spec("pymetis")),
        "Scotch": (_scotch, shutil.which("scotch_gpart")),
        "KaHIP": (_kahip, find_spec("kahip")),
        "Mt-KaHyPar": (_mtkahypar, find_spec("mtkahypar")),
    }
    return {name: peer for name, (peer, is_there) in known.items() if is_there}


def _cut(graph: Adjacency, part: Ints) -> int:
    return int(graph.data[np.repeat(part, np.diff(graph.indptr)) != part[graph.indices]].sum())


def _mended(graph: Adjacency, part: Ints, parts: int, most: int) -> Ints:
    """One vertex at a time leaves an overfull part for one with room, whichever costs the least."""
    while (sizes := np.bincount(part, minlength=parts)).max() > most:
        crowded = np.flatnonzero(part == sizes.argmax())
        rows = graph[crowded].tocoo()
        traffic = np.zeros((len(crowded), parts))
        np.add.at(traffic, (rows.row, part[rows.col]), rows.data)
        gain = np.where(sizes < most, traffic - traffic[:, [sizes.argmax()]], -np.inf)
        vertex, target = np.unravel_index(gain.argmax(), gain.shape)
        part[crowded[vertex]] = target
    return part


def cost_above_floor(peer: Peer, case: TreeCase, order: Ints) -> int:
    """In hop Mbit/s. `order` numbers the vertices anew, so that their numbers give nothing away."""
    size, one, other, mbps = case.graph
    ends = order[np.append(one, other)], order[np.append(other, one)]
    whole = csr_array((np.tile(mbps, 2), ends), shape=(size, size))

    def cuts(graph: Adjacency, fanouts: tuple[int, ...]) -> Iterator[int]:
        if not graph.nnz or not fanouts or (len(fanouts) == 1 and case.cpus is None):
            return
        most = int(np.prod(fanouts[1:])) * (case.cpus or 1)
        parts = -(-graph.shape[0] // most)
        imbalance = max(_LEAST_IMBALANCE, most / -(-graph.shape[0] // parts) - 1)
        part = (
            _mended(graph, peer(graph, parts, imbalance), parts, most) if parts > 1 else filled(graph.shape[0], 0)
        )
        yield _cut(graph, part) * (len(fanouts) - (case.cpus is None))  # it leaves every level below, too
        for members in (np.flatnonzero(part == each) for each in range(parts)):
            yield from cuts(graph[members][:, members], fanouts[1:])

    return 2 * sum(cuts(whole, case.fanouts))  # each level that a flow leaves adds two hops
