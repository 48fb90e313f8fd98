"""Health, metrics and logs."""

import json
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app import limits
from app.schemas.topology import Topology
from app.solver import contradictions
from app.store import topologies
from benchmarks.service import wait_until
from tests.support.documents import clique, pair, racks, unique
from tests.support.rig import Rig
from tests.support.site import problem


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").raise_for_status().text)
    return Counter(
        {
            (s.name.removeprefix("rackfit_"), *(v for _, v in sorted(s.labels.items()))): s.value
            for f in families
            for s in f.samples
        }
    )


def test_without_a_worker_it_is_alive_but_not_ready(rig):
    assert rig.client.read("/healthz") == {"status": "ok"}
    problem(rig.client.get("/readyz"), 503, "unavailable")


def test_metrics_count_jobs_and_use(service, site):
    dc, before = site(racks(2, 2, uplink=400)), metrics(service.client)
    dc.hold(pair(100, ["r0s0"], ["r1s0"]))
    dc.place(clique(3))
    after = metrics(service.client)
    added = after - before

    assert (added["jobs_total", "place", "succeeded"], added["jobs_total", "place", "infeasible"]) == (1, 1)
    assert added["job_queue_wait_seconds_count",] == added["job_solve_seconds_count",] == 2
    assert added["job_solve_seconds_sum",] > 0
    assert added["job_gap_ratio_bucket", "0.0"] == 1
    assert (after["servers", dc.name, "used"], after["placements", "active", dc.name]) == (2, 1)
    assert after["server_utilisation_ratio", dc.name] == 0.5
    assert after["link_utilisation_max_ratio", dc.name] == 0.25
    assert after["workers",] == 1


def test_metrics_and_the_page_cover_more_topologies_than_a_page_holds(tmp_path):
    with Rig(f"sqlite:///{tmp_path}/many.db") as rig:
        compiled = topologies._Compiled(Topology.parse(racks(1)))
        with rig.db.write() as connection:
            for number in range(limits.PAGE_SIZE + 1):
                compiled.values["name"] = last = f"dc{number:04}"
                compiled.insert(connection)
        assert metrics(rig.client)["servers", last, "free"] == 1
        assert rig.client.read("/overview/topologies")[-1]["name"] == last
        rig.client.patch(f"/v1/topologies/{last}", json={"servers": [{"name": "r0s0", "state": "down"}]})
        assert metrics(rig.client)["servers", last, "unavailable"] == 1


def test_a_bound_that_an_answer_contradicts_is_dropped_and_counted(rig, rig_site, monkeypatch):
    dc, before = rig_site(racks(2)), metrics(rig.client)["contradicted_bounds_total",]
    contradictions.take_count()
    monkeypatch.setattr(contradictions, "is_fatal", False)
    monkeypatch.setattr("app.solver.engine.crowding_bound", lambda _: 10**9)
    assert dc.hold(clique(2))["cost"]["lower_bound"] <= 40
    assert metrics(rig.client)["contradicted_bounds_total",] == before + 1


def test_logs_are_json_and_lead_from_a_request_to_its_job(service, site):
    dc, request_id = site(racks(2)), unique("request")
    response = dc.client.post("/v1/placements", json=dc.request(clique(2)), headers={"X-Request-ID": request_id})
    assert response.headers["X-Request-ID"] == request_id
    job_id = response.json()["id"]
    wait_until(lambda: service.log.count(request_id) == 4 and service.log.endswith("\n"), "its four lines")

    lines = [json.loads(line) for line in service.log.splitlines() if request_id in line]
    assert {line["event"]: line.get("job_id") for line in lines} == {
        "request": None,
        "job accepted": job_id,
        "job started": job_id,
        "job ended": job_id,
    }
    assert all(
        line["request_id"] == request_id and line["level"] == "info" and line["timestamp"] for line in lines
    )


@pytest.mark.parametrize("rig", ["sqlite"], indirect=True)
def test_an_unforeseen_error_gives_its_request_id_and_no_detail(rig, monkeypatch):
    monkeypatch.setattr(topologies, "listed", lambda *_: {}["a secret"])
    response = rig.client.get("/v1/topologies")
    detail = problem(response, 500, "internal_error")["detail"]
    assert detail == f"The log has the cause under request {response.headers['X-Request-ID']}."
