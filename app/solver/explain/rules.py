"""The few rules without which a problem can be solved."""

from collections.abc import Iterator

from app.model.problem import Problem
from app.schemas.responses import Cause, Rule
from app.solver.causes import rule_in_the_way
from app.solver.engine import Effort, minimise_cost
from app.solver.explain.remedies import remedied

_COMPONENT_RULES: tuple[Rule, ...] = ("servers", "avoid_servers", "spread")


def rules_in_the_way(problem: Problem, effort: Effort) -> list[Cause]:
    """Drop every rule, then put back runs of them, ever shorter, while an answer remains."""

    def is_solvable(dropped: list[Cause]) -> bool:
        relaxed = remedied(problem, dropped) if dropped and effort.seconds_left else None
        return relaxed is not None and minimise_cost(relaxed, effort.share(0.4)).answer is not None

    dropped = list(_rules(problem))
    if not is_solvable(dropped):
        return []
    run = len(dropped)
    while run > 1:
        run = (run + 1) // 2
        for first in reversed(range(0, len(dropped), run)):
            if is_solvable(fewer := dropped[:first] + dropped[first + run :]):
                dropped = fewer
    return dropped


def _rules(problem: Problem) -> Iterator[Cause]:
    for group in problem.demand.groups:
        yield from (rule_in_the_way(group, rule) for rule in _COMPONENT_RULES if getattr(group.component, rule))
    for workload in problem.demand.workloads:
        limited = dict.fromkeys(
            (source, target) for source, target, flow in workload.flows() if flow.max_hops is not None
        )
        for (application, source), (to_application, target) in limited:
            yield Cause(
                kind="rule",
                rule="max_hops",
                detail=f"the max_hops rule of the traffic from {source!r} to {target!r} cannot be met",
                application=application,
                source=source,
                to_application=to_application,
                to=target,
            )
