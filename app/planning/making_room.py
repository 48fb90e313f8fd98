"""`max_moves` on a new placement: others' instances move aside, with the fewest moves and then the least cost."""

from collections import Counter
from dataclasses import replace

import numpy as np

from app.model.problem import Problem
from app.model.record import Held, Record
from app.planning.adoption import Assigned, with_assigned
from app.planning.bystanders import Bystanders, is_site_full
from app.planning.outcome import Change, changes_of
from app.planning.running import running_problem
from app.solver.board import Answer, Assignment, Result
from app.solver.candidates import Candidates
from app.solver.checks import obstacles
from app.solver.engine import Effort, minimise_cost
from app.solver.objectives import fewest_moves, with_moves_limited

_NOT_YET_PLACED = Held("", 0, "active", Record({"applications": []}, [], [], {}, 0, 0, 0, 0), Counter())


class RoomMaker:
    def __init__(self, alone: Problem, assigned: Assigned, bystanders: Bystanders) -> None:
        """`alone` is the new placement with nothing moving, which has no answer."""
        self._alone, self._assigned, self._bystanders = alone, assigned, bystanders
        self._site = replace(alone.site, keeps_former=False)
        self._others: list[Held] = []

    def could_help(self) -> bool:
        """False only if no moves would."""
        empty = replace(self._site, remaining=self._site.fabric.capacity, members={})
        is_full = not self._assigned and is_site_full(self._alone)
        return not is_full and not obstacles(Candidates.of(replace(self._alone, site=empty)))

    def fewest_moves(self, max_moves: int | None, effort: Effort) -> Result:
        """Its refusal is a proof only if every placement that may move was searched."""
        near = [held for held in self._bystanders.near(self._alone) if held.is_movable]
        self._others = [held for held in near if held.status == "active"]
        result = fewest_moves(self._among(self._others, max_moves), effort)
        are_all = self._bystanders.are_all and len(self._others) == len(near)
        return result if result.answer or are_all else replace(result, bound=0)

    def cheapest(self, known: Answer, effort: Effort) -> list[Change]:
        """With no more moves. The new placement comes first, and those that stay keep their routes if they can."""
        problem = with_moves_limited(self._among(self._others, None), known.evaluation.displaced)
        answer = minimise_cost(problem, effort.share(0.8), known.assignment).answer or known
        owners = problem.demand.owner_of
        movers = np.union1d([0], owners[answer.layout.servers != problem.running]).astype(np.int64)
        others = [self._others[owner - 1] for owner in movers[1:].tolist()]
        narrow = with_moves_limited(self._among(others, None), answer.evaluation.displaced)
        has_mover = np.isin([owned.owner for owned in problem.demand.files], movers)
        start = Assignment(answer.layout.servers[np.isin(owners, movers)], answer.layout.devices[has_mover])
        if among_movers := minimise_cost(narrow, effort, start).answer:
            return changes_of(narrow, among_movers, [None, *others], bound=None)
        changes = changes_of(problem, answer, [None, *self._others], bound=None)
        return [
            c
            for c in changes
            if not c.old or (c.record.servers, c.holdings) != (c.old.record.servers, c.old.holdings)
        ]

    def _among(self, others: list[Held], max_moves: int | None) -> Problem:
        workloads = [*self._alone.demand.workloads, *(held.record.workload for held in others)]
        return with_assigned(
            running_problem(self._site, [_NOT_YET_PLACED, *others], max_moves, workloads), self._assigned
        )
