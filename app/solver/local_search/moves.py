"""A compound move: planned, priced, carried out, and undone if it does not pay."""

from typing import NamedTuple

from app.model.arrays import NONE, Ints, filled
from app.solver.kernel import Table, kernel_inline, kernel_part, table
from app.solver.search.arena import Arena
from app.solver.search.seating import find_seat
from app.solver.search.state import State, ensure_measured, has_room, may_take, put


class Plan(NamedTuple):
    steps: Table  # the instance, its target and its origin
    is_planned: Ints  # by instance
    terms: Table  # one record: the number of steps, the prices in force and the chances of some proposals


def empty_plan(instances: int) -> Plan:
    steps = table(instances, instance=NONE, target=NONE, origin=NONE)
    return Plan(
        steps, filled(instances, 0), table(1, count=0, penalty=1.0, move_price=0.0, roaming=0.1, trading=0.2)
    )


@kernel_inline
def add_step(state: State, plan: Plan, instance: int, target: int) -> None:
    if not plan.is_planned[instance]:
        step = plan.steps[plan.terms[0].count]
        step.instance, step.target, step.origin = instance, target, state.spots[instance].server
        plan.is_planned[instance] = 1
        plan.terms[0].count += 1


@kernel_inline
def clear(plan: Plan) -> None:
    for index in range(plan.terms[0].count):
        plan.is_planned[plan.steps[index].instance] = 0
    plan.terms[0].count = 0


@kernel_inline
def surcharge(state: State, plan: Plan) -> float:
    """What the broken constraints add to the energy."""
    totals, terms = state.totals[0], plan.terms[0]
    return float(terms.penalty * totals.violation + terms.move_price * max(0, totals.moves - totals.max_moves))


@kernel_inline
def estimate(arena: Arena, state: State, plan: Plan) -> float:
    """The change of cost and of the price of moves, from distances alone."""
    spots, change, moves = state.spots, 0, 0
    for index in range(plan.terms[0].count):
        step = plan.steps[index]
        record, spot = arena.instances[step.instance], spots[step.instance]
        rack = arena.servers[step.target].rack
        ensure_measured(state, rack)
        # A whole server is never shared, whoever is on the target now.
        target, origin = (-2, -2) if record.whole else (step.target, step.origin)
        for edge in range(record.edges_from, record.edges_to):
            peer = spots[arena.edges[edge].other]
            after = state.hops[rack, peer.rack] * (peer.server != target)
            before = state.hops[spot.rack, peer.rack] * (peer.server != origin)
            change += arena.edges[edge].weight * (after - before)
        moves += record.anchored * (int(step.origin == record.home) - int(step.target == record.home))
        spot.server, spot.rack = -3 if record.whole else step.target, rack
    for index in range(plan.terms[0].count):
        step = plan.steps[index]
        spots[step.instance].server, spots[step.instance].rack = step.origin, arena.servers[step.origin].rack
    return float(change + plan.terms[0].move_price * moves)


@kernel_part
def seat(arena: Arena, state: State, plan: Plan, instance: int, first: int, last: int, start: int) -> bool:
    """Put a whole-server instance among servers `first` to `last`, reseating others as further steps."""
    length = find_seat(arena.instances, arena.allowed, state.guest, state.work, instance, first, last, start)
    for index in range(length):
        mover = state.guest[state.work[2, index + 1]] if index + 1 < length else instance
        add_step(state, plan, mover, state.work[2, index])
        put(arena, state, mover, state.work[2, index])
    return length > 0


@kernel_part
def attempt(arena: Arena, state: State, plan: Plan, threshold: float, may_stay: bool) -> bool:
    """Carry out the plan if it raises the energy by at most `threshold`.

    With `may_stay`, a whole-server instance that finds no seat in its target rack stays in its own.
    """
    totals, planned = state.totals[0], plan.terms[0].count
    cost, moves, extra, was_valid = totals.cost, totals.moves, surcharge(state, plan), totals.broken == 0
    for index in range(planned):
        put(arena, state, plan.steps[index].instance, NONE)
    is_done = True
    for index in range(planned):
        step = plan.steps[index]
        if arena.instances[step.instance].whole:
            for choice in range(1 + may_stay):
                server = step.origin if choice else step.target
                rack = arena.racks[arena.servers[server].rack]
                is_done = seat(arena, state, plan, step.instance, rack.first, rack.last, server)
                if is_done:
                    break
            if is_done:
                continue
            if arena.needs.shape[1] == 1:  # among whole servers alone, overloading one never helps
                break
        is_done = may_take(arena.instances, arena.allowed, step.instance, step.target) and (
            not was_valid or has_room(arena, state, step.instance, step.target)
        )
        if not is_done:
            break
        put(arena, state, step.instance, step.target)
    change = (
        totals.cost - cost + plan.terms[0].move_price * (totals.moves - moves) + surcharge(state, plan) - extra
    )
    if is_done and change <= threshold:
        return True
    for index in range(plan.terms[0].count):
        put(arena, state, plan.steps[index].instance, plan.steps[index].origin)
    return False
