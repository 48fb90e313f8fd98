"""Tokens, and what keeps other sites out when there are none."""

import socket

import pytest
from pydantic import SecretStr

from app.api.server import listen
from app.errors import RackfitError
from app.settings import Settings
from tests.support.documents import racks
from tests.support.site import problem

pytestmark = pytest.mark.parametrize("rig", ["sqlite"], indirect=True)
OPEN_TO_ALL = {"/healthz", "/readyz"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def guarded(rig, monkeypatch):
    monkeypatch.setattr(rig.settings, "write_tokens", [SecretStr("old"), SecretStr("writer")])
    monkeypatch.setattr(rig.settings, "read_tokens", [SecretStr("reader")])
    return rig.client


def test_every_route_needs_a_token_and_every_write_a_writing_one(guarded):
    schema = guarded.read("/openapi.json")
    assert schema["components"]["securitySchemes"]["HTTPBearer"]["scheme"] == "bearer"
    for path in schema["paths"].keys() - OPEN_TO_ALL:
        for method, operation in schema["paths"][path].items():
            assert operation["security"] == [{"HTTPBearer": []}]
            refused = guarded.request(method, path)
            problem(refused, 401, "unauthorized")
            assert refused.headers["WWW-Authenticate"] == "Bearer"
            as_reader = guarded.request(method, path, headers=bearer("reader"))
            assert (as_reader.status_code == 403) == (method != "get")
    assert [guarded.get(path).status_code for path in ("/healthz", "/docs")] == [200, 200]


def test_only_the_whole_token_will_do(guarded):
    for header in (b"Bearer write", b"Bearer writer2", b"Bearer", b"Basic writer", b"writer", b"Bearer \xe9"):
        problem(guarded.get("/v1/jobs", headers={"Authorization": header}), 401, "unauthorized")
    created = guarded.post("/v1/topologies", json=racks(1), headers=bearer("writer") | {"Host": "dc.example"})
    assert guarded.get(created.headers["Location"], headers=bearer("reader")).status_code == 200
    problem(guarded.delete(created.headers["Location"], headers=bearer("reader")), 403, "read_only_token")
    assert guarded.delete(created.headers["Location"], headers=bearer("old")).status_code == 204


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "[::1"},
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Host": "localhost:8000", "Origin": "http://localhost:3000"},
    ],
)
def test_without_tokens_another_site_is_refused(rig, headers):
    topology = racks(1)
    problem(rig.client.post("/v1/topologies", json=topology, headers=headers), 403, "foreign_host")
    assert rig.client.get(f"/v1/topologies/{topology['name']}").status_code == 404


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:8000", "Rackfit.example"])
def test_its_own_pages_are_served(rig, monkeypatch, host):
    monkeypatch.setattr(rig.settings, "allowed_hosts", ["rackfit.example"])
    assert rig.client.get("/v1/jobs", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


@pytest.mark.parametrize("host", ["0.0.0.0", "::", ""])
def test_without_tokens_it_will_not_listen_beyond_loopback(rig, monkeypatch, host):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it tried to listen"))
    with pytest.raises(RackfitError, match="set RACKFIT_WRITE_TOKENS"):
        listen(host, 0, rig.settings)


def test_tokens_are_read_from_the_environment_and_never_shown(rig, monkeypatch):
    monkeypatch.setenv("RACKFIT_WRITE_TOKENS", "first, second,")
    settings = Settings()
    assert [token.get_secret_value() for token in settings.write_tokens] == ["first", "second"]
    assert "second" not in repr(settings)
