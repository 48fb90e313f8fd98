"""Why a problem has no answer, and the smallest remedy found.

Each round blames something, applies that remedy and looks again, until the problem is solved or time is up.
"""

import time
from collections import defaultdict
from dataclasses import replace

from app.model.problem import Problem
from app.schemas.quantities import from_units, to_units
from app.schemas.requests import Options
from app.schemas.responses import Cause, Explanation
from app.solver.board import Assignment, Result
from app.solver.candidates import Candidates
from app.solver.causes import plural, what_is_short
from app.solver.engine import Effort, minimise_cost
from app.solver.explain.overloads import least_overload
from app.solver.explain.remedies import remedied
from app.solver.explain.rules import rules_in_the_way
from app.solver.objectives import fewest_moves
from app.solver.obstacles import obstacles

_ROUNDS = 8
_MOST_SECONDS = 3.0
_SUMMARISED = 2


def explain(problem: Problem, result: Result, deadline: float, subject: str = "placement") -> Explanation:
    effort = Effort(Options(), min(deadline, time.monotonic() + _MOST_SECONDS)).for_any_answer()
    problem = replace(problem, staying_side=None)
    if result.status == "timed_out" and minimise_cost(problem, effort.share(0.3)).answer:
        summary = f"No {subject} was found in time, but one exists: use formulation auto or a longer time_limit_s."
        return Explanation(summary=summary, causes=[], verified=True)
    causes: list[Cause] = []
    added: set[str] = set()
    server_count = problem.fabric.server_count
    closest, is_verified = result.closest, False
    for _ in range(_ROUNDS):
        found, is_verified, closest = _blame(problem, effort, closest)
        # The servers that an earlier remedy added have no names that a user could act on.
        real = [cause for cause in found if not added & {cause.server, cause.source, cause.to}]
        causes += real
        relaxed = None if is_verified or not real else remedied(problem, real)
        if relaxed is None:
            break
        problem, added = relaxed, set(relaxed.fabric.servers[server_count:])
        attempt = minimise_cost(problem, effort.share(0.4), closest)
        closest, is_verified = attempt.closest, attempt.answer is not None
        if is_verified or not effort.seconds_left:
            break
    causes = _merged(causes)
    return Explanation(summary=_summary(result, causes, subject), causes=causes, verified=is_verified)


def _blame(
    problem: Problem, effort: Effort, closest: Assignment | None
) -> tuple[list[Cause], bool, Assignment | None]:
    """Causes, whether their remedy is known to work, and an assignment to try it with. Gentle remedies first."""
    plain = obstacles(Candidates.of(problem))
    if plain and all(cause.kind in ("attribute", "rule", "storage") for cause in plain):
        return plain, False, None
    if problem.max_moves is not None and problem.max_moves < problem.anchored.sum():
        answer = fewest_moves(replace(problem, max_moves=None), effort.share(0.5)).answer
        if answer and (moves := answer.evaluation.moves) > problem.max_moves:
            detail = f"it would fit if {plural(moves, 'running instance')} could move, not {problem.max_moves}"
            return (
                [Cause(kind="moves", detail=detail, max_moves=moves, short_by=moves - problem.max_moves)],
                True,
                None,
            )
    if rules := rules_in_the_way(problem, effort.share(0.5)):
        return rules, True, None
    ignoring_links = Candidates.of(problem, heeds_links=False)
    if plain and (plain[0].kind != "server_count" or obstacles(ignoring_links)):
        return plain, False, None
    overloads, assignment = least_overload(ignoring_links, effort.share(0.4), closest)
    return overloads or plain, False, assignment


def _merged(causes: list[Cause]) -> list[Cause]:
    """Several rounds may have widened the same thing."""
    alike: dict[object, list[Cause]] = defaultdict(list)
    for index, cause in enumerate(causes):
        alike[what_is_short(cause) or index].append(cause)
    merged = []
    for first, *later in alike.values():
        total = from_units(sum(to_units(cause.short_by or 0) for cause in (first, *later)))
        update = {"short_by": total, "detail": f"{first.detail} ({total} for the whole request)"}
        merged.append(first.model_copy(update=update) if later else first)
    return merged


def _summary(result: Result, causes: list[Cause], subject: str) -> str:
    details = "; ".join(cause.detail for cause in causes[:_SUMMARISED])
    if more := len(causes[_SUMMARISED:]):
        details += f" (and {plural(more, 'more cause')})"
    if result.status == "infeasible":
        return f"No {subject} exists: {details or 'the constraints cannot all hold at once'}."
    hint = f"in the closest attempt, {details}" if causes else "a longer time_limit_s may find one"
    return f"No {subject} was found in time, and none was proved impossible; {hint}."
