"""Storing, reading, replacing, listing and deleting topologies and applications."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
import yaml

from tests.support.documents import clique, racks, unique
from tests.support.site import faults_of, problem

MAKERS = {
    "topologies": lambda name, size=2: racks(size, name=name),
    "applications": lambda name, size=2: clique(size, name=name),
}
ODD_NAMES = [
    "a b",
    " a",
    "a%2Fb",
    "a%",
    "what?#&=+",
    'it\'s "x"',
    "a\\b",
    "東京",
    "é",
    "e\u0301",
    "🦊",
    "...",
    "_",
]


@pytest.fixture(params=MAKERS)
def collection(request):
    return f"/v1/{request.param}", MAKERS[request.param]


def test_a_document_is_stored_read_replaced_and_deleted(service, collection):
    client, (path, make), name = service.client, collection, unique()
    created = client.post(path, json=make(name))
    assert (created.status_code, created.headers["Location"]) == (201, f"{path}/{name}")
    assert client.read(f"{path}/{name}") == make(name)
    problem(client.post(path, json=make(name, 3)), 409, "name_taken")
    assert client.read(f"{path}/{name}") == make(name)

    assert client.put(f"{path}/{name}", json=make(name, 3)).status_code == 200
    assert client.read(f"{path}/{name}") == make(name, 3)
    assert list(faults_of(client.put(f"{path}/{name}", json=make("another")))) == ["/name"]

    assert client.delete(f"{path}/{name}").status_code == 204
    problem(client.get(f"{path}/{name}"), 404, "not_found")
    problem(client.delete(f"{path}/{name}"), 404, "not_found")
    assert client.put(f"{path}/{name}", json=make(name)).status_code == 201


def test_etags_guard_reads_and_writes(service, collection):
    client, (path, make), name = service.client, collection, unique()
    path = f"{path}/{name}"
    problem(client.put(path, json=make(name), headers={"If-Match": "*"}), 412, "precondition_failed")
    first = client.put(path, json=make(name)).headers["ETag"]
    assert client.get(path).headers["ETag"] == first
    assert client.get(path, headers={"If-None-Match": first}).status_code == 304

    second = client.put(path, json=make(name, 3), headers={"If-Match": first}).headers["ETag"]
    assert client.get(path, headers={"If-None-Match": first}).headers["ETag"] == second != first
    problem(client.put(path, json=make(name, 4), headers={"If-Match": first}), 412, "precondition_failed")
    problem(client.delete(path, headers={"If-Match": first}), 412, "precondition_failed")
    assert client.read(path) == make(name, 3)
    assert client.delete(path, headers={"If-Match": f"{first}, {second}"}).status_code == 204


def test_one_of_several_simultaneous_writers_wins(service, collection):
    client, (path, make), name = service.client, collection, unique()

    def statuses(headers):
        def put(size):
            return client.put(f"{path}/{name}", json=make(name, size), headers=headers).status_code

        with ThreadPoolExecutor(6) as pool:
            return sorted(pool.map(put, range(1, 7)))

    assert statuses({}) == [200] * 5 + [201]
    assert statuses({"If-Match": client.get(f"{path}/{name}").headers["ETag"]}) == [200] + [412] * 5


def test_odd_names_stand_in_urls_and_in_cursors(service, collection):
    client, (path, make), suffix = service.client, collection, unique("")
    names = [name + suffix for name in ODD_NAMES] + [suffix + " ", suffix + "%", suffix + "."]
    for name in names:
        location = client.post(path, json=make(name)).headers["Location"]
        assert location == f"{path}/{quote(name, safe='')}"
        assert client.read(location)["name"] == name

    pages = [client.read(path, limit=7)]
    while pages[-1]["next"]:
        pages.append(client.read(path, limit=7, cursor=pages[-1]["next"]))
    listed = [item["name"] for page in pages for item in page["items"]]
    assert sorted(name for name in listed if suffix in name) == sorted(names)
    assert {len(page["items"]) for page in pages[:-1]} == {7}
    assert pages[-1]["items"]


def _as_json(document):
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("encode", "headers"),
    [
        (_as_json, {}),
        (_as_json, {"Content-Type": "application/x-www-form-urlencoded"}),
        (lambda document: json.dumps(document).encode("utf-16"), {"Content-Type": "text/plain"}),
        (yaml.safe_dump, {"Content-Type": "application/json"}),
        (lambda document: gzip.compress(_as_json(document)), {"Content-Encoding": "gzip"}),
        (lambda document: gzip.compress(yaml.safe_dump(document).encode()), {}),
        (lambda document: iter([_as_json(document)[:9], _as_json(document)[9:]]), {}),
    ],
    ids=["no type", "curl -d", "utf-16", "yaml", "gzip", "undeclared gzip", "chunked"],
)
def test_bodies_are_read_as_curl_sends_them(client, encode, headers):
    topology = racks(2)
    assert client.post("/v1/topologies", content=encode(topology), headers=headers).status_code == 201
    assert client.read(f"/v1/topologies/{topology['name']}") == topology


def test_bandwidths_with_units_come_back_as_numbers(client):
    topology = racks(1, nic="200 MB/s", uplink="25G")
    links = client.read(client.post("/v1/topologies", json=topology).headers["Location"])["links"]
    assert [link["mbps"] for link in links] == [1600, 25000]
