"""Requests near the limits, through the API: whether each gets an answer, and how long its job runs."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from random import Random
from typing import Any
from uuid import uuid4

import numpy as np

from benchmarks import graphs, tables
from benchmarks.generate import Json
from benchmarks.latency import peak_mb
from benchmarks.service import Client, Service, scratch_database

_CLIQUE = {
    "name": "app",
    "components": [{"name": "w", "replicas": 1000}],
    "traffic": [{"from": "w", "to": "w", "mbps": 1}],
}


def _report(what: str, limit_s: float, job: Json) -> None:
    ran = datetime.fromisoformat(job["finished_at"]) - datetime.fromisoformat(job["started_at"])
    solved = f"{job['solver']['seconds']:.1f} s" if job["solver"] else ""
    tables.row([what, f"{limit_s} s", job["status"], solved, f"{ran.total_seconds():.1f} s"])


def _place(client: Client, what: str, topology: Json, application: Json, limit_s: float, **options: Any) -> Json:
    name = client.send_document("/v1/topologies", topology | {"name": f"dc-{uuid4().hex}"})["name"]
    _report(what, limit_s, job := client.place(name, application, time_limit_s=limit_s, **options))
    return job


def _stencil(*shape: int) -> Json:
    return graphs.application(graphs.lattice(shape, (10, 10, 10)), np.random.default_rng(1))


def _chain(components: list[Json]) -> Json:
    traffic = [{"from": one["name"], "to": other["name"], "mbps": 1} for one, other in pairwise(components)]
    return {"name": "app", "components": components, "traffic": traffic}


def _with_rules() -> Iterator[tuple[str, Json, Json]]:
    limited = _CLIQUE | {"traffic": [{"from": "w", "to": "w", "mbps": 1, "max_hops": 4}]}
    yield "1,000 all-to-all replicas with `max_hops`", graphs.uniform_tree((4, 30, 40)), limited
    topology, random = graphs.uniform_tree((10, 50, 50)), Random(1)
    names = [server["name"] for server in topology["servers"]]
    avoiding = [{"name": f"c{number}", "avoid_servers": random.sample(names, 3)} for number in range(20_000)]
    yield "20,000 components, each with its own `avoid_servers`", topology, _chain(avoiding)
    pairs = [
        {"name": f"c{number}", "replicas": 2, "resources": {"cpus": 1}, "spread": [{"by": "server", "max": 1}]}
        for number in range(10_000)
    ]
    yield "10,000 pairs, each spread by server", graphs.uniform_tree((5, 20, 20), cpus=16), _chain(pairs)
    topology = graphs.uniform_tree((10, 25, 40))
    for number, server in enumerate(topology["servers"]):
        server["attributes"] = {"zone": f"z{number}" if number else [f"z{zone}" for zone in range(10_000)]}
    spread = [{"name": "w", "replicas": 60, "spread": [{"by": "zone", "max": 1}]}, {"name": "x", "replicas": 5}]
    yield "A spread over 10,000 values, all of which one server has", topology, _chain(spread)


def _adopt_and_make_room(client: Client) -> None:
    """Each server runs eight instances, so a request for all its cores needs eight moves."""
    topology: Json = graphs.uniform_tree((5, 10, 25), cpus=16) | {"name": "adopted"}
    client.send_document("/v1/topologies", topology)
    component = {"name": "w", "replicas": 10_000, "resources": {"cpus": 1}}
    ring = {
        "name": "app",
        "components": [component],
        "traffic": [{"from": "w", "to": "w", "mbps": 1, "pattern": "ring"}],
    }
    assignments = [
        {
            "application": "app",
            "component": "w",
            "replica": replica,
            "server": topology["servers"][replica // 8]["name"],
        }
        for replica in range(10_000)
    ]
    job = client.run("/v1/placements", {"topology": "adopted", "applications": [ring], "assignments": assignments})
    _report("Adopting a ring of 10,000 instances", 10, job)
    large = {"name": "large", "components": [{"name": "x", "resources": {"cpus": 16}}]}
    job = client.run("/v1/placements", {"topology": "adopted", "applications": [large], "max_moves": 20})
    _report(f"Making room among them, with {len(job['moves']) - 1} moves", 10, job)


def main() -> None:
    tables.header("Request", "Limit", "Status", "Solved in", "Reserved in")
    with scratch_database() as url, Service(url) as service:
        client, fabric = service.client, graphs.uniform_tree((20, 32, 32))
        _place(
            client,
            "A stencil of 2,000 components, first answer",
            graphs.uniform_tree((2, 32, 32)),
            _stencil(10, 10, 20),
            10,
            gap=1,
        )
        _place(client, "A stencil of 20,000 components, first answer", fabric, _stencil(20, 25, 40), 10, gap=1)
        _place(client, "A stencil of 15,000 components", fabric, _stencil(20, 25, 30), 1)
        _place(client, "A stencil of 20,000 components", fabric, _stencil(20, 25, 40), 10)
        peaks = [peak_mb(process) for process in service.family()]
        job = _place(client, "1,000 all-to-all replicas", graphs.uniform_tree((4, 10, 40)), _CLIQUE, 3)
        failure = {"servers": [job["placements"][0]["assignments"][0]["server"]], "options": {"time_limit_s": 3}}
        _report("A failover of one of them", 3, client.run(f"/v1/topologies/{job['topology']}/failovers", failure))
        _adopt_and_make_room(client)
        for what, topology, application in _with_rules():
            _place(client, what, topology, application, 3)
    print(f"\nPeak memory after the stencils: {max(peaks):,.0f} MB in one process, {sum(peaks):,.0f} MB in all.")


if __name__ == "__main__":
    main()
