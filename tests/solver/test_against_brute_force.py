import math
from random import Random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.model.arrays import UNLIMITED
from app.solver.board import Board
from app.solver.bounds import crowding_bound
from app.solver.branch_and_bound.prover import Prover
from app.solver.candidates import Candidates
from app.solver.checks import obstacles
from app.solver.objectives import solve
from app.solver.search.arena import Setup
from benchmarks.generate import services, tree
from tests.support.brute_force import BruteForce
from tests.support.random_cases import SHAPES, random_case
from tests.support.solving import AUTO, PRINTED, cost_of, effort, problem_of

seeds = st.integers(0, 2**32)


def methods_for(problem):
    is_tree = problem.site.wirings["lan"].is_tree
    return [AUTO, *(method for method in PRINTED if is_tree or method[0] == "mcfm")]


def assert_agrees(result, optimum):
    if optimum == math.inf:
        assert result.status == "infeasible"
    else:
        assert (cost_of(result), result.bound / 1000) == (optimum, optimum)


def bound_without_search(candidates):
    board = Board(candidates.problem, math.inf, gap=0, progress=None, cutoff=UNLIMITED)
    board.prove(crowding_bound(candidates))
    Prover(Setup.of(candidates), board).run(share=1)
    return board.bound


def running_case(seed, shape, rules):
    """A problem whose instances mostly run already, wherever that may be."""
    random = Random(seed)
    topology, application = random_case(random, shape, rules)
    size = sum(component["replicas"] for component in application["components"])
    names = random.sample([server["name"] for server in topology["servers"]], size)
    running = [name if random.random() < 0.8 else None for name in names]
    if any(BruteForce(topology, application, running).is_cut):
        running = [running[0]] + [None] * (size - 1)
    problem = problem_of(topology, application, running, max_moves=random.choice([0, 1, 2, None]))
    return problem, BruteForce(topology, application, running)


@pytest.mark.parametrize("rules", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=25)
@given(seed=seeds)
def test_every_method_finds_and_proves_the_optimum(shape, rules, seed):
    topology, application = random_case(Random(seed), shape, rules)
    problem, optimum = problem_of(topology, application), BruteForce(topology, application).optimum()
    for method in methods_for(problem):
        assert_agrees(solve(problem, effort(method)), optimum)


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=60)
@given(seed=seeds, rules=st.booleans())
@example(seed=200, rules=False)  # two servers wired to each other are nearer than rack mates
def test_no_bound_is_above_the_optimum(shape, seed, rules):
    """Alone, with no answer from search to hide behind."""
    problem, brute_force = running_case(seed, shape, rules)
    optimum, candidates = brute_force.optimum(problem.max_moves), Candidates.of(problem)
    if obstacles(candidates):
        assert optimum == math.inf
        return
    assert bound_without_search(candidates) / 1000 <= optimum


@settings(max_examples=8)
@given(seed=seeds)
def test_branch_and_bound_agrees_with_a_printed_model_beyond_brute_force(seed):
    random, shares = Random(seed), seed % 3 == 0
    topology = tree(random, 2, 2, 2 if shares else 4, taken=0.2, uplink=250, shares=shares)
    application = services(random, 7, shares)
    for component in application["components"]:
        component["resources"] = {name: 4 * amount for name, amount in component.get("resources", {}).items()}
    problem = problem_of(topology, application)
    printed = solve(problem, effort(("lin1", "cp_sat")))
    assert printed.status != "timed_out"
    if printed.backend != "checks":
        assert bound_without_search(Candidates.of(problem)) == printed.bound


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=12)
@given(seed=seeds, rules=st.booleans())
def test_a_change_seeks_the_least_cost_and_then_the_fewest_moves(shape, seed, rules):
    problem, brute_force = running_case(seed, shape, rules)
    optimum = brute_force.optimum(problem.max_moves)
    for method in (AUTO, Random(seed).choice(methods_for(problem)[1:])):
        result = solve(problem, effort(method))
        assert_agrees(result, optimum)
        if result.answer and result.answer.evaluation.moves:
            assert brute_force.optimum(result.answer.evaluation.moves - 1) > optimum


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=12)
@given(seed=seeds, rules=st.booleans())
def test_a_repair_seeks_the_fewest_moves_and_then_the_least_cost(shape, seed, rules):
    problem, brute_force = running_case(seed, shape, rules)
    budgets = range(problem.demand.size + 1 if problem.max_moves is None else problem.max_moves + 1)
    costs = ((moves, brute_force.optimum(moves)) for moves in budgets)
    moves, optimum = next(((moves, cost) for moves, cost in costs if cost < math.inf), (None, math.inf))
    for method in (AUTO, Random(seed).choice(methods_for(problem)[1:])):
        result = solve(problem, effort(method), moves_first=True)
        assert_agrees(result, optimum)
        assert (result.answer and result.answer.evaluation.moves) == moves
