"""Simulated annealing at one temperature, and the memory of the best state."""

import math
from typing import NamedTuple

from app.model.arrays import UNLIMITED, Ints, filled
from app.solver.kernel import compiled_in, kernel, kernel_inline
from app.solver.local_search.moves import CompoundMove, attempt, clear, estimate, penalty_terms
from app.solver.local_search.proposals import propose
from app.solver.local_search.rng import below, uniform
from app.solver.parameters import PROPOSALS
from app.solver.records import Record, Table
from app.solver.search.arena import Arena
from app.solver.search.state import State, put_file
from app.solver.signals import STOP

_PROPOSALS = compiled_in(PROPOSALS)
_LEAST_VIOLATION = 1e-9  # of a broken state, whatever rounding has done to the sum


class Score(Record):
    """How good the best state is, and the counters of the run."""

    violation: float = math.inf  # with a unit penalty for each move over the budget; 0 only if it is valid
    cost: int = UNLIMITED  # as in `Totals`
    moves: int = 0  # likewise
    stale: int = 0  # how many entries of `Best.stale` are in use
    valid_steps: int = 0  # steps of this stage that began with nothing broken
    offered: int = 0  # whether the board has seen this state


class Best(NamedTuple):
    """The best state of a run, by violation, then cost, then moves."""

    servers: Ints  # by instance
    devices: Ints  # by file
    stale: Ints  # the instances that may have moved since
    is_stale: Ints  # by instance, whether it is among those
    score: Table[Score]  # one record


def best_of(state: State) -> Best:
    size = len(state.locations)
    score = Score.table(1)
    best = Best(state.locations["server"].copy(), state.devices.copy(), filled(size, 0), filled(size, 0), score)
    remember(state, best)
    return best


@kernel
def remember(state: State, best: Best) -> None:
    totals, score = state.totals[0], best.score[0]
    violation = max(totals.violation, _LEAST_VIOLATION) if totals.broken else 0.0
    violation += totals.unit_penalty * max(0, totals.moves - totals.move_limit)
    if (violation, totals.cost, totals.moves) < (score.violation, score.cost, score.moves):
        score.violation, score.cost, score.moves = violation, totals.cost, totals.moves
        for index in range(score.stale):
            best.servers[best.stale[index]] = state.locations[best.stale[index]].server
            best.is_stale[best.stale[index]] = 0
        score.stale = score.offered = 0
        for file in range(len(best.devices)):
            best.devices[file] = state.devices[file]


@kernel_inline
def _relocate_file(arena: Arena, state: State, compound: CompoundMove, threshold: float) -> None:
    file = below(state.totals, len(arena.files))
    if arena.files[file].free:
        before, device = penalty_terms(state, compound), state.devices[file]
        put_file(arena, state, file, below(state.totals, arena.files[file].devices))
        if penalty_terms(state, compound) - before > threshold:
            put_file(arena, state, file, device)


@kernel
def anneal(
    arena: Arena, state: State, compound: CompoundMove, best: Best, signals: Ints, steps: int, temperature: float
) -> None:
    totals, score = state.totals, best.score[0]
    for _ in range(steps):
        if signals[STOP]:
            return
        score.valid_steps += totals[0].broken == 0
        threshold = -temperature * math.log(1.0 - uniform(totals))
        file_share = _PROPOSALS.file_when_broken if totals[0].broken else _PROPOSALS.file_when_valid
        if len(arena.files) and (len(arena.movable) == 0 or uniform(totals) > 1 - file_share):
            _relocate_file(arena, state, compound, threshold)
            remember(state, best)
            continue
        is_possible, may_stay = propose(arena, state, compound)
        if (
            is_possible
            and estimate(arena, state, compound) - penalty_terms(state, compound) <= threshold
            and attempt(arena, state, compound, threshold, may_stay)
        ):
            for index in range(compound.controls[0].count):
                moved = compound.steps[index].instance
                if not best.is_stale[moved]:
                    best.is_stale[moved], best.stale[score.stale] = 1, moved
                    score.stale += 1
            remember(state, best)
        clear(compound)
