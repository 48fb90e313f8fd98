"""Large requests through the API, beside the graph partitioners that are installed and beside planted answers."""

import math
import time
from statistics import geometric_mean
from typing import Annotated

import numpy as np
import typer

from app.model.arrays import UNLIMITED, filled, ints
from app.solver.board import Assignment, Board
from app.solver.bounds import floor
from benchmarks import graphs, peers, tables
from benchmarks.first_fit import problem_of
from benchmarks.generate import Case
from benchmarks.service import Client, Service, scratch_database

_LIMITS_S = (2, 10)


def _costs(client: Client, name: str, case: Case) -> list[float]:
    """Above the floor, for each time limit."""
    problem = problem_of(case)
    floor_mbps = floor(problem.site.wirings["lan"], problem.demand) / 1000
    client.send_document("/v1/topologies", case.topology | {"name": name})
    jobs = (client.place(name, case.application, dry_run=True, time_limit_s=limit) for limit in _LIMITS_S)
    return [
        job["placements"][0]["cost"]["hop_mbps"] - floor_mbps if job["placements"] else math.inf for job in jobs
    ]


def _beside(cost: float, reference: float) -> str:
    return f"{cost:,.0f} ({cost / reference - 1:+.1%})" if cost < math.inf else "none"


def race(client: Client, names: list[str], seed: int) -> None:
    installed, ratios = peers.installed(), []
    tables.header("Case", *installed, "Rackfit in 2 s, against METIS", "Rackfit in 10 s, against the best peer")
    for name in names:
        tree_case = graphs.ON_TREES[name](random := np.random.default_rng(seed))
        order, cells, costs = random.permutation(tree_case.graph.size), [], {}
        for peer_name, peer in installed.items():
            began = time.monotonic()
            costs[peer_name] = peers.cost_above_floor(peer, tree_case, order)
            cells.append(f"{costs[peer_name]:,} in {time.monotonic() - began:.1f} s")
        own = _costs(client, name, tree_case.case(random))
        references = costs.get("METIS", math.nan), min(costs.values(), default=math.nan)
        ratios.append(np.divide(own, references))
        tables.row([f"`{name}`", *cells, *map(_beside, own, references)])
    tables.row(
        [
            "Geometric mean",
            *[""] * len(installed),
            *(f"{geometric_mean(each) - 1:+.1%}" for each in np.transpose(ratios)),
        ]
    )


def planted(client: Client, names: list[str], seed: int) -> None:
    tables.header("Case", "Planted", *(f"Rackfit in {limit} s" for limit in _LIMITS_S))
    for name in names:
        case, hosts = graphs.PLANTED[name](np.random.default_rng(seed))
        problem = problem_of(case)
        servers = ints(problem.fabric.server(hosts[component]) for _, component, _ in problem.demand.keys)
        answer = Board(problem, math.inf, 0, None, UNLIMITED).check(Assignment(servers, filled(0)))
        assert answer
        reference = (answer.evaluation.cost - floor(problem.site.wirings["lan"], problem.demand)) / 1000
        tables.row(
            [f"`{name}`", f"{reference:,.0f}", *(_beside(cost, reference) for cost in _costs(client, name, case))]
        )


def main(
    only: Annotated[list[str] | None, typer.Option(help="Cases whose names start with this.")] = None,
    seed: int = 1,
) -> None:
    """Prints hop Mbit/s above the floor."""
    with scratch_database() as url, Service(url) as service:
        for measure, families in ((race, graphs.ON_TREES), (planted, graphs.PLANTED)):
            if names := [name for name in families if name.startswith(tuple(only or [""]))]:
                measure(service.client, names, seed)


if __name__ == "__main__":
    typer.run(main)
