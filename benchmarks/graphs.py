"""Seeded large cases. Each vertex is a component of its own, in random order, so that no pattern is given away."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

from app.model.arrays import Ints, filled, joined
from benchmarks.generate import Case, Json

Random = np.random.Generator
_AMPLE_MBPS = 10_000_000


class Graph(NamedTuple):
    """Each edge carries its rate in both directions."""

    size: int
    one: Ints
    other: Ints
    mbps: Ints


class TreeCase(NamedTuple):
    """A graph on an empty, uniform tree: what a partitioner can be asked."""

    graph: Graph
    fanouts: tuple[int, ...]  # from the root down to the servers
    cpus: int | None = None  # of a server, where each instance takes one; else instances take whole servers

    def case(self, random: Random) -> Case:
        return Case(uniform_tree(self.fanouts, self.cpus), application(self.graph, random, self.cpus is not None))


class PlantedCase(NamedTuple):
    """A case that was built around a good answer."""

    case: Case
    servers: dict[str, str]  # by component


def lattice(shape: Sequence[int], mbps: Sequence[int], rings: Sequence[int] = ()) -> Graph:
    """Each vertex talks to the next along each axis. The axes in `rings` wrap around."""
    cells, edges = np.arange(np.prod(shape)).reshape(shape), []
    for axis, rate in enumerate(mbps):
        kept = np.arange(shape[axis] - (axis not in rings))
        one, other = cells.take(kept, axis).ravel(), np.roll(cells, -1, axis).take(kept, axis).ravel()
        edges.append((one, other, filled(len(one), rate)))
    return Graph(cells.size, *map(joined, zip(*edges, strict=True)))


def _of_pairs(size: int, pairs: Ints, mbps: Callable[[int], Ints]) -> Graph:
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    return Graph(size, pairs[:, 0], pairs[:, 1], mbps(len(pairs)))


def triangulation(random: Random, size: int) -> Graph:
    """A finite-element mesh that is finer toward its middle."""
    triangles = Delaunay(random.normal(size=(size, 2))).simplices.astype(np.int64)
    return _of_pairs(size, triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), lambda count: filled(count, 1))


def particles(random: Random, size: int) -> Graph:
    """Points in a cube, each of which talks to its six nearest."""
    points = random.random((size, 3))
    nearest = np.asarray(KDTree(points).query(points, 7)[1])
    pairs = np.column_stack((np.repeat(np.arange(size), 7), nearest.ravel()))
    return _of_pairs(size, pairs, lambda count: random.integers(1, 10, count))


def calls(random: Random, size: int) -> Graph:
    """Services that mostly call recent ones and sometimes a popular one, at widely different rates."""
    callers = np.repeat(np.arange(1, size), 2)
    recent = np.maximum(0, callers - random.integers(1, 30, len(callers)))
    popular = (callers * random.random(len(callers)) ** 3).astype(np.int64)
    pairs = np.column_stack((callers, np.where(random.random(len(callers)) < 0.8, recent, popular)))
    return _of_pairs(size, pairs, lambda count: np.ceil(random.lognormal(2, 1.1, count)).astype(np.int64))


def application(graph: Graph, random: Random, shares: bool = False) -> Json:
    needs = {"resources": {"cpus": 1}} if shares else {}
    rows = zip(graph.one.tolist(), graph.other.tolist(), graph.mbps.tolist(), strict=True)
    return {
        "name": "graph",
        "components": [{"name": f"c{vertex}"} | needs for vertex in random.permutation(graph.size).tolist()],
        "traffic": [
            {"from": f"c{source}", "to": f"c{target}", "mbps": mbps}
            for one, other, mbps in rows
            for source, target in ((one, other), (other, one))
        ],
    }


def _topology(servers: list[Json], links: list[tuple[str, str, int]]) -> Json:
    names = {server["name"] for server in servers}
    switches = dict.fromkeys(end for link in links for end in link[:2] if end not in names)
    return {
        "name": "dc",
        "servers": servers,
        "switches": [{"name": name} for name in switches],
        "links": [{"from": one, "to": other, "mbps": mbps} for one, other, mbps in links],
    }


def uniform_tree(fanouts: Sequence[int], cpus: int | None = None) -> Json:
    """A node's name is its parent's and its own number."""
    level, links = ["n"], []
    for fanout in fanouts:
        links += [(f"{parent}-{child}", parent, _AMPLE_MBPS) for parent, child in product(level, range(fanout))]
        level = [child for child, *_ in links[-len(level) * fanout :]]
    return _topology([{"name": name} | ({"resources": {"cpus": cpus}} if cpus else {}) for name in level], links)


def _tiles(shape: Sequence[int], widths: Sequence[Sequence[int]]) -> Ints:
    """By cell of a lattice, the number of its box. Each axis is cut into the widths, over and over."""
    along = [
        np.repeat(np.arange(size), np.resize(each, size))[:size] for size, each in zip(shape, widths, strict=True)
    ]
    cells = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, len(shape))
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()


def _leaf_spine(random: Random, graph: Graph, tiles: Ints, spare: Ints, uplink: Ints) -> PlantedCase:
    """A leaf for each tile, with a server for each of its vertices and some to spare, under four spines."""
    servers, links, planted = list[Json](), list[tuple[str, str, int]](), dict[str, str]()
    for leaf in random.permutation(len(spare)).tolist():
        vertices = np.flatnonzero(tiles == leaf).tolist()
        names = [f"leaf{leaf}-{slot}" for slot in range(len(vertices) + spare[leaf])]
        servers += [{"name": name, "attributes": {"rack": f"leaf{leaf}"}} for name in names]
        links += [(name, f"leaf{leaf}", _AMPLE_MBPS) for name in names]
        links += [(f"leaf{leaf}", f"spine{spine}", -(-int(uplink[leaf]) // 4)) for spine in range(4)]
        planted |= {f"c{vertex}": name for vertex, name in zip(vertices, names, strict=False)}
    return PlantedCase(Case(_topology(servers, links), application(graph, random)), planted)


def _stencil_on_leaves(
    random: Random, widths: Sequence[Sequence[int]], most_spare: int, margin: float
) -> PlantedCase:
    """Each uplink has `margin` times what its tile sends."""
    shape = 18, 12, 12
    graph, tiles = lattice(shape, (10, 10, 10)), _tiles(shape, widths)
    is_cut = tiles[graph.one] != tiles[graph.other]
    sent = np.bincount(tiles[np.append(graph.one[is_cut], graph.other[is_cut])], np.tile(graph.mbps[is_cut], 2))
    return _leaf_spine(
        random,
        graph,
        tiles,
        random.integers(0, most_spare + 1, len(sent)),
        np.ceil(margin * sent).astype(np.int64),
    )


def _unequal_room(random: Random) -> PlantedCase:
    return _stencil_on_leaves(random, ((3, 6), (4,), (2, 4)), most_spare=2, margin=10)


def _tight_links(random: Random) -> PlantedCase:
    return _stencil_on_leaves(random, ((3,), (4,), (4,)), most_spare=0, margin=1.25)


def _narrow_links(random: Random) -> PlantedCase:
    """The uplinks cannot serve a full rack."""
    return _stencil_on_leaves(random, ((3,), (3,), (3,)), most_spare=40, margin=1.3)


def _mixed_servers(random: Random) -> PlantedCase:
    """The first third of the lattice needs a GPU, and so does every fourth layer of the rest."""
    planted = _stencil_on_leaves(random, ((3,), (4,), (4,)), most_spare=3, margin=10)
    topology, request = planted.case
    with_gpu = {f"c{vertex}" for vertex in range(18 * 12 * 12) if vertex < 6 * 12 * 12 or vertex % 4 == 0}
    hosts = {planted.servers[name] for name in with_gpu}
    for component in request["components"]:
        component["requires"] = {"gpu": True} if component["name"] in with_gpu else {}
    for server in topology["servers"]:
        server["attributes"]["gpu"] = server["name"] in hosts
    return planted


def _spread(random: Random) -> PlantedCase:
    """Sixty groups of eight, of which no two may share a rack."""
    planted = _stencil_on_leaves(random, ((3,), (4,), (4,)), most_spare=3, margin=10)
    racks_taken: list[set[str]] = [set() for _ in range(60)]
    for number, component in enumerate(planted.case.application["components"][:480]):
        rack, group = planted.servers[component["name"]].partition("-")[0], number % 60
        if rack not in racks_taken[group]:
            racks_taken[group].add(rack)
            component["spread"] = [{"by": "rack", "max": 1, "group": f"g{group}"}]
    return planted


def torus(random: Random, shape: tuple[int, ...]) -> PlantedCase:
    """A stencil with some stray traffic, on a torus of its own shape with one server on each switch."""
    axes = range(len(shape))
    wires = lattice(shape, [100] * len(shape), rings=axes)
    stray = _of_pairs(
        wires.size, random.integers(wires.size, size=(2 * wires.size, 2)), lambda count: filled(count, 1)
    )
    graph = Graph(
        wires.size, *(np.append(mine, theirs) for mine, theirs in zip(wires[1:], stray[1:], strict=True))
    )
    links = [(f"s{cell}", f"w{cell}", _AMPLE_MBPS) for cell in range(wires.size)]
    links += [(f"w{one}", f"w{other}", _AMPLE_MBPS) for one, other in zip(wires.one, wires.other, strict=True)]
    topology = _topology([{"name": f"s{cell}"} for cell in random.permutation(wires.size)], links)
    return PlantedCase(
        Case(topology, application(graph, random)), {f"c{cell}": f"s{cell}" for cell in range(wires.size)}
    )


def _training(tensor: int, data: int, pipeline: int) -> Graph:
    return lattice((pipeline, data, tensor), (8, 50, 300), rings=(1, 2))


ON_TREES: dict[str, Callable[[Random], TreeCase]] = {
    "stencil-2048": lambda _: TreeCase(lattice((16, 16, 8), (10, 10, 10)), (4, 16, 32)),
    "stencil-8000-shared": lambda _: TreeCase(lattice((20, 20, 20), (10, 10, 10)), (10, 20), cpus=40),
    "plane-6400": lambda _: TreeCase(lattice((80, 80), (10, 10)), (10, 16, 40)),
    "training-3072": lambda _: TreeCase(_training(8, 32, 12), (6, 16, 32)),
    "training-8192-shared": lambda _: TreeCase(_training(4, 128, 16), (8, 16, 8), cpus=8),
    "mesh-12000-shared": lambda random: TreeCase(triangulation(random, 12_000), (6, 16), cpus=126),
    "particles-4000": lambda random: TreeCase(particles(random, 4000), (5, 20, 40)),
    "services-3000-shared": lambda random: TreeCase(calls(random, 3000), (12, 16), cpus=16),
}

PLANTED: dict[str, Callable[[Random], PlantedCase]] = {
    "unequal-room-2592": _unequal_room,
    "tight-links-2592": _tight_links,
    "narrow-links-2592": _narrow_links,
    "mixed-servers-2592": _mixed_servers,
    "spread-2592": _spread,
    "torus-384": lambda random: torus(random, (8, 8, 6)),
    "torus-400": lambda random: torus(random, (20, 20)),
}
