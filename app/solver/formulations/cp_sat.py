"""CP-SAT. Its search reasons in integers, but its presolve has given false optima and false infeasibility."""

import math
import os
import threading
from typing import Any

from ortools.sat.python import cp_model

from app.solver.formulations.run import Run

_FIRST_SHARE = 0.2
_MOST_VARIABLES = 20_000  # beyond this, a search without presolve is slow to find any answer


class CpSatRun(Run):
    name = "cp_sat"

    def solve(self) -> bool:
        """Exactly, which settles most small models; then with presolve, for answers alone; then exactly again."""
        searches = [(True, _FIRST_SHARE), (False, 1), (True, 1)]
        for is_exact, share in searches[len(self.model.upper) > _MOST_VARIABLES :]:
            self.shut_out_all_but_better()
            status = self._search(self._translate(), is_exact, share * self.seconds_left)
            if status == cp_model.MODEL_INVALID:  # its sums would not fit 64 bits
                return False
            if is_exact and status in (cp_model.OPTIMAL, cp_model.INFEASIBLE):
                break
        return True

    def _on_bound(self, bound: float) -> None:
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

    def _search(self, program: Any, is_exact: bool, seconds: float) -> Any:
        solver = cp_model.CpSolver()
        parameters = solver.parameters
        parameters.max_time_in_seconds = seconds
        parameters.num_workers = min(max(os.cpu_count() or 1, 4), 8)  # fewer would drop the LP searches
        parameters.catch_sigint_signal = False
        parameters.random_seed = self.seed
        if is_exact:
            # A neighbourhood is presolved too, and one that grows to the whole model would settle it.
            parameters.cp_model_presolve = parameters.use_lns = parameters.use_rins_lns = False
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
        if is_exact and status == cp_model.INFEASIBLE:
            self.prove(math.inf)
        elif is_exact and status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            self.prove(solver.response_proto.inner_objective_lower_bound)
        return status


class _Reporter(cp_model.CpSolverSolutionCallback):  # type: ignore[misc]
    def __init__(self, run: CpSatRun) -> None:
        super().__init__()
        self.run = run

    def on_solution_callback(self) -> None:
        values = list(self.response_proto.solution)
        self.run.board.offer(self.run.choice.assignment(values.__getitem__), self.run.name)
