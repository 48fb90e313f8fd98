"""Repairs the placements that rest on something that failed or is being drained."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from app.jobs.planning.outcome import Change, Outcome, after, changes_of
from app.jobs.planning.placement import running_problem
from app.model.fabric import Element
from app.model.problem import Problem
from app.model.site import Site
from app.schemas.responses import Explanation, JobStatus
from app.solver.board import Result
from app.solver.causes import plural
from app.solver.engine import Effort
from app.solver.explain import explain
from app.solver.objectives import solve
from app.store.placements import Held


@dataclass(eq=False)
class _Repairs:
    site: Site
    evicted: set[str]
    max_moves: int | None
    changes: list[Change] = field(default_factory=list)
    moves: int = 0
    settled_by: str = "checks"

    def __post_init__(self) -> None:
        self.left = self.site  # with the repairs so far

    def alone(self, held: Held) -> Problem:
        budget = None if self.max_moves is None else self.max_moves - self.moves
        return running_problem(self.left, [held], budget, evicted=self.evicted)

    def add(self, held: Held, effort: Effort, is_only: bool) -> Result:
        problem = self.alone(held)
        result = solve(problem, effort, moves_first=True)
        self.settled_by = result.backend
        if result.answer:
            changes = changes_of(problem, result.answer, [held], result.bound if is_only else None)
            self.changes, self.left = self.changes + changes, after(self.left, changes)
            self.moves += result.answer.evaluation.moves
        return result

    def redo_with(self, more: Sequence[Held], effort: Effort) -> bool:
        """Solve the repaired placements again together with more, since one may have taken what another needs."""
        olds = [*(change.old for change in self.changes if change.old), *more]
        if len(olds) == 1 or not effort.seconds_left:
            return False
        problem = running_problem(self.site, olds, self.max_moves, evicted=self.evicted)
        answer = solve(problem, effort, moves_first=True).answer
        if answer:
            self.changes, self.moves = changes_of(problem, answer, olds, None), answer.evaluation.moves
            self.left = after(self.site, self.changes)
        return answer is not None


def plan_failover(
    site: Site, affected: list[Held], named: Collection[str], max_moves: int | None, effort: Effort
) -> Outcome:
    repairs = _Repairs(site, {name for name in named if site.state(Element("server", name)) != "up"}, max_moves)
    is_only = len(affected) == 1
    effort = effort if is_only else replace(effort, progress=None)
    failures: dict[Held, Result] = {}
    for index, held in enumerate(affected):
        result = repairs.add(held, effort.share(1 / (len(affected) - index + (not is_only))), is_only)
        if not result.answer:
            failures[held] = result
    if len(failures) > 1 and repairs.redo_with([*failures], effort.share(0.3)):
        failures = {}
    failures = {
        held: result for held, result in failures.items() if not repairs.redo_with([held], effort.share(0.3))
    }
    if not failures:
        return Outcome("succeeded", site, repairs.changes, repairs.settled_by)

    unrepaired = []
    for index, (held, result) in enumerate(failures.items()):
        share = replace(effort, deadline=effort.overtime).share(1 / (len(failures) - index))
        why = explain(repairs.alone(held), result, share.deadline, subject="repair")
        for cause in why.causes:
            cause.placement = held.id
            cause.max_moves = cause.max_moves and cause.max_moves + repairs.moves
        unrepaired.append((held, why))
    is_proved = all(result.status == "infeasible" for result in failures.values())
    status: JobStatus = "partial" if repairs.changes else "infeasible" if is_proved else "timed_out"
    return Outcome(
        status, site, repairs.changes, repairs.settled_by, _overall(unrepaired, len(affected)), unrepaired
    )


def _overall(unrepaired: list[tuple[Held, Explanation]], affected: int) -> Explanation:
    first, why = unrepaired[0]
    if affected == 1:
        return why
    summary = (
        f"{len(unrepaired)} of {plural(affected, 'affected placement')} could not be repaired; "
        f"for {first.id}, {why.summary[0].lower()}{why.summary[1:]}"
    )
    causes = [cause for _, each in unrepaired for cause in each.causes]
    # Each remedy was tried alone, and two placements may need the same one twice.
    return Explanation(summary=summary, causes=causes, verified=len(unrepaired) == 1 and why.verified)
