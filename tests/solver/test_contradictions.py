"""What happens when a prover is wrong, or a solver fails."""

import math

import pytest

from app.model.arrays import UNLIMITED, filled, ints
from app.solver import contradictions
from app.solver.board import Assignment, Board
from app.solver.engine import minimise_cost
from tests.support.documents import pair, racks
from tests.support.solving import cost_of, effort, problem_of, solved

NEAR, FAR = (Assignment(ints(servers), filled(0)) for servers in ([0, 1], [0, 2]))  # they cost 20,000 and 40,000


@pytest.fixture
def as_in_service(monkeypatch):
    monkeypatch.setattr(contradictions, "is_fatal", False)
    contradictions.take_count()


def new_board(cutoff=UNLIMITED):
    return Board(problem_of(racks(2, 2), pair()), math.inf, gap=0, progress=None, cutoff=cutoff)


@pytest.mark.parametrize("false_bound", [20_001, UNLIMITED])
@pytest.mark.parametrize("answer_first", [True, False])
def test_a_contradicted_bound_gives_way_to_the_best_other(as_in_service, caplog, answer_first, false_bound):
    board = new_board()
    steps = [lambda: board.offer(NEAR), lambda: board.prove(false_bound, "scip"), lambda: board.prove(15_000)]
    for step in steps if answer_first else reversed(steps):
        step()
    assert board.result().bound == 15_000
    assert board.seconds_left
    assert (contradictions.take_count(), contradictions.take_count()) == (1, 0)
    assert "from scip" in caplog.text


def test_a_proof_is_withdrawn_when_a_better_answer_comes_after_the_end(as_in_service):
    board = new_board()
    board.offer(FAR)
    board.prove(40_000)
    board.end()
    board.offer(NEAR)
    assert (board.result().bound, board.seconds_left, contradictions.take_count()) == (0, 0, 1)


def test_an_answer_from_another_solve_contradicts_too(as_in_service):
    board = new_board()
    board.offer(FAR)
    board.prove(15_000)
    board.prove(40_000)
    assert board.result().with_answer(board.check(NEAR)).bound == 15_000
    assert contradictions.take_count() == 1


def test_a_valid_start_overrules_the_checks(as_in_service, monkeypatch):
    monkeypatch.setattr("app.solver.engine.obstacles", lambda _: ["a false one"])
    result = minimise_cost(problem_of(racks(2, 2), pair()), effort(), NEAR)
    assert (result.status, result.bound, contradictions.take_count()) == ("succeeded", 0, 1)


def test_finding_nothing_below_a_cutoff_contradicts_no_answer_at_it(as_in_service):
    board = new_board(cutoff=20_000)
    board.prove(20_000)
    board.offer(NEAR)
    assert (board.result().bound, contradictions.take_count()) == (20_000, 0)


def test_in_tests_a_contradiction_is_an_error(monkeypatch):
    monkeypatch.setattr("app.solver.engine.crowding_bound", lambda _: 10**9)
    with pytest.raises(contradictions.ContradictedBoundError):
        solved(racks(2, 2), pair())


@pytest.mark.parametrize(
    ("backend", "entry"),
    [("scip", "ortools.math_opt.python.mathopt.solve"), ("cp_sat", "ortools.sat.python.cp_model.CpSolver.solve")],
)
def test_the_other_backend_stands_in_for_one_that_fails(monkeypatch, backend, entry):
    def fail(*_, **__):
        raise AttributeError("an internal error")

    monkeypatch.setattr(entry, fail)
    result = solved(racks(1, 1), pair(), ("mcfm", backend))
    assert (cost_of(result), result.bound) == (40, 40_000)
    assert result.backend != backend
