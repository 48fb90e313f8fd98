"""The soak's users: random operations against any of the APIs, with a record of what they were told."""

import threading
import time
import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import combinations
from random import Random

import httpx

from benchmarks.service import Client, Json

RACKS, RACK_SIZE, VCPUS, NIC_MBPS, UPLINK_MBPS = 8, 8, 16, 2000, 4000
SERVERS = [f"r{rack}s{slot}" for rack in range(RACKS) for slot in range(RACK_SIZE)]
_OPTIONS = {"time_limit_s": 0.5}
_POLL_EVERY_S = 0.2


def topology(name: str, racks: int = RACKS) -> Json:
    switches, servers = [f"r{rack}" for rack in range(racks)], SERVERS[: racks * RACK_SIZE]
    return {
        "name": name,
        "switches": [{"name": switch} for switch in ("core", *switches)],
        "servers": [{"name": server, "resources": {"vcpu": VCPUS}} for server in servers],
        "links": [{"from": server, "to": server.partition("s")[0], "mbps": NIC_MBPS} for server in servers]
        + [{"from": rack, "to": "core", "mbps": UPLINK_MBPS} for rack in switches],
    }


def tangle(size: int, random: Random) -> Json:
    """Dense random traffic. Where it must span several racks, a solve uses all its time."""
    names = [f"c{index}" for index in range(size)]
    traffic = [
        {"from": one, "to": other, "mbps": random.randint(1, 20)}
        for one, other in combinations(names, 2)
        if random.random() < 0.5
    ]
    return {"name": "app", "components": [{"name": name} for name in names], "traffic": traffic}


def _tiers(random: Random) -> Json:
    sharing = {"resources": {"vcpu": random.choice((4, 6, 12))}} if random.random() < 0.5 else {}
    components = [{"name": name, "replicas": random.randint(1, 4)} | sharing for name in ("c0", "c1")]
    traffic = [{"from": "c0", "to": "c1", "mbps": random.choice((0.1, 50, 300))}]
    return {"name": "app", "components": components, "traffic": traffic}


