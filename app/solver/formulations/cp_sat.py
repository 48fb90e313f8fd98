"""CP-SAT. Its search reasons in integers, but its presolve has given false optima and false infeasibility."""

import math
import os
import threading
from typing import Any

from ortools.sat.python import cp_model

from app.solver.formulations.run import Run

_MOST_VARIABLES = 20_000  # beyond this, a search without presolve is slow to find any answer


class CpSatRun(Run):
    """A search by CP-SAT, in integers."""

    name = "cp_sat"

    def solve(self) -> bool:
        """Seek answers by every means, and if that search ends, repeat it by exact means alone."""
        status = self._search(presolve=len(self.model.upper) > _MOST_VARIABLES, neighbourhoods=True)
        if status in (cp_model.OPTIMAL, cp_model.INFEASIBLE):
            # Neighbourhoods are presolved too, and one that grows to the whole model ends the search.
            status = self._search(presolve=False, neighbourhoods=False)
            if status == cp_model.INFEASIBLE:
                self.prove(math.inf)
        return bool(status != cp_model.MODEL_INVALID)  # its sums would not fit 64 bits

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

    def _search(self, presolve: bool, neighbourhoods: bool) -> Any:
        self.shut_out_all_but_better()
        program, reporter = self._translate(), _Reporter(self)

        def on_bound(bound: float) -> None:
            if bound < reporter.objective:  # else it says that the search has ended
                self.prove(bound - 1e-15 * abs(bound) - 0.5)

        solver = cp_model.CpSolver()
        parameters = solver.parameters
        parameters.max_time_in_seconds = self.seconds_left
        parameters.num_workers = min(max(os.cpu_count() or 1, 4), 8)  # fewer would drop the LP searches
        parameters.catch_sigint_signal = False
        parameters.random_seed = self.seed
        parameters.cp_model_presolve = presolve
        parameters.use_lns = parameters.use_rins_lns = neighbourhoods
        if not presolve:
            solver.best_bound_callback = on_bound
        is_done = threading.Event()

        def stop_when_asked() -> None:
            while not is_done.wait(0.01):  # asked again and again: a stop before the search starts is lost
                if self.board.ended.is_set():
                    solver.stop_search()

        threading.Thread(target=stop_when_asked, daemon=True).start()
        try:
            status = solver.solve(program, reporter)
        finally:
            is_done.set()
        if not presolve and (status == cp_model.FEASIBLE or (status == cp_model.OPTIMAL and not neighbourhoods)):
            self.prove(solver.response_proto.inner_objective_lower_bound)
        return status


class _Reporter(cp_model.CpSolverSolutionCallback):  # type: ignore[misc]
    def __init__(self, run: CpSatRun) -> None:
        super().__init__()
        self.run, self.objective = run, -math.inf  # of the last solution

    def on_solution_callback(self) -> None:
        self.objective = self.objective_value
        values = list(self.response_proto.solution)
        self.run.board.offer(self.run.choice.assignment(values.__getitem__), self.run.name)
