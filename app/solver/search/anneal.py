"""Simulated annealing at one temperature: proposals, and the memory of the best state."""

import math
from typing import NamedTuple

from app.model.arrays import NONE, UNLIMITED, Ints, filled
from app.solver.board import STOP
from app.solver.kernel import Table, kernel, kernel_inline, kernel_part, table
from app.solver.search.arena import Arena
from app.solver.search.moves import Plan, add_step, attempt, clear, estimate, surcharge
from app.solver.search.state import State, below, has_room, may_take, put_file, uniform

_LARGEST_KNOT = 12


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
def _peer(arena: Arena, state: State, instance: int) -> int:
    """A random peer, more often a heavy one; the instance itself if it has none."""
    record = arena.instances[instance]
    count = record.edges_to - record.edges_from
    if count == 0:
        return instance
    one = arena.edges[record.edges_from + below(state.totals, count)]
    other = arena.edges[record.edges_from + below(state.totals, count)]
    return int(one.other if uniform(state.totals) * (one.weight + other.weight) < one.weight else other.other)


@kernel_inline
def _server_in(arena: Arena, state: State, rack: int) -> int:
    return int(arena.racks[rack].first + below(state.totals, arena.racks[rack].last - arena.racks[rack].first))


@kernel_inline
def _target(arena: Arena, state: State, instance: int, roaming: float) -> int:
    """A server beside a peer or, with the chance `roaming`, in a rack near it or anywhere."""
    record, totals = arena.instances[instance], state.totals
    if record.home != NONE and record.home != state.spots[instance].server and uniform(totals) < 0.2:
        return int(record.home)
    peer = state.spots[_peer(arena, state, instance)]
    rack, dice = peer.rack, uniform(totals)
    if dice < 0.15 * roaming:
        rack = int(len(arena.racks) * uniform(totals) ** 2)
    elif dice < roaming:
        rack = state.near[rack, int(state.near.shape[1] * uniform(totals) ** 3)]
    elif not record.whole and dice > 0.5:
        return int(peer.server)
    return _server_in(arena, state, rack)


@kernel_inline
def _evict(arena: Arena, state: State, plan: Plan, instance: int, server: int) -> bool:
    """Plan for guests of the server to take the instance's place until it fits there."""
    origin, spots = state.spots[instance].server, state.spots
    guest = state.guest[server]
    if guest == NONE:
        return True
    if arena.instances[instance].whole or arena.instances[guest].whole:
        while guest != NONE:
            if arena.instances[guest].pinned:
                return False
            add_step(state, plan, guest, origin)
            guest = spots[guest].next
        return True
    if has_room(arena, state, instance, server) and uniform(state.totals) < 0.8:
        return True
    count = 0
    while guest != NONE:
        count, guest = count + 1, spots[guest].next
    for _ in range(1 + (uniform(state.totals) < 0.3)):
        guest = state.guest[server]
        for _ in range(below(state.totals, count)):
            guest = spots[guest].next
        if arena.instances[guest].pinned:
            return False
        add_step(state, plan, guest, origin if uniform(state.totals) < 0.8 else _target(arena, state, guest, 0.3))
    return True


@kernel_inline
def _plan_shift(arena: Arena, state: State, plan: Plan, instance: int) -> bool:
    """One instance, at times with peers that are beside it, changes place with what is in its way."""
    record, origin = arena.instances[instance], state.spots[instance]
    server = _target(arena, state, instance, plan.terms[0].roaming)
    rack, guest = arena.servers[server].rack, state.guest[server]
    if server == origin.server or not (record.whole or may_take(arena.instances, arena.allowed, instance, server)):
        return False
    if record.whole and state.totals[0].broken == 0 and server != record.home:
        is_twin = guest != NONE and arena.instances[guest].group == record.group and not record.anchored
        if rack == origin.rack or is_twin:
            return False
    add_step(state, plan, instance, server)
    is_possible = _evict(arena, state, plan, instance, server)
    chance = 0.0 if record.whole else 0.4
    while is_possible and uniform(state.totals) < chance:
        peer, chance = _peer(arena, state, instance), 0.7
        if state.spots[peer].server == origin.server and not (
            plan.is_planned[peer] or arena.instances[peer].pinned
        ):
            add_step(state, plan, peer, server)
            is_possible = _evict(arena, state, plan, peer, server)
            instance = peer if uniform(state.totals) < 0.5 else instance
    return is_possible


