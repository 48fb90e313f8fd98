"""Branch and bound that fills one bin at a time. A bin is a rack, or a server when servers are shared.

The first instance left picks a bin, and each of the others is then decided in or out of it. Traffic between
the two sides must leave the bin, which bounds the cost long before the rest is placed. Only firm gauges
prune and distances are shortest paths, so what it solves is a relaxation.
"""

from typing import NamedTuple

from app.model.arrays import NONE, UNLIMITED, Bools, Ints
from app.model.wiring import UNREACHABLE
from app.solver.board import CUTOFF, STOP
from app.solver.kernel import Table, kernel, kernel_inline, kernel_part
from app.solver.search.arena import Arena
from app.solver.search.seating import find_seat
from app.solver.search.state import State, ensure_measured, may_take, put

OPEN, IN, OUT, PLACED = range(4)
EXHAUSTED, INTERRUPTED = range(2)
_CHOOSE_BIN, _DECIDE = range(2)


class Tree(NamedTuple):
    """The search tree's constants and stacks. Items are the movable instances, heaviest first."""

    items: Table
    weights: Ints  # between items
    by_weight: Ints  # by item, the others from the heaviest down
    bins: Table  # in the order to try them
    racks: Table
    admits: Bools  # by kind and bin
    holder: Ints  # by server, while its bin is being filled
    levels: Table  # one for each bin in use
    cells: Table  # by level and item
    frames: Table
    spare: Ints  # scratch, by item
    best: Ints  # by instance
    goal: Table  # one record


@kernel_inline
def _attach_cost(arena: Arena, state: State, tree: Tree, instance: int, bin: int) -> int:
    """The cost of an instance's traffic with those placed, were it in the bin."""
    server = NONE if tree.goal[0].inner else tree.bins[bin].first
    cost = 0
    for index in range(arena.instances[instance].edges_from, arena.instances[instance].edges_to):
        peer = state.spots[arena.edges[index].other]
        if peer.server not in (NONE, server):
            cost += arena.edges[index].weight * state.hops[peer.rack, tree.bins[bin].rack]
    return cost


@kernel_inline
def _admits(tree: Tree, item: int, bin: int) -> bool:
    return bool(tree.admits[tree.items[item].kind, bin]) or tree.items[item].home_bin == bin


@kernel_part
def _enter(arena: Arena, state: State, tree: Tree, item: int, bin: int) -> bool:
    """Make room for an item in the bin that is being filled."""
    instance, record = tree.items[item].instance, tree.bins[bin]
    replicas = 0
    for other in range(len(tree.items) * (tree.items[item].most_in_bin < len(tree.items))):
        replicas += (
            tree.cells[tree.goal[0].depth, other].side == IN and tree.items[other].group == tree.items[item].group
        )
    if replicas >= tree.items[item].most_in_bin:
        return False
    if tree.goal[0].inner:
        home = arena.instances[instance].home
        start = home if record.first <= home < record.last else record.first
        chain = state.work[2]
        length = find_seat(
            arena.instances, arena.allowed, tree.holder, state.work, instance, record.first, record.last, start
        )
        for index in range(length):
            tree.holder[chain[index]] = tree.holder[chain[index + 1]] if index + 1 < length else instance
        return length > 0
    if not may_take(arena.instances, arena.allowed, instance, record.first):
        return False
    put(arena, state, instance, record.first)
    if state.totals[0].firmly_broken:
        put(arena, state, instance, NONE)
        return False
    return True


@kernel_part
def _leave(arena: Arena, state: State, tree: Tree, item: int, bin: int) -> None:
    instance = tree.items[item].instance
    if not tree.goal[0].inner:
        put(arena, state, instance, NONE)
        return
    for server in range(tree.bins[bin].first, tree.bins[bin].last):
        if tree.holder[server] == instance:
            tree.holder[server] = NONE
            return


@kernel_part
def _seat_bin(arena: Arena, state: State, tree: Tree, bin: int, is_seated: bool) -> None:
    """In a rack, instances join the state only once it is filled, since their seats change until then."""
    if tree.goal[0].inner:
        for server in range(tree.bins[bin].first, tree.bins[bin].last):
            instance = tree.holder[server]
            if instance != NONE and not arena.instances[instance].pinned:
                put(arena, state, instance, server if is_seated else NONE)


@kernel_inline
def _mark(tree: Tree, depth: int, item: int, side: int, sign: int) -> None:
    """Decide an item (sign 1) or take that back (-1), and reprice the others."""
    level, cell = tree.levels[depth], tree.cells[depth, item]
    cell.side = side if sign > 0 else OPEN
    level.decided += sign * (cell.inside if side == IN else cell.outside)
    level.free -= sign * (side == IN)
    for other in range(len(tree.items)):
        peer = tree.cells[depth, other]
        if peer.side == OPEN:
            if side == IN:
                peer.outside += sign * tree.weights[item, other] * level.extra
            else:
                peer.inside += sign * tree.weights[item, other] * level.extra


