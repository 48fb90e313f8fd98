"""What rebalancing wins back on a fabric that arrivals and departures have fragmented."""

import time
from random import Random

import typer

from benchmarks import tables
from benchmarks.generate import Json, services, tree
from benchmarks.service import Client, Service, scratch_database

_FULL = 0.8
_SERVERS = 2000


def _between_switches(placements: list[Json]) -> float:
    return float(sum(placement["cost"]["inter_switch_mbps"] for placement in placements))


def _churn(client: Client, random: Random, events: int, time_limit: float) -> list[Json]:
    """Fill the fabric, then keep it near that level through the given number of arrivals and departures."""
    live: list[Json] = []
    is_filled = False
    while events:
        if sum(len(placement["assignments"]) for placement in live) >= _FULL * _SERVERS:
            client.delete(f"/v1/placements/{live.pop(random.randrange(len(live)))['id']}").raise_for_status()
            is_filled = True
        else:
            live += client.place("dc", services(random, random.randint(5, 35)), time_limit_s=time_limit)[
                "placements"
            ]
        events -= is_filled
    return live


def main(events: int = 500, time_limit: float = 25, arrival_time_limit: float = 0.3, seed: int = 1) -> None:
    random = Random(seed)
    topology = tree(random, 5, 10, _SERVERS // 50, 0, 20_000)
    with scratch_database() as url, Service(url) as service:
        client = service.client
        for name in ("dc", "empty"):
            client.send_document("/v1/topologies", topology | {"name": name})
        live = _churn(client, random, events, arrival_time_limit)
        before, instances = _between_switches(live), sum(len(placement["assignments"]) for placement in live)
        print(f"{len(live)} placements hold {instances:,} servers and send {before:,.0f} Mbit/s between switches.")
        tables.header("Remedy", "Moves", "Inter-switch traffic removed", "Seconds")

        for max_moves in (10, 50):
            began, request = (
                time.monotonic(),
                {"max_moves": max_moves, "dry_run": True, "options": {"time_limit_s": time_limit}},
            )
            job = client.run("/v1/topologies/dc/rebalances", request)
            now = {placement["id"]: placement for placement in live + job["placements"]}
            removed = 1 - _between_switches(list(now.values())) / before
            tables.row(
                [
                    f"Rebalance, `max_moves` {max_moves}",
                    len(job["moves"]),
                    f"{removed:.1%}",
                    f"{time.monotonic() - began:.1f}",
                ]
            )

        began = time.monotonic()
        largest_first = sorted(live, key=lambda placement: -len(placement["assignments"]))
        jobs = [client.place("empty", *old["applications"], time_limit_s=2) for old in largest_first]
        # One that no longer fits, since those before it took the rare servers, counts as it was.
        afresh = [(job["placements"] or [old])[0] for job, old in zip(jobs, largest_first, strict=True)]
        removed, placed = 1 - _between_switches(afresh) / before, sum(bool(job["placements"]) for job in jobs)
        label = f"Place afresh, largest first ({placed} of {len(live)} fit)"
        tables.row([label, "all", f"{removed:.1%}", f"{time.monotonic() - began:.1f}"])


if __name__ == "__main__":
    typer.run(main)