@kernel_part
def _gather(arena: Arena, state: State, plan: Plan, instance: int, size: int, target: int) -> int:
    """Plan for the instance and peers in its rack, heavy ones more likely, to go to the target's rack."""
    first, rack = plan.terms[0].count, state.spots[instance].rack
    for _ in range(3 * size):
        record = arena.instances[instance]
        if state.spots[instance].rack == rack and record.whole and not record.pinned:
            add_step(state, plan, instance, target)
        count = plan.terms[0].count - first
        if count in (0, size):
            break
        instance = _peer(arena, state, plan.steps[first + below(state.totals, count)].instance)
    return int(plan.terms[0].count - first)


@kernel_inline
def _plan_trade(arena: Arena, state: State, plan: Plan, instance: int) -> bool:
    """A knot of whole-server peers goes to another rack, and knots from there make room."""
    here, there = state.spots[instance].server, _target(arena, state, instance, plan.terms[0].roaming)
    rack = arena.servers[there].rack
    if rack == state.spots[instance].rack:
        return False
    excess = _gather(arena, state, plan, instance, 2 + int(_LARGEST_KNOT * uniform(state.totals) ** 2), there)
    for server in range(arena.racks[rack].first, arena.racks[rack].last):
        excess -= state.guest[server] == NONE
    if uniform(state.totals) < 0.15:
        excess = max(excess, 0) + 1 + below(state.totals, 3)
    for _ in range(6):
        guest = state.guest[_server_in(arena, state, rack)]
        if excess > 0 and guest != NONE:
            excess -= _gather(arena, state, plan, guest, excess, here)
    return excess <= 0


@kernel_part
def plan_transfer(arena: Arena, state: State, plan: Plan, first: int, last: int, target: int) -> None:
    """Plan for all that can move on servers `first` to `last` to go to the target, or to its rack."""
    for server in range(first, last):
        guest = state.guest[server]
        while guest != NONE:
            if not arena.instances[guest].pinned and (last - first == 1 or arena.instances[guest].whole):
                add_step(state, plan, guest, target)
            guest = state.spots[guest].next


@kernel_inline
def _plan_exchange(arena: Arena, state: State, plan: Plan, instance: int) -> bool:
    """Two racks, or two shared servers, exchange their contents."""
    here, there = state.spots[instance].server, _target(arena, state, instance, 0.9)
    one, other = arena.racks[arena.servers[here].rack], arena.racks[arena.servers[there].rack]
    if arena.instances[instance].whole:
        # A group that drifts into a smaller rack has no room to grow, so that is seldom tried.
        is_smaller = other.first > one.first and state.guest[there] == NONE
        if one.first == other.first or (is_smaller and uniform(state.totals) < 0.9):
            return False
        plan_transfer(arena, state, plan, one.first, one.last, there)
        plan_transfer(arena, state, plan, other.first, other.last, here)
    else:
        plan_transfer(arena, state, plan, here, here + 1, there)
        plan_transfer(arena, state, plan, there, there + 1, here)
    return bool(here != there)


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
        dice = uniform(totals)
        if len(arena.files) and (len(arena.movable) == 0 or dice > (0.8 if totals[0].broken else 0.99)):
            _try_file(arena, state, plan, threshold)
            remember(state, best)
            continue
        instance = arena.movable[below(totals, len(arena.movable))]
        is_exchange = dice < (0.002 if arena.instances[instance].whole else 0.02)
        if is_exchange:
            is_possible = _plan_exchange(arena, state, plan, instance)
        elif dice < plan.terms[0].trading and arena.instances[instance].whole:
            is_possible = _plan_trade(arena, state, plan, instance)
        else:
            is_possible = _plan_shift(arena, state, plan, instance)
        if (
            is_possible
            and estimate(arena, state, plan) - surcharge(state, plan) <= threshold
            and attempt(arena, state, plan, threshold, is_exchange)
        ):
            for index in range(plan.terms[0].count):
                moved = plan.steps[index].instance
                if not best.is_stale[moved]:
                    best.is_stale[moved], best.stale[score.stale] = 1, moved
                    score.stale += 1
            remember(state, best)
        clear(plan)
