"""Unknown query parameters, and HEAD."""

import re

import pytest

from tests.support.documents import clique, racks, unique
from tests.support.site import Site, faults_of


def test_every_route_refuses_an_unknown_parameter(client):
    paths = client.read("/openapi.json")["paths"] | {"/overview/topologies": ["get"]}
    for path, methods in paths.items():
        for method in methods:
            response = client.request(method, re.sub(r"{\w+}", "csv", path), params={"colour": "red"})
            assert "unknown query parameter 'colour'" in faults_of(response)[""], path


def test_a_dry_run_in_the_query_acts_on_nothing(client):
    dc = Site(client, racks(2))
    placement = dc.read(dc.hold(clique(2)))
    release = client.delete(f"/v1/placements/{placement['id']}?dry_run=true")
    assert faults_of(release)[""].endswith("this route has no dry run")
    failover = client.post(f"{dc.path}/failovers?dry-run=true", json={"servers": ["r0s0"]})
    assert faults_of(failover)[""].endswith("'dry_run' belongs in the body")
    assert (dc.placements(), len(dc.jobs())) == ([placement], 1)


@pytest.mark.parametrize("field", ["dry_run", "staged"])
def test_caution_in_a_body_that_is_not_read_acts_on_nothing(client, field):
    dc = Site(client, racks(4))
    placement, preview = dc.read(dc.hold(clique(2))), dc.place(clique(1), dry_run=True)
    path = f"/v1/placements/{placement['id']}"
    for method, url in (("DELETE", path), ("POST", f"/v1/jobs/{preview['id']}/apply")):
        assert faults_of(client.request(method, url, json={field: True}))[""].endswith(
            f"'{field}' would be ignored"
        )
    assert (dc.placements(), len(dc.jobs())) == ([placement], 2)
    assert client.request("DELETE", path, json={"reason": "retired"}).is_success


@pytest.mark.parametrize(
    ("url", "advice"), [("/v1/jobs?topolgy=a", "did you mean 'topology'?"), ("/v1/jobs/1?x", "route takes wait")]
)
def test_the_refusal_says_what_to_send(client, url, advice):
    assert faults_of(client.get(url))[""].endswith(advice)


def test_hidden_and_underscored_parameters_and_those_of_the_page_pass(client):
    body = f"{{name: {unique()}, components: [{{name: ż}}]}}".encode("cp1250")
    assert client.post("/v1/applications?encoding=cp1250&_=1", content=body).status_code == 201
    assert client.get("/?topology=dc1&find=a").status_code == 200


def test_head_gives_the_headers_of_get(client):
    dc = Site(client, racks(2))
    for path in ("/", "/healthz", dc.path, f"{dc.path}/capacity", "/v1/jobs/none"):
        head, get = client.head(path), client.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert all(head.headers.get(n) == get.headers.get(n) for n in ("ETag", "Content-Length", "Content-Type"))
    assert client.head(f"{dc.path}/failovers").status_code == 405
