"""Seeded cases. A name gives servers x instances; servers that are already taken are in maintenance."""

from collections.abc import Callable
from functools import partial
from itertools import product
from random import Random
from typing import Any, NamedTuple

Json = dict[str, Any]

_MODELS = [
    ("x86_64", 2.0, 8, 32),
    ("x86_64", 2.4, 16, 64),
    ("x86_64", 2.8, 32, 128),
    ("x86_64", 3.2, 64, 512),
    ("arm64", 2.6, 64, 128),
    ("arm64", 3.0, 96, 256),
]
_REQUIREMENTS: list[Json] = [
    {},
    {},
    {},
    {"arch": "x86_64"},
    {"arch": "arm64"},
    {"ghz": {"min": 2.6}},
    {"memory_gb": {"min": 128}},
    {"memory_gb": {"min": 256}},
    {"arch": "x86_64", "cores": {"min": 16}},
    {"arch": "x86_64", "ghz": {"min": 2.8}},
]
_SERVER_MBPS = 25_000


class Case(NamedTuple):
    topology: Json
    application: Json


def _link(one: str, other: str, mbps: float, **more: float) -> Json:
    return {"from": one, "to": other, "mbps": mbps, **more}


def _fabric(
    random: Random, racks: list[str], size: int, taken: float, trunks: list[Json], shares: bool = False
) -> Json:
    servers = []
    for rack in racks:
        busy = random.uniform(max(0, taken - 0.25), min(1, taken + 0.25)) if taken else 0
        for slot in range(size):
            arch, ghz, cores, memory = random.choice(_MODELS)
            attributes = {"arch": arch, "ghz": ghz, "cores": cores, "memory_gb": memory, "rack": rack}
            server: Json = {"name": f"{rack}/{slot}", "attributes": attributes}
            if random.random() < busy:
                server["state"] = "maintenance"
            if shares:
                server["resources"] = {"vcpu": cores, "memory_gb": memory}
            servers.append(server)
    switches = dict.fromkeys(trunk[end] for trunk in trunks for end in ("to", "from"))
    links = [_link(server["name"], server["attributes"]["rack"], _SERVER_MBPS) for server in servers]
    return {
        "name": "dc",
        "switches": [{"name": name} for name in switches],
        "servers": servers,
        "links": trunks + links,
    }


