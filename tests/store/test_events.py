import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic import ValidationError

from app.settings import Settings
from app.store import events
from benchmarks.service import Service
from tests.support.documents import clique, racks, unique
from tests.support.site import Site, problem


def test_the_feed_is_the_history(rig_site):
    dc = rig_site(racks(2))
    job = dc.place(clique(1), name="shop")
    (placement,) = job["placements"]
    dc.place(clique(1), dry_run=True)
    repair = dc.fail(servers=[placement["assignments"][0]["server"]], staged=True)
    dc.settle(repair, "confirm")
    dc.replace(dc.topology)
    dc.release(placement)
    feed = dc.events()
    assert [(event["kind"], event.get("job")) for event in feed if event["kind"] != "job.ended"] == [
        ("topology.created", None),
        ("placement.created", job["id"]),
        *((kind, repair["id"]) for kind in ("topology.changed", "placement.degraded", "placement.changed")),
        *((kind, repair["id"]) for kind in ("placement.repaired", "placement.changed", "moves.confirmed")),
        ("topology.changed", None),
        ("placement.released", None),
    ]
    assert [event["job"] for event in feed if event["kind"] == "job.ended"] == [j["id"] for j in dc.jobs()][::-1]
    assert {event["placement"] for event in feed if event["kind"].startswith("placement")} == {placement["id"]}


def test_a_reader_misses_nothing_among_writers_that_commit_out_of_turn_or_roll_back(rig):
    name, cursor, seen = unique(), rig.client.read("/v1/events", after="latest")["next"], []

    def write(number):
        try:
            with rig.db.write() as connection:
                events.record(connection, "test", name, number=number)
                events.defer(connection, lambda *_: time.sleep(number % 3 / 200) or 1 / (number % 5), None)
        except ZeroDivisionError:
            return None
        return number

    with ThreadPoolExecutor(6) as pool:
        writes = [pool.submit(write, number) for number in range(60)]
        while True:
            is_last = all(each.done() for each in writes)
            page = rig.client.read("/v1/events", after=cursor, topology=name)
            cursor, seen = page["next"], seen + [event["detail"]["number"] for event in page["items"]]
            if is_last:
                break
    assert sorted(seen) == [number for number in range(60) if number % 5]


def test_a_long_poll_answers_with_the_next_event_of_its_topology(rig_site):
    dc, other = rig_site(racks(1)), rig_site(racks(1))
    cursor = dc.client.read("/v1/events", after="latest")["next"]
    assert dc.client.read("/v1/events", after=cursor, wait=0.1) == {"items": [], "next": cursor}
    threading.Timer(0.1, lambda: [site.set_servers("down", "r0s0") for site in (other, dc)]).start()
    (event,) = dc.events(after=cursor, wait=30)
    assert event["detail"]["states"] == [{"kind": "server", "name": "r0s0", "peer": None, "state": "down"}]


def test_a_cursor_that_is_too_old_is_told_so(rig, rig_site):
    dc, cursor = rig_site(racks(1)), rig.client.read("/v1/events", after="latest")["next"]
    dc.set_servers("down", "r0s0")
    with rig.db.write() as connection:
        events.purge(connection, retention_s=-1)
    dc.set_servers("up", "r0s0")
    for stale in (cursor, int(cursor) + 3):
        problem(rig.client.get("/v1/events", params={"after": stale}), 410, "cursor_expired")
    assert dc.events(after=int(cursor) + 1) == dc.events() != []


def test_the_actor_is_a_name_or_a_digest_and_never_the_token(tmp_path):
    settings = {"write_tokens": "first=,second", "token_names": "deployer=first="}
    with Service(f"sqlite:///{tmp_path}/db", settings=settings) as service:
        service.client.headers["Authorization"] = "Bearer second"
        dc = Site(service.client, racks(1))
        service.client.headers["Authorization"] = "Bearer first="
        dc.hold(clique(1))
        unnamed, *named = (event["actor"] for event in dc.events())
    assert named == ["deployer"] * 2 and len(unnamed) == len("token-12345678") and "second" not in unnamed


@pytest.mark.parametrize("names", ["secret", "=secret", "ops=other", "secret=secret"])
def test_a_name_must_be_of_a_known_token(names):
    with pytest.raises(ValidationError, match="NAME=TOKEN") as error:
        Settings(write_tokens="secret", token_names=names)
    assert "secret" not in str(error.value)
