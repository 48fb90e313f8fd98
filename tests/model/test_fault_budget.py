"""Validation stops when it has enough faults for an answer."""

import pytest

from app import limits
from app.errors import RackfitError
from app.schemas.application import Application
from app.schemas.requests import PlaceRequest
from tests.support.documents import application

MANY = 5000


def request(*applications):
    return {"topology": "dc", "applications": list(applications)}


def component(**fields):
    return request(application({"name": "c", **fields}))


def refusal(model, data):
    with pytest.raises(RackfitError) as raised:
        model.parse(data)
    return raised.value


@pytest.mark.parametrize(
    ("data", "last"),
    [
        (component(avoid_servers=[None] * MANY), "/0/components/0/avoid_servers/99"),
        (component(servers=[[]] * MANY), "/0/components/0/servers/99"),
        (component(resources={f"k{i}": None for i in range(MANY)}), "/0/components/0/resources/k99"),
        (component(**{f"k{i}": 0 for i in range(MANY)}), "/0/components/0/k99"),
        (request(*[application(*[{"name": "c", "servers": [None] * 5}] * 10)] * 100), "/1/components/9/servers/4"),
    ],
)
def test_errors_are_built_for_little_more_than_the_faults_that_are_listed(data, last):
    error = refusal(PlaceRequest, data)
    assert (len(error.faults), error.faults[-1].pointer) == (limits.REPORTED_FAULTS, f"/applications{last}")
    assert errors_built(error.__context__.errors()) < 2 * limits.REPORTED_FAULTS


def errors_built(errors):
    return sum(errors_built(e["ctx"]["errors"]()) if "errors" in e.get("ctx", {}) else 1 for e in errors)


def test_scattered_faults_keep_their_pointers():
    components = [{"name": f"c{i}"} for i in range(1000)]
    components[3] |= {"replicsa": 2}
    components[700] |= {"servers": ["a"] * 300 + [None], "resources": {"cpus": -1}}
    assert dict(refusal(Application, application(*components)).faults) == {
        "/components/3/replicsa": "unknown field 'replicsa'; did you mean 'replicas'?",
        "/components/700/resources/cpus": "must not be negative",
        "/components/700/servers/300": "must be text; put it in quotes",
    }


def test_a_huge_key_is_not_echoed():
    (fault,) = refusal(PlaceRequest, component(**{"k" * 100_000: 0})).faults
    assert len(fault.pointer + fault.detail) < 1000