def tree(
    random: Random, edges: int, racks: int, size: int, taken: float, uplink: int, shares: bool = False
) -> Json:
    """A root, edge switches and racks. Each direction of an uplink has 50% to 150% of `uplink` left."""

    def trunk(lower: str, upper: str) -> Json:
        up, down = (random.randint(uplink // 2, uplink * 3 // 2) for _ in range(2))
        return _link(lower, upper, up, reverse_mbps=down)

    parents = {f"rack-{edge}-{rack}": f"edge-{edge}" for edge, rack in product(range(edges), range(racks))}
    trunks = [trunk(f"edge-{edge}", "root") for edge in range(edges)] + [trunk(*ends) for ends in parents.items()]
    return _fabric(random, list(parents), size, taken, trunks, shares)


def _leaf_spine(random: Random) -> Json:
    leaves = [f"leaf-{leaf}" for leaf in range(32)]
    return _fabric(
        random, leaves, 32, 0.6, [_link(leaf, f"spine-{spine}", 1000) for leaf in leaves for spine in range(4)]
    )


def _fat_tree(random: Random, ports: int = 16) -> Json:
    cells = list(product(range(ports), range(ports // 2), range(ports // 2)))
    trunks = [_link(f"leaf-{pod}-{one}", f"aggregate-{pod}-{other}", 500) for pod, one, other in cells]
    trunks += [_link(f"aggregate-{pod}-{one}", f"core-{one}-{other}", 500) for pod, one, other in cells]
    return _fabric(random, sorted({f"leaf-{pod}-{one}" for pod, one, _ in cells}), ports // 2, 0.3, trunks)


def _mesh(random: Random, side: int = 5) -> Json:
    cells = list(product(range(side), repeat=2))
    trunks = [
        _link(f"w{x}-{y}", f"w{x + dx}-{y + dy}", 5000)
        for x, y in cells
        for dx, dy in ((0, 1), (1, 0))
        if max(x + dx, y + dy) < side
    ]
    return _fabric(random, [f"w{x}-{y}" for x, y in cells], 4, 0.2, trunks)


def _with_san(topology: Json, edges: int, cores: int, mbps: int) -> Json:
    links = [
        _link(server["name"], f"fc-edge-{index % edges}", 8000) for index, server in enumerate(topology["servers"])
    ]
    links += [_link(f"fc-edge-{edge}", f"fc-core-{edge % cores}", mbps) for edge in range(edges)]
    links += [_link(f"array-{array}", f"fc-core-{core}", 2 * mbps) for array in range(2) for core in range(cores)]
    switches = [f"fc-edge-{edge}" for edge in range(edges)] + [f"fc-core-{core}" for core in range(cores)]
    devices = [{"name": f"array-{array}"} for array in range(2)]
    return topology | {
        "san": {"switches": [{"name": name} for name in switches], "devices": devices, "links": links}
    }


def _with_files(random: Random, application: Json, count: int, most_mbps: int) -> Json:
    users = [component["name"] for component in application["components"] if component["name"] != "firewall"]
    return application | {
        "files": [{"name": f"f{file}", "device": f"array-{file % 2}"} for file in range(count)],
        "io": [
            {"component": random.choice(users), "file": f"f{file}"}
            | {key: random.randint(1, most_mbps) for key in ("read_mbps", "write_mbps")}
            for file in range(count)
        ],
    }


def _components(random: Random, count: int) -> list[Json]:
    return [{"name": f"c{index}", "requires": random.choice(_REQUIREMENTS)} for index in range(count)]


def services(random: Random, count: int, shares: bool = False) -> Json:
    """A call graph: each service is called by about two others, mostly recent ones, and replies outweigh calls."""
    traffic = []
    for callee in range(1, count):
        for caller in {
            random.randrange(max(0, callee - 6) if random.random() < 0.75 else 0, callee) for _ in range(2)
        }:
            reply = min(2000, max(4, round(random.lognormvariate(3.8, 1.1))))
            traffic += [_link(f"c{caller}", f"c{callee}", reply // 4), _link(f"c{callee}", f"c{caller}", reply)]
    components = _components(random, count)
    for component in components if shares else []:
        vcpu = random.choice([2, 4, 8])
        component["resources"] = {"vcpu": vcpu, "memory_gb": 4 * vcpu}
    return {"name": "services", "components": components, "traffic": traffic}


def _dense(random: Random, count: int, pairs: int) -> Json:
    chosen = random.sample([(one, other) for one, other in product(range(count), repeat=2) if one != other], pairs)
    traffic = [_link(f"c{one}", f"c{other}", 10 * random.randint(1, 35)) for one, other in chosen]
    return {"name": "dense", "components": _components(random, count), "traffic": traffic}


def _tiers(tiers: list[tuple[str, int, Json]], mbps: list[int]) -> Json:
    neighbours = zip(tiers, tiers[1:], mbps, strict=False)
    return {
        "name": "tiers",
        "components": [
            {"name": name, "replicas": replicas, "requires": requires} for name, replicas, requires in tiers
        ],
        "traffic": [
            _link(*ends, rate)
            for upper, lower, rate in neighbours
            for ends in ((upper[0], lower[0]), (lower[0], upper[0]))
        ],
    }


def _paper1(random: Random) -> Case:
    """The report's first example: 64 servers in two racks and 61, four of them firewalls, on the edge switch."""
    topology = _fabric(
        random, ["rack-0", "rack-1"], 32, 0, [_link(f"rack-{rack}", "edge", 2000) for rack in range(2)]
    )
    direct = _fabric(random, ["edge"], 61, 0, [])
    for server in direct["servers"][:4]:
        server["attributes"] = {"firewall": True}
    topology |= {key: topology[key] + direct[key] for key in ("servers", "links")}
    tiers: list[tuple[str, int, Json]] = [
        ("firewall", 1, {"firewall": True}),
        ("web", 10, {"cores": {}}),
        ("app", 18, {"ghz": {"min": 2.4}}),
        ("db", 2, {"memory_gb": {"min": 256}}),
    ]
    return Case(_with_san(topology, 44, 7, 8000), _with_files(random, _tiers(tiers, [30, 6, 15]), 30, 60))


def _paper2(seed: int, servers: int) -> Case:
    """The report's second example: one application at every size."""
    random = Random(seed)
    application = _with_files(random, _dense(random, 19, 185), 20, 200)
    return Case(_with_san(tree(random, 5, 5, servers // 25, 0, 16_000), 20, 2, 2400), application)


def _seeded(make: Callable[[Random], Case]) -> Callable[[int], Case]:
    return lambda seed: make(Random(seed))


_TIERS: list[tuple[str, int, Json]] = [
    ("lb", 4, {"arch": "x86_64"}),
    ("web", 40, {}),
    ("app", 64, {"ghz": {"min": 2.6}}),
    ("db", 12, {"memory_gb": {"min": 128}}),
]

FAMILIES: dict[str, Callable[[int], Case]] = {
    "paper1-125x31": _seeded(_paper1),
    **{f"paper2-{servers}x19": partial(_paper2, servers=servers) for servers in range(100, 501, 100)},
    "busy-500x20": _seeded(lambda r: Case(tree(r, 5, 5, 20, 0.6, 1500), services(r, 20))),
    "busy-2000x40": _seeded(lambda r: Case(tree(r, 5, 10, 40, 0.72, 2000), services(r, 40))),
    "tiers-2000x120": _seeded(lambda r: Case(tree(r, 5, 10, 40, 0.4, 12_000), _tiers(_TIERS, [20, 3, 6]))),
    "shared-1000x100": _seeded(
        lambda r: Case(tree(r, 5, 10, 20, 0.5, 6000, shares=True), services(r, 100, shares=True))
    ),
    "leafspine-1024x40": _seeded(lambda r: Case(_leaf_spine(r), services(r, 40))),
    "fattree-1024x30": _seeded(lambda r: Case(_fat_tree(r), services(r, 30))),
    "mesh-100x30": _seeded(lambda r: Case(_mesh(r), services(r, 30))),
    "large-10000x100": _seeded(lambda r: Case(tree(r, 10, 25, 40, 0.5, 6000), services(r, 100))),
    "huge-100000x20": _seeded(lambda r: Case(tree(r, 50, 50, 40, 0.75, 1500), services(r, 20))),
    "huge-100000x1000": _seeded(lambda r: Case(tree(r, 50, 50, 40, 0.4, 20_000), services(r, 1000))),
}