@dataclass
class Journal:
    """Shared by all the users."""

    accepted: set[str] = field(default_factory=set)
    ended: dict[str, Json] = field(default_factory=dict)  # each job as it was first seen to have ended
    held: list[str] = field(default_factory=list)
    events: list[Json] = field(default_factory=list)  # as a reader who follows the cursor saw them
    poll_seconds: list[float] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    is_staging: threading.Event = field(default_factory=threading.Event)
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class User:
    apis: Sequence[Client]
    topologies: Sequence[str]
    journal: Journal
    random: Random
    deadline: float

    def act(self) -> None:
        is_crowded = len(self.journal.held) > 12 * len(self.topologies)
        weights: dict[Callable[[], object], int] = {
            self._place: 30,
            self._place_twice: 5,
            self._place_tangle: 3,
            self._cancel: 4,
            self._finish: 2,
            self._race_for_the_last_servers: 2,
            self._change_twice: 3,
            self._change: 18,
            self._release: 40 if is_crowded else 15,
            self._fail_over: 8,
            self._rebalance: 4,
            self._restore: 4,
            self._replace: 2,
            self._sync: 2,
            self._adopt: 4,
            self._preview_and_apply: 5,
            self._stage: 8,
        }
        self.random.choices(list(weights), list(weights.values()))[0]()

    def _place(self) -> None:
        manner = {"dry_run": self.random.random() < 0.1, "max_moves": self.random.choice((0, 0, 2))}
        self._run("/v1/placements", self._placing(_tiers(self.random)) | manner)

    def _adopt(self) -> None:
        on = {"application": "app", "component": "c0", "replica": 0, "server": self.random.choice(SERVERS)}
        self._run(
            "/v1/placements", self._placing(_tiers(self.random)) | {"assignments": [on], "name": uuid.uuid4().hex}
        )

    def _preview_and_apply(self) -> None:
        preview = self._run("/v1/placements", self._placing(_tiers(self.random)) | {"dry_run": True})
        if preview["status"] == "succeeded":
            first, second = (self._submit(f"/v1/jobs/{preview['id']}/apply", {}) for _ in range(2))
            planned, reserved = (
                [p["assignments"] for p in job["placements"]] for job in (preview, self._follow(first))
            )
            if first != second or reserved not in (planned, []):
                self.journal.faults.append(f"the plan of {preview['id']} was not applied exactly, and once")

    def _stage(self) -> None:
        """Workers are upset while the moves are pending."""
        drain = {"servers": self.random.sample(SERVERS, 2), "state": "maintenance"}
        requests: list[tuple[str, Json]] = [("failovers", drain), ("rebalances", {"max_moves": 4})]
        path, request = self.random.choice(requests)
        job = self._run(f"{self._topology_path()}/{path}", request | {"staged": True, "options": _OPTIONS})
        if job["status"] in ("succeeded", "partial") and job["moves"]:
            self.journal.is_staging.set()
            time.sleep(self.random.random())
            settling = f"/v1/jobs/{job['id']}/{self.random.choice(('confirm', 'abort'))}"
            first, second = (self._call("POST", settling, (200, 409)).json() for _ in range(2))
            if first != second or "pending" in str(first):
                self.journal.faults.append(f"{settling} gave {first}, and then {second}")

    def _sync(self) -> None:
        """A server loses cores, and is mended."""
        document = topology(self.random.choice(self.topologies))
        path = f"/v1/topologies/{document['name']}?sync=true"
        (server := self.random.choice(document["servers"]))["resources"] = {"vcpu": VCPUS // 2}
        self._call("PUT", path, (200,), document)
        time.sleep(self.random.random())
        server["resources"] = {"vcpu": VCPUS}
        self._call("PUT", path, (200,), document)

    def _place_tangle(self) -> None:
        self._run("/v1/placements", self._placing(tangle(20, self.random)))

    def _place_twice(self) -> None:
        request, key = self._placing(_tiers(self.random)), {"Idempotency-Key": uuid.uuid4().hex}
        first, second = (self._submit("/v1/placements", request, key) for _ in range(2))
        if first != second:
            self.journal.faults.append(f"one Idempotency-Key started the jobs {first} and {second}")
        self._follow(first)

    def _cancel(self) -> None:
        job_id = self._submit("/v1/placements", self._placing(tangle(20, self.random)))
        time.sleep(self.random.random() / 2)
        is_cancelled = self._call("POST", f"/v1/jobs/{job_id}/cancel", (200, 409)).status_code == 200
        if (self._follow(job_id)["status"] == "cancelled") != is_cancelled:
            self.journal.faults.append(f"job {job_id} did not end as its cancellation said")

    def _finish(self) -> None:
        job_id = self._submit(
            "/v1/placements", self._placing(tangle(20, self.random)) | {"options": {"time_limit_s": 2}}
        )
        time.sleep(self.random.random() / 2)
        self._call("POST", f"/v1/jobs/{job_id}/finish", (200, 409))
        self._follow(job_id)

    def _race_for_the_last_servers(self) -> None:
        """On a topology of its own, a long job and then more small ones than it leaves room for."""
        name = f"race-{uuid.uuid4().hex}"
        self._call("PUT", f"/v1/topologies/{name}", (201,), topology(name, racks=3))
        applications = [
            tangle(20, self.random),
            *({"name": "app", "components": [{"name": "c0"}]} for _ in range(6)),
        ]
        requests = (
            {"topology": name, "applications": [each], "options": {"time_limit_s": 1}} for each in applications
        )
        ended = [
            self._follow(job_id, keeps=False)
            for job_id in [self._submit("/v1/placements", each) for each in requests]
        ]
        if (statuses := [job["status"] for job in ended]) != ["succeeded"] * 5 + ["infeasible"] * 2:
            self.journal.faults.append(f"on {name}, first come was not first served: {statuses}")
        for placement in (placement for job in ended for placement in job["placements"]):
            self._call("DELETE", f"/v1/placements/{placement['id']}", (204,))

    def _change_twice(self) -> None:
        """A slow change, and a quick one right behind it."""
        if placement_id := self._pick_placement(take=True):
            path, last = f"/v1/placements/{placement_id}/changes", _tiers(self.random)
            requests = ({"applications": [each], "options": _OPTIONS} for each in (tangle(20, self.random), last))
            answers = [self._call("POST", path, (202, 409), request) for request in requests]
            ended = [self._follow(job_id) for job_id in [self._accepted(a) for a in answers if a.is_success]]
            if len(ended) < 2:  # it has moves pending
                self.journal.held.append(placement_id)
                return
            slow, quick = ended
            now = self._call("GET", f"/v1/placements/{placement_id}", (200,)).json()["applications"]
            is_in_order = datetime.fromisoformat(slow["finished_at"]) <= datetime.fromisoformat(
                quick["finished_at"]
            )
            if not is_in_order or (quick["status"] == "succeeded" and now != [last]):
                self.journal.faults.append(f"the changes {slow['id']} and {quick['id']} did not keep their order")
            self.journal.held.append(placement_id)

    def _change(self) -> None:
        if placement_id := self._pick_placement(take=False):
            scale = [{"application": "app", "component": "c0", "replicas": self.random.randint(1, 5)}]
            request = {"scale": scale, "max_moves": self.random.choice((0, 2, None)), "options": _OPTIONS}
            response = self._call("POST", f"/v1/placements/{placement_id}/changes", (202, 404, 409), request)
            if response.status_code == 202:
                self._follow(self._accepted(response))

    def _release(self) -> None:
        if placement_id := self._pick_placement(take=True):
            self._call("DELETE", f"/v1/placements/{placement_id}", (204,))

    def _fail_over(self) -> None:
        servers = self.random.sample(SERVERS, self.random.randint(1, 3))
        failure: Json = self.random.choice(
            [{"servers": servers}, {"servers": servers, "state": "maintenance"}, {"switches": ["r0"]}, {}]
        )
        self._run(f"{self._topology_path()}/failovers", failure | {"options": _OPTIONS})

    def _rebalance(self) -> None:
        self._run(f"{self._topology_path()}/rebalances", {"max_moves": 4, "options": _OPTIONS})

    def _restore(self) -> None:
        states = {
            "servers": [{"name": server, "state": "up"} for server in SERVERS],
            "switches": [{"name": "r0", "state": "up"}],
        }
        self._call("PATCH", self._topology_path(), (200,), states)

    def _replace(self) -> None:
        document = topology(self.random.choice(self.topologies))
        self.random.shuffle(document["servers"])
        self._call("PUT", f"/v1/topologies/{document['name']}", (200,), document)

    def _topology_path(self) -> str:
        return f"/v1/topologies/{self.random.choice(self.topologies)}"

    def _placing(self, application: Json) -> Json:
        return {
            "topology": self.random.choice(self.topologies),
            "applications": [application],
            "options": _OPTIONS,
        }

    def _pick_placement(self, take: bool) -> str | None:
        with self.journal.lock:
            if not self.journal.held:
                return None
            index = self.random.randrange(len(self.journal.held))
            return self.journal.held.pop(index) if take else self.journal.held[index]

    def _run(self, path: str, request: Json) -> Json:
        return self._follow(self._submit(path, request))

    def _submit(self, path: str, request: Json, headers: dict[str, str] | None = None) -> str:
        return self._accepted(self._call("POST", path, (202,), request, headers))

    def _accepted(self, response: httpx.Response) -> str:
        job_id: str = response.json()["id"]
        self.journal.accepted.add(job_id)
        return job_id

    def _follow(self, job_id: str, keeps: bool = True) -> Json:
        while time.monotonic() < self.deadline:
            time.sleep(_POLL_EVERY_S)
            response = self._call("GET", f"/v1/jobs/{job_id}", (200,))
            job: Json = response.json()
            if job["finished_at"]:
                self.journal.ended[job_id] = job
                if keeps and (job["kind"], job["status"], job["dry_run"]) == ("place", "succeeded", False):
                    self.journal.held.append(job["placements"][0]["id"])
                return job
            self.journal.poll_seconds.append(response.elapsed.total_seconds())
        raise TimeoutError(f"job {job_id} had not ended when the time was up")

    def _call(
        self,
        method: str,
        path: str,
        expected: Collection[int],
        document: Json | None = None,
        headers: dict[str, str] | None = None,
    ) -> httpx.Response:
        response = self.random.choice(self.apis).request(method, path, json=document, headers=headers)
        if response.status_code not in expected:
            raise RuntimeError(f"{method} {path}: {response.status_code} {response.text[:300]}")
        return response
