"""A verified remedy, applied to the documents as a user would, makes the request succeed."""

import copy
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.solver.objectives import solve
from tests.support.documents import clique, database, link, pair, racks, with_san
from tests.support.random_cases import SHAPES, random_case
from tests.support.solving import effort, explained, problem_of


def named(items, name):
    return next(item for item in items if item["name"] == name)


def add_servers(topology, like, count):
    for _ in range(count):
        name = f"new{len(topology['servers'])}"
        topology["servers"].append(copy.deepcopy(named(topology["servers"], like)) | {"name": name, "state": "up"})
        for part in (topology, topology.get("san", {"links": []})):
            part["links"] += [
                old | {end: name} for old in part["links"] for end in ("from", "to") if old[end] == like
            ]


def apply(cause, topology, application):
    component = cause.get("component") and named(application["components"], cause["component"])
    match cause["kind"], cause.get("rule"):
        case "attribute", _:
            component["requires"][cause["attribute"]] = cause["nearest"]
        case "server_count", _:
            add_servers(topology, cause["server"], cause["short_by"])
        case "resource", _:
            named(topology["servers"], cause["server"])["resources"][cause["resource"]] += cause["short_by"]
        case "storage", _:
            named(topology["san"]["devices"], cause["device"])["capacity_gb"] += cause["short_by"]
        case "link", _:
            part = topology if cause["network"] == "lan" else topology["san"]
            part["links"].append(link(cause["from"], cause["to"], cause["short_by"], reverse_mbps=0))
        case "rule", "max_hops":
            for entry in application["traffic"]:
                if (entry["from"], entry["to"]) == (cause["from"], cause["to"]):
                    entry.pop("max_hops", None)
        case "rule", rule:
            del component[rule]


def infeasible_case(seed, shape):
    random = Random(seed)
    while True:
        topology, application = random_case(random, shape, rules=random.random() < 0.5)
        application["components"][0]["replicas"] += random.choice([0, 0, 1, 3])
        if random.random() < 0.1:
            application["components"][-1]["requires"] = {"speed": {"min": 4}}
        size = sum(component["replicas"] for component in application["components"])
        running = ["s0", "s3", *[None] * size][:size] if random.random() < 0.3 else None
        if solve(problem_of(topology, application, running, 0), effort(gap=1)).status == "infeasible":
            return topology, application, running


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_a_verified_remedy_works(shape, seed):
    topology, application, running = infeasible_case(seed, shape)
    explanation = explained(problem_of(topology, application, running, 0))
    assert explanation.causes
    assert explanation.summary.startswith("No placement exists: ")
    if explanation.verified:
        for cause in explanation.model_dump()["causes"]:
            apply(cause, topology, application)
        max_moves = max(cause.max_moves or 0 for cause in explanation.causes)
        assert solve(problem_of(topology, application, running, max_moves), effort(gap=1)).status == "succeeded"


@pytest.mark.parametrize(
    ("kind", "topology", "application"),
    [
        ("server_count", racks(2), clique(3)),
        ("link", racks(1, 1, uplink=5), pair(10)),
        ("resource", racks(1, resources={"cpu": 2}), clique(1, resources={"cpu": 3})),
        ("storage", with_san(racks(1), array=50), database(100)),
        ("attribute", racks(1, attributes={"speed": 2}), clique(1, requires={"speed": {"min": 3}})),
        ("rule", racks(2), clique(2, spread=[{"by": "switch", "max": 1}])),
    ],
)
def test_a_plain_remedy_of_each_kind_is_verified(kind, topology, application):
    explanation = explained(problem_of(topology, application))
    assert ({cause.kind for cause in explanation.causes}, explanation.verified) == ({kind}, True)
    for cause in explanation.model_dump()["causes"]:
        apply(cause, topology, application)
    assert solve(problem_of(topology, application), effort(gap=1)).status == "succeeded"
