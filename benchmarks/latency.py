"""How long requests take through the API, and how that grows with the fabric and the ledger."""

import json
import time
from collections.abc import Callable
from random import Random
from statistics import median
from typing import Annotated

import psutil
import typer

from benchmarks import tables
from benchmarks.engine import AUTO, PRINTED, run
from benchmarks.generate import FAMILIES, Case, Json, services, tree
from benchmarks.service import Client, Service, scratch_database, wait_until

_SMALL: Json = {
    "name": "small",
    "components": [{"name": "node", "replicas": 8}],
    "traffic": [{"from": "node", "to": "node", "mbps": 5}],
}


def _timed(action: Callable[[], object]) -> float:
    began = time.monotonic()
    action()
    return time.monotonic() - began


def _succeeded(job: Json) -> Json:
    if job["status"] != "succeeded":
        raise RuntimeError(f"the job ended as {job['status']}")
    placement: Json = job["placements"][0]
    return placement


def _stored(client: Client, family: str) -> Case:
    topology, application = FAMILIES[family](1)
    client.put(f"/v1/topologies/{family}", json=topology | {"name": family}).raise_for_status()
    return Case(topology | {"name": family}, application)


def peak_mb(process: psutil.Process) -> float:
    """Linux only."""
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def easy_request(client: Client) -> None:
    topology, application = _stored(client, "paper1-125x31")
    seconds = []
    for _ in range(20):
        began = time.monotonic()
        placement = _succeeded(client.place(topology["name"], application))
        seconds.append(time.monotonic() - began)
        client.delete(f"/v1/placements/{placement['id']}")
    tables.row(
        [
            "`paper1-125x31` from POST to reserved, 20 times",
            f"median {median(seconds) * 1000:.0f} ms, worst {max(seconds) * 1000:.0f} ms",
        ]
    )


def failover(client: Client) -> None:
    topology, application = _stored(client, "large-10000x100")
    placement = _succeeded(client.place(topology["name"], application, time_limit_s=2))
    path = f"/v1/topologies/{topology['name']}/failovers"
    requests = [{"servers": [assignment["server"]]} for assignment in placement["assignments"][::10]]
    seconds = [_timed(lambda: _succeeded(client.run(path, requests.pop()))) for _ in range(len(requests))]
    tables.row(
        [
            "Replace one server of 100 on 10,000, 10 times",
            f"median {median(seconds) * 1000:.0f} ms, worst {max(seconds) * 1000:.0f} ms",
        ]
    )


def limits_and_cancels(client: Client) -> None:
    case = _stored(client, "large-10000x100")
    longest = max(run(client, case, method, time_limit=2).seconds for method in (AUTO, *PRINTED))
    tables.row(["The latest of all seven methods with a 2 s limit, on 10,000 servers", f"{longest:.2f} s"])
    request = {
        "topology": case.topology["name"],
        "applications": [case.application],
        "options": {"time_limit_s": 60},
    }
    job = client.send_document("/v1/placements", request)
    wait_until(lambda: client.read(f"/v1/jobs/{job['id']}")["progress"], "progress")
    seconds = _timed(
        lambda: (
            client.post(f"/v1/jobs/{job['id']}/cancel"),
            _succeeded(client.place(case.topology["name"], _SMALL)),
        )
    )
    tables.row(["From a cancel until the next job has ended", f"{seconds * 1000:.0f} ms"])


def growing_ledger(client: Client) -> None:
    client.send_document("/v1/topologies", tree(Random(1), 10, 50, 40, 0, 40_000) | {"name": "filling"})
    seconds = [_timed(lambda: _succeeded(client.place("filling", _SMALL))) for _ in range(1010)]
    early, late = median(seconds[:20]), median(seconds[-20:])
    tables.row(
        [
            "The 10th and the 1,000th placement on 20,000 servers (medians of 20)",
            f"{early * 1000:.0f} ms and {late * 1000:.0f} ms",
        ]
    )


def growing_fabric(postgresql: str | None, edges: int) -> None:
    topology = tree(Random(1), edges, 50, 40, 0.4, 20_000)
    body, servers = json.dumps(topology), f"{len(topology['servers']):,} servers"
    with scratch_database(postgresql) as url, Service(url) as service:
        api, idle_mb = service.family()[0], peak_mb(service.family()[0])
        seconds = _timed(lambda: service.client.post("/v1/topologies", content=body).raise_for_status())
        tables.row([f"Store {servers}", f"{seconds:.2f} s, {peak_mb(api) - idle_mb:.0f} MB more"])
        first, *later = (_timed(lambda: _succeeded(service.client.place("dc", _SMALL))) for _ in range(11))
        tables.row(
            [f"Place 8 instances on {servers}", f"first {first * 1000:.0f} ms, then {median(later) * 1000:.0f} ms"]
        )
        _succeeded(service.client.place("dc", services(Random(1), 20 * edges), time_limit_s=10))
        peaks = [peak_mb(process) for process in service.family()]
        tables.row(
            [f"Peak memory with {20 * edges:,} instances on {servers}", f"{sum(peaks):.0f} MB in all processes"]
        )


def main(
    postgresql: Annotated[
        str | None, typer.Option(help="A server to make scratch databases on. Default: SQLite.")
    ] = None,
) -> None:
    tables.header("What", "Measured")
    with scratch_database(postgresql) as url, Service(url) as service:
        for measure in (easy_request, failover, limits_and_cancels, growing_ledger):
            measure(service.client)
    for edges in (5, 50):
        growing_fabric(postgresql, edges)


if __name__ == "__main__":
    typer.run(main)
