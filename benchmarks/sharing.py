"""Many jobs on one topology: how many end each second, and how long a short one waits beside a long one."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from random import Random
from statistics import median
from typing import Annotated

import typer

from benchmarks import tables
from benchmarks.generate import Json, services, tree
from benchmarks.service import Client, Service, scratch_database, wait_until

_CLIENTS = 16
_MOST_SMALL_JOBS = 1500  # they take whole servers, of which there are 5,000
_RATE_S = 10


def _small(random: Random) -> Json:
    return {
        "name": "small",
        "components": [{"name": "node", "replicas": random.randint(1, 4)}],
        "traffic": [{"from": "node", "to": "node", "mbps": 5}],
    }


def _store(service: Service, workers: int = 1) -> str:
    wait_until(lambda: len(service.events("worker ready")) >= workers, "the workers")
    name = f"dc-{time.monotonic_ns()}"
    service.client.send_document("/v1/topologies", tree(Random(1), 5, 25, 40, 0, 40_000) | {"name": name})
    service.client.place(name, _small(Random(0)), dry_run=True)
    return name


def _succeeded(job: Json) -> Json:
    if job["status"] != "succeeded":
        raise RuntimeError(f"the job ended as {job['status']}")
    return job


def rate(service: Service, workers: int) -> float:
    """Jobs a second, while each client sends its next as soon as its last has ended."""
    topology, numbers = _store(service, workers), count()
    clients = [Client(base_url=service.url, timeout=120, trust_env=False) for _ in range(_CLIENTS)]
    began = time.monotonic()

    def keep_placing(client: Client) -> int:
        done = 0
        with client:
            while time.monotonic() < began + _RATE_S and (number := next(numbers)) < _MOST_SMALL_JOBS:
                _succeeded(client.place(topology, _small(Random(number))))
                done += 1
        return done

    with ThreadPoolExecutor(_CLIENTS) as pool:
        per_second = sum(pool.map(keep_placing, clients)) / (time.monotonic() - began)
    if not service.client.read(f"/v1/topologies/{topology}/audit")["consistent"]:
        raise RuntimeError("the audit failed")
    return per_second


def waits(service: Service, repeats: int) -> dict[str, list[float]]:
    """By kind of short job, the seconds from its POST to its end, during a 10 s solve of 200 services."""
    client, topology, random = service.client, _store(service), Random(2)
    victims = [_succeeded(client.place(topology, _small(random)))["placements"][0] for _ in range(repeats)]
    long: Json = {"status": "succeeded"}
    seconds: dict[str, list[float]] = {"A failover": [], "A small request": [], "A dry run": []}
    for victim in victims:
        failure = {"servers": [victim["assignments"][0]["server"]]}
        small = {"topology": topology, "applications": [_small(random)]}
        requests: tuple[tuple[str, Json], ...] = (
            (f"/v1/topologies/{topology}/failovers", failure),
            ("/v1/placements", small),
            ("/v1/placements", small | {"dry_run": True}),
        )
        for times, (path, request) in zip(seconds.values(), requests, strict=True):
            if long["status"] == "succeeded" or client.read(f"/v1/jobs/{long['id']}")["finished_at"]:
                large = {
                    "topology": topology,
                    "applications": [services(random, 200)],
                    "options": {"time_limit_s": 10},
                }
                long = client.send_document("/v1/placements", large)
            time.sleep(0.3)
            began = time.monotonic()
            _succeeded(client.run(path, request))
            times.append(time.monotonic() - began)
    _succeeded(client.wait(long))
    return seconds


def long_jobs(service: Service, workers: int) -> float:
    """The seconds until eight requests that each use a limit of 2 s have all ended."""
    client, topology, began = service.client, _store(service, workers), time.monotonic()
    requests = (
        {"topology": topology, "applications": [services(Random(seed), 100)], "options": {"time_limit_s": 2}}
        for seed in range(8)
    )
    for job in [client.send_document("/v1/placements", request) for request in requests]:
        _succeeded(client.wait(job))
    return time.monotonic() - began


def _measure(postgresql: str | None, program: str | None) -> dict[str, str]:
    cells = {}
    for workers in (1, 3):
        with scratch_database(postgresql) as url, Service(url, workers, program=program) as service:
            label = f"{workers} worker{'s' * (workers > 1)}"
            cells[f"Requests of 1 to 4 instances from {_CLIENTS} clients, {label}"] = (
                f"{rate(service, workers):.0f} a second"
            )
            cells[f"Eight solves of 2 s, {label}"] = f"{long_jobs(service, workers):.1f} s"
            for kind, seconds in waits(service, 1 if program else 8).items() if workers == 1 else ():
                cells[f"{kind} during a long solve, {label}"] = (
                    f"median {median(seconds):.2f} s, worst {max(seconds):.2f} s"
                )
    return cells


def main(
    postgresql: Annotated[
        str | None, typer.Option(help="A server to make scratch databases on. Default: SQLite.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(help="The `rackfit` program of another release, to compare with.")
    ] = None,
) -> None:
    columns = [_measure(postgresql, program) for program in [None, *[baseline] * bool(baseline)]]
    tables.header("On one topology of 5,000 servers", "Measured", *["Baseline"] * bool(baseline))
    for what in sorted(columns[0]):
        tables.row([what, *(column[what] for column in columns)])


if __name__ == "__main__":
    typer.run(main)
