"""A small provisioner. It adopts what runs, follows the feed, and carries out staged moves.

    python examples/provisioner.py URL TOPOLOGY SITE

The folder SITE stands in for the machines. `applications/NAME.json` says what should run, and a file
`servers/SERVER/APPLICATION.COMPONENT.REPLICA` is a running instance. No instance starts on a server whose
folder holds a file `broken`. Set RACKFIT_TOKEN if the service needs a token.

It keeps no state of its own: Rackfit knows what is pending, so after a crash it is simply started again.
"""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

Json = dict[str, Any]
Place = tuple[str, str]  # a server, and the name of an instance

LABEL = "managed-by=provisioner"


class Machines:
    """Replace this class to drive real ones."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def applications(self) -> list[Json]:
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("applications/*.json"))]

    def running(self, application: str) -> set[Place]:
        return {(path.parent.name, path.name) for path in self.folder.glob(f"servers/*/{application}.*")}

    def start(self, server: str, instance: str) -> bool:
        folder = self.folder / "servers" / server
        if (folder / "broken").exists():
            return False
        folder.mkdir(parents=True, exist_ok=True)
        (folder / instance).touch()
        return True

    def stop(self, server: str, instance: str) -> None:
        (self.folder / "servers" / server / instance).unlink(missing_ok=True)


def places(assignments: list[Json]) -> set[Place]:
    return {(a["server"], f"{a['application']}.{a['component']}.{a['replica']}") for a in assignments}


class Provisioner:
    def __init__(self, client: httpx.Client, topology: str, machines: Machines) -> None:
        self.client, self.topology, self.machines = client, topology, machines
        self.cursor: str | None = None

    def read(self, path: str, **parameters: Any) -> Json:
        answer: Json = self.client.get(f"/v1/{path}", params=parameters).raise_for_status().json()
        return answer

    def placements(self, **filters: str) -> Iterator[Json]:
        page: Json = {"next": ""}
        while page["next"] is not None:
            page = self.read("placements", topology=self.topology, label=LABEL, cursor=page["next"], **filters)
            yield from page["items"]

    def adopt(self, application: Json) -> None:
        """Instances that run stay where they are, and Rackfit places any others."""
        assignments = [
            dict(zip(("application", "component", "replica"), instance.rsplit(".", 2), strict=True), server=server)
            for server, instance in self.machines.running(application["name"])
        ]
        request = {"topology": self.topology, "applications": [application], "assignments": assignments}
        identity = {"name": application["name"], "labels": dict([LABEL.split("=")])}
        response = self.client.post("/v1/placements", json=request | identity)
        if response.status_code != 409:  # or an earlier run has asked already
            job = response.raise_for_status().json()
            while job["finished_at"] is None:
                job = self.read(f"jobs/{job['id']}", wait=10)
            print(f"adopt {application['name']}:", (job["explanation"] or {}).get("summary", job["status"]))

    def reconcile(self, placement: Json) -> None:
        """Make before break. The old places are released only once nothing runs on them."""
        running, wanted = self.machines.running(placement["name"]), places(placement["assignments"])
        is_made = all(self.machines.start(*place) for place in sorted(wanted - running))
        if is_made:
            surplus = running - wanted
        else:  # take back the instances that have an old place to go on in
            leaving = {instance for _, instance in places(placement["leaving"]) & running}
            surplus = {place for place in wanted if place[1] in leaving}
        for place in sorted(surplus):
            self.machines.stop(*place)
        if placement["pending"]:
            verdict = "confirm" if is_made else "abort"
            response = self.client.post(
                f"/v1/jobs/{placement['pending']}/{verdict}", json={"placements": [placement["id"]]}
            )
            print(
                f"{verdict} {placement['name']}: {response.status_code}"
            )  # after a 409, an event says what is next

    def catch_up(self) -> None:
        """The cursor is taken first, so whatever the list misses is in the feed."""
        self.cursor = self.read("events", after="latest")["next"]
        for application in self.machines.applications():
            if not any(self.placements(name=application["name"])):
                self.adopt(application)
        for placement in self.placements():
            self.reconcile(placement)

    def follow(self, wait_s: float = 20) -> None:
        parameters = {"after": self.cursor, "topology": self.topology, "wait": wait_s}
        response = self.client.get("/v1/events", params=parameters)
        if response.status_code == 410:
            return self.catch_up()
        page = response.raise_for_status().json()
        changes = (event for event in page["items"] if event["kind"] in ("placement.created", "placement.changed"))
        for name in {event["detail"]["name"] for event in changes} - {None}:
            for placement in self.placements(name=name):
                self.reconcile(placement)
        self.cursor = page["next"]
        return None


def main(url: str, topology: str, site: str) -> None:
    token = os.environ.get("RACKFIT_TOKEN")
    with httpx.Client(
        base_url=url, headers={"Authorization": f"Bearer {token}"} if token else {}, timeout=60
    ) as client:
        provisioner = Provisioner(client, topology, Machines(Path(site)))
        provisioner.catch_up()
        while True:
            provisioner.follow()


if __name__ == "__main__":
    main(*sys.argv[1:])