@kernel_inline
def _bound_and_pick(tree: Tree, depth: int, max_moves: int) -> tuple[int, int]:
    """A bound on every completion, and the open item that leans the most one way."""
    level = tree.levels[depth]
    bound, moves = level.decided, level.moves
    pick, strongest, eager, left_out = NONE, -1, 0, 0
    is_out = False
    for item in range(len(tree.items)):
        cell, record = tree.cells[depth, item], tree.items[item]
        if cell.side == PLACED:
            is_out = False
            continue
        # Twins enter a bin in order, so one that stays out keeps out those after it.
        is_out = cell.side == OUT or (cell.side == OPEN and is_out and record.is_twin)
        cell.can_enter = cell.admitted and level.free > 0 and not is_out
        left_out += cell.side != IN and not cell.can_enter
        if record.anchored:
            is_home = record.home_bin == level.bin
            moves += (cell.side == OUT) if is_home else (cell.side == IN or tree.bins[record.home_bin].used)
        if cell.side == OPEN:
            can_enter = cell.can_enter
            bound += min(cell.inside, cell.outside) if can_enter else cell.outside
            lean = abs(cell.inside - cell.outside) + record.traffic if can_enter else UNLIMITED
            if lean > strongest:
                pick, strongest = item, lean
            if can_enter and cell.inside < cell.outside:
                tree.spare[eager] = cell.outside - cell.inside
                eager += 1
    # Of those that would rather be inside, the ones that care the least stay out if the bin is too small.
    for count in range(eager, level.free, -1):
        least = 0
        for index in range(1, count):
            if tree.spare[index] < tree.spare[least]:
                least = index
        bound += tree.spare[least]
        tree.spare[least] = tree.spare[count - 1]
    return (UNLIMITED * 2 if moves > max_moves or left_out > level.room_elsewhere else bound), pick


@kernel_part
def _traffic_with_the_rest(tree: Tree, depth: int, item: int) -> tuple[int, int]:
    """Its traffic with the other open items, and the most of it that can stay within one bin."""
    total, kept = 0, 0
    seats, replicas = tree.goal[0].largest_bin - 1, tree.items[item].most_in_bin - 1
    for other in tree.by_weight[item]:
        if tree.weights[item, other] == 0:
            break
        if tree.cells[depth, other].side == OPEN:
            total += tree.weights[item, other]
            is_replica = tree.items[other].group == tree.items[item].group
            if seats > 0 and (replicas > 0 or not is_replica):
                kept += tree.weights[item, other]
                seats, replicas = seats - 1, replicas - is_replica
    return total, kept


@kernel_part
def _start_level(state: State, tree: Tree, depth: int) -> int:
    """Price the items that are left against the bins in use, and return the one to place next."""
    level, items = tree.levels[depth], tree.items
    level.floor, level.moves = state.totals[0].cost, 0
    anchor = NONE
    for item in range(len(items)):
        cell = tree.cells[depth, item]
        cell.side, cell.away = OPEN, items[item].least
        if depth > 0:
            above, before = tree.levels[depth - 1], tree.cells[depth - 1]
            cell.away = before[item].away
            if before[item].side != OUT:
                cell.side = PLACED
                level.moves += items[item].anchored * (items[item].home_bin != items[item].bin)
                continue
            for other in range(len(items)):
                if before[other].side == IN:
                    cell.away += tree.weights[item, other] * (above.extra + tree.goal[0].inner)
        level.floor += cell.away
        if anchor == NONE or cell.away - items[item].least > tree.cells[depth, anchor].away - items[anchor].least:
            anchor = item
    level.settled = state.totals[0].cost
    parted = 0
    for item in range(len(items)):
        if tree.cells[depth, item].side == OPEN:
            total, kept = _traffic_with_the_rest(tree, depth, item)
            level.settled += total * tree.goal[0].inner // 2
            parted += total - kept
    level.floor += level.settled - state.totals[0].cost + (parted * tree.goal[0].least_extra + 1) // 2
    return anchor


@kernel_part
def _open_next_bin(arena: Arena, state: State, tree: Tree, depth: int, anchor: int, after: int, limit: int) -> int:
    """Put the anchor in the next bin worth trying, and price the others in and out of it."""
    level, instance = tree.levels[depth], tree.items[anchor].instance
    for bin in range(after + 1, len(tree.bins) * (level.floor < limit)):
        record = tree.bins[bin]
        rack = tree.racks[record.rack]
        if (
            record.used
            or not _admits(tree, anchor, bin)
            or (record.twin != NONE and not tree.bins[record.twin].used)
        ):
            continue
        if not rack.used and rack.twin != NONE and not tree.racks[rack.twin].used:
            continue
        if level.floor - tree.cells[depth, anchor].away + _attach_cost(arena, state, tree, instance, bin) >= limit:
            continue
        for item in range(len(tree.items)):
            cell = tree.cells[depth, item]
            if cell.side != PLACED:
                cell.admitted, cell.outside = _admits(tree, item, bin), cell.away
                cell.inside = _attach_cost(arena, state, tree, tree.items[item].instance, bin)
        if _enter(arena, state, tree, anchor, bin):
            ensure_measured(state, record.rack)
            outer = state.hops[record.rack, state.near[record.rack, 1]] if len(tree.racks) > 1 else UNREACHABLE
            if record.last - record.first < arena.racks[record.rack].last - arena.racks[record.rack].first:
                outer = 2
            level.bin, level.free, level.decided = bin, record.most, level.settled
            before = tree.levels[depth - 1].room_elsewhere if depth else tree.goal[0].room
            level.room_elsewhere = before - record.most
            level.extra = outer - tree.goal[0].inner
            return bin
    return NONE


