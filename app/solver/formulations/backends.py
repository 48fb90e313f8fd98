"""Run a linear model on CP-SAT or on SCIP. Answers go to the board, which checks them and prices them anew."""

import ctypes
import datetime
import math
import os
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import ortools
from ortools.math_opt import model_pb2
from ortools.math_opt.python import mathopt
from ortools.sat.python import cp_model

from app.model.arrays import UNLIMITED
from app.solver.board import Board
from app.solver.formulations.choice import Choice
from app.solver.formulations.linear import LinearModel

BackendName = Literal["scip", "cp_sat"]
_SCIP_TOLERANCE = 1e-9


def run(backend: BackendName, choice: Choice, board: Board, deadline: float, seed: int) -> None:
    """The model must cover the whole fabric and may only relax the problem, since its bound is taken as proved."""
    model = choice.model
    model.deadline = deadline
    cutoff = board.cutoff
    if cutoff < UNLIMITED:
        model.at_most(model.objective.items(), math.ceil(cutoff / model.unit) - 1 - model.offset)
    if backend == "scip" and _Scip(choice, board, cutoff).solve(deadline, seed):
        return
    _CpSat(choice, board, cutoff).solve(deadline, seed)


class _Run:
    name: BackendName

    def __init__(self, choice: Choice, board: Board, cutoff: int) -> None:
        self.choice, self.model, self.board, self.cutoff = choice, choice.model, board, cutoff

    def prove(self, objective: float) -> None:
        if objective == math.inf:
            self.board.prove(self.cutoff, self.name)
        elif math.isfinite(objective):
            cost = math.ceil((math.ceil(objective) + self.model.offset) * self.model.unit)
            self.board.prove(min(cost, self.cutoff), self.name)


class _CpSat(_Run):
    name: BackendName = "cp_sat"

    def solve(self, deadline: float, seed: int) -> None:
        program, began = self._translate(), time.monotonic()
        status, bound = self._search(program, deadline, seed, presolve=True)
        if status == cp_model.INFEASIBLE:
            # Presolve has been seen to call feasible models infeasible, so seek a counter-example without it.
            again = min(deadline, 2 * time.monotonic() - began + 0.2)
            if self._search(program, again, seed, presolve=False)[0] in (cp_model.OPTIMAL, cp_model.FEASIBLE):
                status, bound = self._search(program, deadline, seed, presolve=False)
        if status != cp_model.UNKNOWN:
            self.prove(math.inf if status == cp_model.INFEASIBLE else bound)

    def _on_bound(self, bound: float) -> None:
        if self.board.cutoff < self.cutoff:  # else it may be a claim of infeasibility, which is checked first
            self.prove(bound - 1e-15 * abs(bound) - 0.5)

    def _translate(self) -> Any:
        model, matrix, program = self.model, self.model.matrix(), cp_model.CpModel()
        proto = program.proto
        for upper in model.upper:
            proto.variables.add().domain.extend((0, upper))
        start, variables, coefficients = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        for row, limits in enumerate(zip(model.row_lower, model.row_upper, strict=True)):
            linear = proto.constraints.add().linear
            linear.vars.extend(variables[start[row] : start[row + 1]])
            linear.coeffs.extend(coefficients[start[row] : start[row + 1]])
            linear.domain.extend(limits)
            model.check_size()
        proto.objective.vars.extend(list(model.objective))
        proto.objective.coeffs.extend(list(model.objective.values()))
        for priority in sorted(set(model.priorities.values()), reverse=True):
            first = [program.get_int_var_from_proto_index(v) for v, p in model.priorities.items() if p == priority]
            program.add_decision_strategy(first, cp_model.CHOOSE_FIRST, cp_model.SELECT_MAX_VALUE)
        return program

    def _search(self, program: Any, deadline: float, seed: int, presolve: bool) -> tuple[Any, int]:
        solver = cp_model.CpSolver()
        parameters = solver.parameters
        parameters.max_time_in_seconds = max(0.001, deadline - time.monotonic())
        parameters.num_workers = min(max(os.cpu_count() or 1, 4), 8)  # fewer would drop the LP searches
        parameters.catch_sigint_signal = False
        parameters.cp_model_presolve = presolve
        parameters.random_seed = seed
        solver.best_bound_callback = self._on_bound
        is_done = threading.Event()

        def stop_when_asked() -> None:
            while not is_done.wait(0.01):  # asked again and again: a stop before the search starts is lost
                if self.board.ended.is_set():
                    solver.stop_search()

        threading.Thread(target=stop_when_asked, daemon=True).start()
        try:
            status = solver.solve(program, _Reporter(self))
        finally:
            is_done.set()
        if status == cp_model.MODEL_INVALID:  # its sums would not fit 64 bits
            return cp_model.UNKNOWN, 0
        return status, solver.response_proto.inner_objective_lower_bound


