"""Simulated annealing at one temperature, and the memory of the best state."""

import math
from typing import NamedTuple

from app.model.arrays import UNLIMITED, Ints, filled
from app.solver.board import STOP
from app.solver.kernel import Table, kernel, kernel_inline, table
from app.solver.local_search.chance import below, uniform
from app.solver.local_search.moves import Plan, attempt, clear, estimate, surcharge
from app.solver.local_search.proposals import propose
from app.solver.search.arena import Arena
from app.solver.search.state import State, put_file


class Best(NamedTuple):
    """The best state of a run, by violation, then cost, then moves."""

    servers: Ints
    devices: Ints
    stale: Ints  # the instances that may have moved since
    is_stale: Ints
    score: Table


def best_of(state: State) -> Best:
    size = len(state.spots)
    score = table(1, violation=math.inf, cost=UNLIMITED, moves=0, stale=0, valid_steps=0, offered=0)
    best = Best(state.spots["server"].copy(), state.devices.copy(), filled(size, 0), filled(size, 0), score)
    remember(state, best)
    return best


@kernel
def remember(state: State, best: Best) -> None:
    totals, score = state.totals[0], best.score[0]
    violation = max(totals.violation, 1e-9) if totals.broken else 0.0
    violation += totals.hop_price * max(0, totals.moves - totals.max_moves)
    if (violation, totals.cost, totals.moves) < (score.violation, score.cost, score.moves):
        score.violation, score.cost, score.moves = violation, totals.cost, totals.moves
        for index in range(score.stale):
            best.servers[best.stale[index]] = state.spots[best.stale[index]].server
            best.is_stale[best.stale[index]] = 0
        score.stale = score.offered = 0
        for file in range(len(best.devices)):
            best.devices[file] = state.devices[file]


@kernel_inline
def _try_file(arena: Arena, state: State, plan: Plan, threshold: float) -> None:
    file = below(state.totals, len(arena.files))
    if arena.files[file].free:
        before, device = surcharge(state, plan), state.devices[file]
        put_file(arena, state, file, below(state.totals, arena.files[file].devices))
        if surcharge(state, plan) - before > threshold:
            put_file(arena, state, file, device)


@kernel
def anneal(
    arena: Arena, state: State, plan: Plan, best: Best, signals: Ints, steps: int, temperature: float
) -> None:
    totals, score = state.totals, best.score[0]
    for _ in range(steps):
        if signals[STOP]:
            return
        score.valid_steps += totals[0].broken == 0
        threshold = -temperature * math.log(1.0 - uniform(totals))
        if len(arena.files) and (len(arena.movable) == 0 or uniform(totals) > (0.8 if totals[0].broken else 0.99)):
            _try_file(arena, state, plan, threshold)
            remember(state, best)
            continue
        is_possible, may_stay = propose(arena, state, plan)
        if (
            is_possible
            and estimate(arena, state, plan) - surcharge(state, plan) <= threshold
            and attempt(arena, state, plan, threshold, may_stay)
        ):
            for index in range(plan.terms[0].count):
                moved = plan.steps[index].instance
                if not best.is_stale[moved]:
                    best.is_stale[moved], best.stale[score.stale] = 1, moved
                    score.stale += 1
            remember(state, best)
        clear(plan)
