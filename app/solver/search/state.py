"""A partial assignment with its cost and overloads, kept up to date as instances come and go."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.arrays import NONE, UNLIMITED, Ints, filled
from app.model.wiring import UNREACHABLE
from app.solver.kernel import Table, kernel, kernel_inline, kernel_part, table
from app.solver.search.arena import Arena, Map, Setup

NEAR_RACKS = 64


class State(NamedTuple):
    spots: Table  # by instance
    guest: Ints  # by server, the first of its instances; `spots.next` chains the others
    devices: Ints  # by file
    gauges: Table
    totals: Table  # one record
    hops: NDArray[np.int16]  # between racks; a row is measured when its rack is first used
    near: NDArray[np.int32]  # by rack, the other racks in order of distance
    work: Ints  # three scratch rows, all NONE between uses
    map: Map


def empty_state(setup: Setup, seed: int) -> State:
    """No instance is placed. Each free file starts on the device that has the most space."""
    arena, problem = setup.arena, setup.candidates.problem
    racks, gauges = len(arena.racks), setup.gauges.table.copy()
    devices = problem.fixed_devices.copy()
    space = problem.site.left("device").copy()
    for file in np.lexsort((-arena.files["space"], arena.files["free"])):
        devices[file] = space.argmax() if devices[file] == NONE else devices[file]
        space[devices[file]] -= arena.files["space"][file]
    violation = 0.0
    if len(devices):
        device_gauges = gauges[arena.files["gauge"][0] :][: len(space)]
        device_gauges["room"] = space
        violation = float((device_gauges["price"] * np.maximum(0, -space)).sum())
    near = np.empty((racks, min(racks, NEAR_RACKS)), np.int32)
    near[:, 0] = NONE
    totals = table(
        1,
        cost=0,
        moves=0,
        violation=violation,
        broken=int((space < 0).sum()),
        firmly_broken=0,
        hop_price=setup.pull,
        max_moves=UNLIMITED if problem.budgets[0].limit is None else problem.budgets[0].limit,
        random=np.random.default_rng(seed).integers(1, 2**62),
    )
    return State(
        spots=table(len(arena.instances), server=NONE, rack=NONE, next=NONE),
        guest=filled(len(arena.servers)),
        devices=devices,
        gauges=gauges,
        totals=totals,
        hops=np.empty((racks, racks), np.int16),
        near=near,
        work=np.full((3, len(setup.map.start) + len(arena.instances)), NONE),
        map=setup.map,
    )


@kernel
def measure(lan: Map, hops: NDArray[np.int16], near: NDArray[np.int32], work: Ints, rack: int) -> None:
    """Fill the rack's rows of `hops` and `near`."""
    distance, queue = work[0], work[1]
    queue[0] = lan.rack_nodes[rack]
    distance[queue[0]] = 0
    done, reached = 0, 1
    while done < reached:
        node = queue[done]
        if done == 0 or node >= lan.first_switch:
            for position in range(lan.start[node], lan.start[node + 1]):
                if distance[lan.neighbours[position]] == NONE:
                    queue[reached] = lan.neighbours[position]
                    distance[queue[reached]] = distance[node] + 1
                    reached += 1
        done += 1
    count = 0
    for other in range(len(lan.rack_nodes)):
        length = distance[lan.rack_nodes[other]]
        hops[rack, other] = UNREACHABLE if length == NONE else min(length, UNREACHABLE)
        place = count
        while place > 0 and hops[rack, near[rack, place - 1]] > hops[rack, other]:
            if place < near.shape[1]:
                near[rack, place] = near[rack, place - 1]
            place -= 1
        if place < near.shape[1]:
            near[rack, place] = other
        count = min(count + 1, near.shape[1])
    hops[rack, rack] = 2
    for position in range(reached):
        distance[queue[position]] = NONE
        queue[position] = NONE


@kernel_inline
def ensure_measured(state: State, rack: int) -> None:
    if state.near[rack, 0] == NONE:
        measure(state.map, state.hops, state.near, state.work, rack)


@kernel_inline
def may_take(instances: Table, allowed: NDArray[np.bool_], instance: int, server: int) -> bool:
    return bool(allowed[instances[instance].kind, server]) or instances[instance].home == server


@kernel_inline
def has_room(arena: Arena, state: State, instance: int, server: int) -> bool:
    for column in range(arena.needs.shape[1]):
        if arena.needs[instance, column] > state.gauges[arena.servers[server].gauge + column].room:
            return False
    return True


@kernel_inline
def draw(gauges: Table, totals: Table, index: int, amount: int) -> None:
    gauge = gauges[index]
    before = gauge.room
    gauge.room = after = before - amount
    if before < 0 or after < 0:
        change = int(after < 0) - int(before < 0)
        totals[0].violation += gauge.price * (min(before, 0) - min(after, 0))
        totals[0].broken += change
        totals[0].firmly_broken += change * gauge.firm


