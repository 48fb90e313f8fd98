"""What must hold during and after the soak. Each check yields its faults."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.service import Client, Json
from benchmarks.soak_clients import NIC_MBPS, UPLINK_MBPS, VCPUS, Journal


def ledger_is_sound(api: Client, topology: str) -> Iterator[str]:
    """The service's own audit, and sums that owe nothing to its ledger. One page is one snapshot."""
    yield from api.read(f"/v1/topologies/{topology}/audit")["faults"]
    vcpus: Counter[str] = Counter()
    kbps: Counter[tuple[str, str]] = Counter()
    for placement in api.read("/v1/placements", topology=topology, limit=1000)["items"]:
        needs = {
            c["name"]: c.get("resources", {"vcpu": VCPUS}) for c in placement["applications"][0]["components"]
        }
        for assignment in placement["assignments"] + placement["leaving"]:
            vcpus[assignment["server"]] += needs[assignment["component"]]["vcpu"]
        for load in placement["link_loads"]:
            kbps[load["from"], load["to"]] += round(load["mbps"] * 1000)
    yield from (f"{topology}: {server} is overbooked" for server, used in vcpus.items() if used > VCPUS)
    for ends, load in kbps.items():
        if load > 1000 * (UPLINK_MBPS if "core" in ends else NIC_MBPS):
            yield f"{topology}: the link {ends} is overbooked"


def jobs_ended_once(api: Client, journal: Journal) -> Iterator[str]:
    stored = {job["id"]: job for job in _all(api, "/v1/jobs")}
    yield from (f"job {job_id} is lost, or was never accepted" for job_id in stored.keys() ^ journal.accepted)
    for job_id, job in stored.items():
        if job != journal.ended.get(job_id):
            yield f"job {job_id} did not end, or changed after it had"
        if job["status"] == "failed" and not (job["applies"] or "staged moves pending" in job["error"]):
            yield f"job {job_id} failed: {job['error']}"
    families = text_string_to_metric_families(api.get("/metrics").text)
    endings = sum(sample.value for f in families if f.name == "rackfit_jobs" for sample in f.samples)
    if endings != len(journal.accepted):
        yield f"{len(journal.accepted)} jobs were accepted, and {endings:.0f} endings counted"
    placements = {placement["id"] for placement in _all(api, "/v1/placements")}
    yield from (f"placement {name} is lost, or came back" for name in placements ^ set(journal.held))


def follow_feed(api: Client, journal: Journal) -> None:
    while items := api.read("/v1/events", after=journal.events[-1]["id"] if journal.events else 0)["items"]:
        journal.events += items


def feed_was_whole(api: Client, journal: Journal) -> Iterator[str]:
    follow_feed(api, journal)
    if [event["id"] for event in journal.events] != list(range(1, len(journal.events) + 1)):
        yield "the reader of the feed missed an event"
    if sorted(event["job"] for event in journal.events if event["kind"] == "job.ended") != sorted(
        journal.accepted
    ):
        yield "the feed does not tell of each job's end once"
    created, released = (
        {event["placement"] for event in journal.events if event["kind"] == f"placement.{what}"}
        for what in ("created", "released")
    )
    if created - released != set(journal.held):
        yield "the feed does not add up to the placements"
    if api.read("/v1/placements", pending=True)["items"]:
        yield "moves are still pending"


def release_empties_ledger(api: Client, topologies: Sequence[str]) -> Iterator[str]:
    for placement in list(_all(api, "/v1/placements")):
        api.delete(f"/v1/placements/{placement['id']}").raise_for_status()
    for name in topologies:
        yield from ledger_is_sound(api, name)
        for row in _all(api, f"/v1/topologies/{name}/capacity/servers"):
            if row["used"] or row["remaining"] != row["resources"]:
                yield f"{name}: {row['name']} is still reserved"
        if any(api.read(f"/v1/topologies/{name}/capacity")["reserved_mbps"].values()):
            yield f"{name}: bandwidth is still reserved"


def _all(api: Client, path: str) -> Iterator[Json]:
    position: dict[str, Any] | None = {}
    while position is not None:
        page = api.read(path, limit=500, **position)
        yield from page["items"]
        position = page["next"] and {"cursor": page["next"]}
