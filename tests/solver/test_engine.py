from dataclasses import replace

import pytest

from app.solver.objectives import solve
from benchmarks.generate import FAMILIES
from tests.support.documents import application, clique, flow, link, racks
from tests.support.solving import cost_of, effort, hosts, problem_of, solved


def rack_of(problem, result):
    (rack,) = {name.partition("s")[0] for name in hosts(problem, result)}
    return rack


@pytest.mark.parametrize(("size", "rack"), [(2, "r1"), (3, "r1"), (4, "r2"), (6, "r0")])
@pytest.mark.parametrize("mbps", [0, 10])
def test_ties_go_to_the_tightest_rack(size, rack, mbps):
    problem = problem_of(racks(6, 3, 5), clique(size, mbps))
    assert rack_of(problem, solve(problem, effort())) == rack


def test_ties_go_to_the_fullest_shared_server():
    topology = racks(3)
    for server, cpu in zip(topology["servers"], (16, 4, 8), strict=True):
        server["resources"] = {"cpu": cpu}
    problem = problem_of(topology, clique(2, resources={"cpu": 3}))
    assert hosts(problem, solve(problem, effort())) == ["r0s2", "r0s2"]


def test_a_rare_server_stays_free():
    topology = racks(4, attributes={"gpu": False})
    topology["servers"][0] = {"name": "r0s0", "attributes": {"gpu": True}}
    problem = problem_of(topology, clique(3))
    assert "r0s0" not in hosts(problem, solve(problem, effort()))


@pytest.mark.parametrize("rack_size", [12, 40])
@pytest.mark.parametrize("as_replicas", [True, False])
def test_a_symmetric_misfit_is_proved(rack_size, as_replicas):
    names = [f"c{index}" for index in range(rack_size + 1)]
    traffic = [flow(one, other, 10) for one in names for other in names if one != other]
    wanted = (
        clique(len(names)) if as_replicas else application(*({"name": name} for name in names), traffic=traffic)
    )
    assert solved(racks(*[rack_size] * 50, uplink=10 * rack_size - 1), wanted).status == "infeasible"


def test_progress_only_ever_improves():
    reports = []
    working = replace(effort(), progress=lambda *report: reports.append(report))
    result = solve(problem_of(*FAMILIES["busy-500x20"](2)), working)
    costs, bounds = [cost for cost, _ in reports if cost], [bound for _, bound in reports]
    assert (costs, bounds) == (sorted(costs, reverse=True), sorted(bounds))
    assert costs[-1] == bounds[-1] == result.bound


def test_a_gap_ends_the_solve_with_an_honest_bound():
    result = solve(problem_of(*FAMILIES["large-10000x100"](1)), effort(gap=0.5))
    assert result.answer.evaluation.cost / 2 <= result.bound < result.answer.evaluation.cost


def test_a_search_over_part_of_the_fabric_claims_no_proof(monkeypatch):
    monkeypatch.setattr("app.solver.search.arena._MOST_RACKS", 2)
    # The search sees the first racks only, and just the last two have a wide path.
    topology = racks(*[1] * 30, uplink=1)
    for name in ("r28", "r29"):
        topology["links"].append(link(name, "core", 100))
    assert cost_of(solved(topology, clique(2))) == 80


def test_a_new_instance_joins_the_running_ones():
    problem = problem_of(racks(2, 6), clique(2), running=["r1s4", None], max_moves=0)
    result = solve(problem, effort())
    assert (hosts(problem, result)[0], rack_of(problem, result)) == ("r1s4", "r1")


def test_the_larger_side_of_a_divided_application_stays():
    topology = racks(4, 4)
    topology["links"][-1]["state"] = "down"
    problem = problem_of(topology, clique(3), running=["r0s0", "r1s0", "r1s1"], max_moves=0)
    assert hosts(problem, solve(problem, effort(), moves_first=True))[1:] == ["r1s0", "r1s1"]


def test_the_smaller_side_stays_if_only_it_has_room():
    topology = racks(4, 2)
    topology["links"][-1]["state"] = "down"
    problem = problem_of(topology, clique(3), running=["r0s3", "r1s0", "r1s1"], max_moves=0)
    result = solve(problem, effort(), moves_first=True)
    assert (hosts(problem, result)[0], rack_of(problem, result)) == ("r0s3", "r0")


def test_a_server_behind_a_dead_switch_takes_nothing_new():
    topology = racks(1, 3, resources={"cpu": 8})
    topology["switches"][1]["state"] = "down"
    problem = problem_of(topology, clique(2, resources={"cpu": 4}))
    assert rack_of(problem, solve(problem, effort())) == "r1"