@kernel_inline
def _draw_pair(gauges: Table, totals: Table, index: int, outward: int, inward: int) -> None:
    draw(gauges, totals, index, outward)
    draw(gauges, totals, index + 1, inward)


@kernel_inline
def _charge_traffic(arena: Arena, state: State, instance: int, server: int, sign: int) -> None:
    gauges, totals, clusters = state.gauges, state.totals, arena.clusters
    rack = arena.servers[server].rack
    for index in range(arena.instances[instance].edges_from, arena.instances[instance].edges_to):
        edge = arena.edges[index]
        peer = state.spots[edge.other]
        if peer.server in (NONE, server):
            continue
        hops = state.hops[rack, peer.rack]
        totals[0].cost += sign * edge.weight * hops
        if hops > edge.max_hops:
            totals[0].violation += sign * totals[0].hop_price * min(hops - edge.max_hops, 8) / 2
            totals[0].broken += sign
            totals[0].firmly_broken += sign
        here, there = arena.servers[server].lan, arena.servers[peer.server].lan
        while here != there:
            if clusters[here].depth >= clusters[there].depth:
                _draw_pair(gauges, totals, clusters[here].gauge, sign * edge.sent, sign * edge.received)
                here = clusters[here].parent
            else:
                _draw_pair(gauges, totals, clusters[there].gauge, sign * edge.received, sign * edge.sent)
                there = clusters[there].parent


@kernel_inline
def _charge_io(arena: Arena, state: State, instance: int, server: int, sign: int) -> None:
    written, read = 0, 0
    for index in range(arena.instances[instance].accesses_from, arena.instances[instance].accesses_to):
        access = arena.accesses[index]
        gauge = arena.servers[server].zone_gauge + 2 * state.devices[access.file]
        _draw_pair(state.gauges, state.totals, gauge, sign * access.write, sign * access.read)
        written, read = written + access.write, read + access.read
    cluster = arena.servers[server].san
    while written + read > 0 and arena.clusters[cluster].depth > 0:
        _draw_pair(state.gauges, state.totals, arena.clusters[cluster].gauge, sign * written, sign * read)
        cluster = arena.clusters[cluster].parent


@kernel_inline
def _charge(arena: Arena, state: State, instance: int, server: int, sign: int) -> None:
    record, gauges, totals = arena.instances[instance], state.gauges, state.totals
    _charge_traffic(arena, state, instance, server, sign)
    _charge_io(arena, state, instance, server, sign)
    for column in range(arena.needs.shape[1]):
        draw(gauges, totals, arena.servers[server].gauge + column, sign * arena.needs[instance, column])
    for index in range(record.spreads_from, record.spreads_to):
        spread = arena.spreads[index]
        for column in range(spread.domains_from, spread.domains_to):
            if arena.domains[column, server] != NONE:
                draw(gauges, totals, spread.gauge + arena.domains[column, server], sign)
    totals[0].moves += sign * record.anchored * (server != record.home)
    if record.move_gauge != NONE and server != record.home:
        draw(gauges, totals, record.move_gauge, sign)
    if totals[0].broken == 0:
        totals[0].violation = 0.0  # sheds the rounding errors


@kernel_part
def put(arena: Arena, state: State, instance: int, server: int) -> None:
    """Move an instance to a server, or to NONE."""
    spot = state.spots[instance]
    for sign in range(-1, 2, 2):
        if sign > 0 and server != NONE:
            spot.server, spot.rack, spot.next = server, arena.servers[server].rack, state.guest[server]
            state.guest[server] = instance
            ensure_measured(state, spot.rack)
        if spot.server != NONE:
            _charge(arena, state, instance, spot.server, sign)
        if sign < 0 and spot.server != NONE:
            before = state.guest[spot.server]
            if before == instance:
                state.guest[spot.server] = spot.next
            else:
                while state.spots[before].next != instance:
                    before = state.spots[before].next
                state.spots[before].next = spot.next
            spot.server = NONE


@kernel_part
def put_file(arena: Arena, state: State, file: int, device: int) -> None:
    record = arena.files[file]
    for sign in range(-1, 2, 2):
        if sign > 0:
            state.devices[file] = device
        draw(state.gauges, state.totals, record.gauge + state.devices[file], sign * record.space)
        for index in range(record.accesses_from, record.accesses_to):
            access = arena.accesses[arena.accesses[index].in_file_order]
            server = state.spots[access.instance].server
            if server != NONE:
                gauge = arena.servers[server].zone_gauge + 2 * state.devices[file]
                _draw_pair(state.gauges, state.totals, gauge, sign * access.write, sign * access.read)
    if state.totals[0].broken == 0:
        state.totals[0].violation = 0.0


@kernel
def restore(arena: Arena, state: State, servers: Ints, devices: Ints) -> None:
    for instance in range(len(servers)):
        if state.spots[instance].server != servers[instance]:
            put(arena, state, instance, servers[instance])
    for file in range(len(devices)):
        if state.devices[file] != devices[file]:
            put_file(arena, state, file, devices[file])
