"""The random moves that annealing tries."""

from app.model.arrays import NONE
from app.solver.kernel import kernel_inline, kernel_part
from app.solver.local_search.chance import below, uniform
from app.solver.local_search.moves import Plan, add_step
from app.solver.search.arena import Arena
from app.solver.search.state import State, has_room, may_take

_LARGEST_KNOT = 12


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
def _guest_of(state: State, server: int) -> int:
    """A random instance on the server, or NONE."""
    guest, count = state.guest[server], 0
    while guest != NONE:
        guest, count = state.spots[guest].next, count + 1
    guest = state.guest[server]
    for _ in range(below(state.totals, count)):
        guest = state.spots[guest].next
    return int(guest)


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
    for _ in range(1 + (uniform(state.totals) < 0.3)):
        guest = _guest_of(state, server)
        if arena.instances[guest].pinned:
            return False
        add_step(state, plan, guest, origin if uniform(state.totals) < 0.8 else _target(arena, state, guest, 0.3))
    return True


@kernel_inline
def _plan_shift(arena: Arena, state: State, plan: Plan, instance: int) -> bool:
    """One instance changes place with what is in its way."""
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
    return _evict(arena, state, plan, instance, server)


@kernel_part
def _gather(arena: Arena, state: State, plan: Plan, instance: int, size: int, target: int) -> int:
    """Plan for the instance and peers beside it, heavy ones more likely, to go to the target or its rack."""
    first, origin, is_whole = plan.terms[0].count, state.spots[instance], arena.instances[instance].whole
    for _ in range(3 * size):
        record, spot = arena.instances[instance], state.spots[instance]
        if is_whole:
            can_join = record.whole and spot.rack == origin.rack
        else:
            can_join = spot.server == origin.server and may_take(arena.instances, arena.allowed, instance, target)
        if can_join and not record.pinned:
            add_step(state, plan, instance, target)
        count = plan.terms[0].count - first
        if count in (0, size):
            break
        instance = _peer(arena, state, plan.steps[first + below(state.totals, count)].instance)
    return int(plan.terms[0].count - first)


@kernel_inline
def _overflows(arena: Arena, state: State, plan: Plan, server: int) -> bool:
    """Whether the plan leaves a shared server with too much on it."""
    for column in range(arena.needs.shape[1]):
        room = state.gauges[arena.servers[server].gauge + column].room
        for index in range(plan.terms[0].count):
            step = plan.steps[index]
            room += arena.needs[step.instance, column] * (int(step.origin == server) - int(step.target == server))
        if room < 0:
            return True
    return False


@kernel_inline
def _plan_trade(arena: Arena, state: State, plan: Plan, instance: int) -> bool:
    """A knot of peers goes to another rack, or another shared server, and knots from there make room."""
    here, there = state.spots[instance].server, _target(arena, state, instance, plan.terms[0].roaming)
    rack, is_whole = arena.servers[there].rack, arena.instances[instance].whole
    if there == here or (is_whole and rack == state.spots[instance].rack):
        return False
    excess = _gather(arena, state, plan, instance, 2 + int(_LARGEST_KNOT * uniform(state.totals) ** 2), there)
    if not is_whole:
        for _ in range(4):
            if not _overflows(arena, state, plan, there):
                return excess > 0 and not _overflows(arena, state, plan, here)
            guest = _guest_of(state, there)
            if guest != NONE:
                _gather(arena, state, plan, guest, 1 + below(state.totals, excess + 1), here)
        return False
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
    is_whole = arena.instances[instance].whole
    # A group that drifts somewhere smaller has no room to grow, so that is seldom tried.
    is_smaller = other.first > one.first if is_whole else arena.servers[there].seats < arena.servers[here].seats
    if is_smaller and state.guest[there] == NONE and uniform(state.totals) < 0.9:
        return False
    if is_whole:
        if one.first == other.first:
            return False
        plan_transfer(arena, state, plan, one.first, one.last, there)
        plan_transfer(arena, state, plan, other.first, other.last, here)
    else:
        plan_transfer(arena, state, plan, here, here + 1, there)
        plan_transfer(arena, state, plan, there, there + 1, here)
    return bool(here != there)


@kernel_inline
def propose(arena: Arena, state: State, plan: Plan) -> tuple[bool, bool]:
    """Plan a move. Returns whether there is one, and whether it may leave some of its instances behind."""
    instance, dice = arena.movable[below(state.totals, len(arena.movable))], uniform(state.totals)
    if dice < (0.002 if arena.instances[instance].whole else 0.03):
        return _plan_exchange(arena, state, plan, instance), True
    if dice < plan.terms[0].trading:
        return _plan_trade(arena, state, plan, instance), False
    return _plan_shift(arena, state, plan, instance), False