@kernel_part
def _can_send_the_rest(arena: Arena, state: State, tree: Tree, depth: int) -> bool:
    """Whether the filled bin's links can carry its traffic with the instances not yet placed."""
    gauge = tree.bins[tree.levels[depth].bin].gauge
    sent, received = 0, 0
    for item in range(len(tree.items)):
        if tree.cells[depth, item].side == IN:
            tree.items[item].bin = tree.levels[depth].bin
            record = arena.instances[tree.items[item].instance]
            for index in range(record.edges_from, record.edges_to):
                if state.spots[arena.edges[index].other].server == NONE:
                    sent, received = sent + arena.edges[index].sent, received + arena.edges[index].received
    return bool(gauge == NONE or (sent <= state.gauges[gauge].room and received <= state.gauges[gauge + 1].room))


@kernel
def price_pinned(arena: Arena, state: State, tree: Tree) -> None:
    for item in range(len(tree.items)):
        least = UNLIMITED
        for bin in range(len(tree.bins)):
            if least > 0 and _admits(tree, item, bin):
                least = min(least, _attach_cost(arena, state, tree, tree.items[item].instance, bin))
        tree.items[item].least = least


@kernel
def explore(arena: Arena, state: State, tree: Tree, signals: Ints) -> int:
    """Seek the cheapest leaf below `goal.limit`, lowering the limit to each one found. It can be resumed."""
    goal, frames = tree.goal[0], tree.frames
    if goal.top == NONE:
        goal.top = goal.depth = 0
        frames[0].kind, frames[0].item, frames[0].tried = _CHOOSE_BIN, _start_level(state, tree, goal.depth), NONE
        frames[0].side = OPEN
    while goal.top != NONE:
        goal.nodes -= 1
        if signals[STOP] or goal.nodes < 0:
            return INTERRUPTED
        goal.limit = min(goal.limit, signals[CUTOFF])
        limit = goal.limit if goal.limit < UNLIMITED else 2 * UNLIMITED
        frame, depth = frames[goal.top], goal.depth
        level, item = tree.levels[depth], frame.item

        if frame.side != OPEN:  # take back what this frame tried last
            if level.is_filled:
                _seat_bin(arena, state, tree, level.bin, False)
                level.is_filled = tree.bins[level.bin].used = 0
                tree.racks[tree.bins[level.bin].rack].used -= 1
            _mark(tree, depth, item, frame.side, -1)
            if frame.side == IN:
                _leave(arena, state, tree, item, level.bin)
            frame.side = OPEN

        cell = tree.cells[depth, item]
        if frame.kind == _CHOOSE_BIN:
            frame.tried = _open_next_bin(arena, state, tree, depth, item, frame.tried, limit)
            if frame.tried == NONE:
                goal.top, goal.depth = goal.top - 1, depth - 1
                continue
            frame.side = IN
        elif frame.tried == 2:
            goal.top -= 1
            continue
        else:
            frame.tried += 1
            side = IN if (cell.inside <= cell.outside) == (frame.tried == 1) else OUT
            if side == IN and not (frame.can_enter and _enter(arena, state, tree, item, level.bin)):
                continue
            frame.side = side
        _mark(tree, depth, item, frame.side, 1)

        bound, pick = _bound_and_pick(tree, depth, state.totals[0].max_moves)
        if bound >= limit:
            continue
        child = frames[goal.top + 1]
        child.side = OPEN
        if pick != NONE:
            child.kind, child.item, child.tried = _DECIDE, pick, 0
            child.can_enter = tree.cells[depth, pick].can_enter
            goal.top += 1
            continue

        _seat_bin(arena, state, tree, level.bin, True)
        level.is_filled = tree.bins[level.bin].used = 1
        tree.racks[tree.bins[level.bin].rack].used += 1
        if state.totals[0].firmly_broken or not _can_send_the_rest(arena, state, tree, depth):
            continue
        anchor = _start_level(state, tree, depth + 1)
        if anchor != NONE:
            child.kind, child.item, child.tried = _CHOOSE_BIN, anchor, NONE
            goal.top, goal.depth = goal.top + 1, depth + 1
        elif state.totals[0].cost < limit:
            goal.limit = goal.found = state.totals[0].cost
            for instance in range(len(tree.best)):
                tree.best[instance] = state.spots[instance].server
            return INTERRUPTED
    return EXHAUSTED