class _Reporter(cp_model.CpSolverSolutionCallback):  # type: ignore[misc]
    def __init__(self, run: _CpSat) -> None:
        super().__init__()
        self.run = run

    def on_solution_callback(self) -> None:
        values = list(self.response_proto.solution)
        self.run.board.offer(self.run.choice.assignment(values.__getitem__), self.run.name)


class _Scip(_Run):
    name: BackendName = "scip"

    def solve(self, deadline: float, seed: int) -> bool:
        """False if SCIP's tolerances let an overload through, so that exact arithmetic must decide."""
        _silence_scip()
        program = mathopt.Model.from_model_proto(_math_opt_proto(self.model))
        self.model.check_size()
        parameters = mathopt.SolveParameters(
            time_limit=datetime.timedelta(seconds=max(0.001, deadline - time.monotonic())),
            threads=1,
            random_seed=seed,
            relative_gap_tolerance=self.board.gap,
            absolute_gap_tolerance=0,
            solution_limit=1 if self.board.gap == 1 else None,
        )
        parameters.gscip.real_params["numerics/feastol"] = _SCIP_TOLERANCE
        decisions = {index: program.get_variable(index) for index in self.choice.decisions}
        wanted = mathopt.VariableFilter(filtered_items=decisions.values())
        priorities = {program.get_variable(index): priority for index, priority in self.model.priorities.items()}

        def offer(values: dict[Any, float]) -> bool:
            assignment = self.choice.assignment(lambda index: values[decisions[index]])
            return self.board.offer(assignment, self.name) is not None

        def on_solution(data: Any) -> Any:
            offer(data.solution)
            return mathopt.CallbackResult(terminate=self.board.ended.is_set())

        result = mathopt.solve(
            program,
            mathopt.SolverType.GSCIP,
            params=parameters,
            model_params=mathopt.ModelSolveParameters(
                variable_values_filter=wanted, branching_priorities=priorities
            ),
            callback_reg=mathopt.CallbackRegistration(
                events={mathopt.Event.MIP_SOLUTION}, mip_solution_filter=wanted
            ),
            cb=on_solution,
        )
        is_sound = not result.has_primal_feasible_solution() or offer(result.variable_values())
        bound = result.termination.objective_bounds.dual_bound
        if result.termination.reason == mathopt.TerminationReason.INFEASIBLE:
            self.prove(math.inf)
        elif math.isfinite(bound):
            self.prove(bound - 0.01 - _SCIP_TOLERANCE * abs(bound))
        is_open = result.termination.reason == mathopt.TerminationReason.OPTIMAL and self.board.seconds_left
        return is_sound and not is_open


@cache
def _silence_scip() -> None:
    """MathOpt's callbacks make SCIP print two harmless ERROR lines a solve. Real errors still raise."""
    for library in Path(ortools.__file__).parent.glob(".libs/libscip*"):
        ctypes.CDLL(str(library)).SCIPmessageSetErrorPrinting(None, None)


def _math_opt_proto(model: LinearModel) -> Any:
    proto, matrix = model_pb2.ModelProto(), model.matrix().tocoo()
    proto.variables.ids.extend(range(len(model.upper)))
    proto.variables.lower_bounds.extend([0] * len(model.upper))
    proto.variables.upper_bounds.extend(model.upper)
    proto.variables.integers.extend(map(bool, model.is_binary))
    proto.linear_constraints.ids.extend(range(len(model.row_lower)))
    proto.linear_constraints.lower_bounds.extend(
        -math.inf if lower == -UNLIMITED else lower for lower in model.row_lower
    )
    proto.linear_constraints.upper_bounds.extend(model.row_upper)
    proto.linear_constraint_matrix.row_ids.extend(matrix.row.tolist())
    proto.linear_constraint_matrix.column_ids.extend(matrix.col.tolist())
    proto.linear_constraint_matrix.coefficients.extend(matrix.data.astype(np.float64).tolist())
    variables = sorted(model.objective)
    proto.objective.linear_coefficients.ids.extend(variables)
    proto.objective.linear_coefficients.values.extend(model.objective[variable] for variable in variables)
    return proto
