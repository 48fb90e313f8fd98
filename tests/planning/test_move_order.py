from collections import Counter
from itertools import permutations
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from app.planning.sequencing import Step, sequence
from tests.support.documents import clique, pair, racks
from tests.support.site import moves_of


def fits(order, room):
    """Each of `order` is a move and the moves stopped for it. A move is (number, size, origin, target)."""
    room, stopped = Counter(room), set()
    for move, to_stop in order:
        for _, size, origin, _ in to_stop:
            room[origin] += size
        stopped.update(to_stop)
        _, size, origin, target = move
        room[target] -= size
        if room[target] < 0:
            return False
        room[origin] += size * (move not in stopped)
    return True


@settings(max_examples=300)
@given(seed=st.integers(0, 2**32))
def test_a_swap_is_asked_for_only_when_no_order_avoids_one(seed):
    random = Random(seed)
    moves = [(number, random.randint(1, 3), *random.sample("abcd", 2)) for number in range(random.randint(2, 6))]
    gain = Counter()
    for _, size, origin, target in moves:
        gain.update({target: size, origin: -size})
    room = {server: max(0, gain[server]) + random.randint(0, 2) for server in "abcd"}
    turns = sequence([Step(move, {move[3]: move[1]}, {move[2]: move[1]}) for move in moves], Counter(room))
    assert sorted(turn.subject for turn in turns) == moves
    assert fits([(turn.subject, turn.stopped) for turn in turns], room)
    has_plain_order = any(fits([(move, []) for move in order], room) for order in permutations(moves))
    assert any(turn.stopped for turn in turns) != has_plain_order


def zoned(*zones):
    topology = racks(len(zones))
    for server, zone in zip(topology["servers"], zones, strict=True):
        server["attributes"] = {"zone": zone}
    return topology


def drain_both(dc, **rules):
    placement = dc.hold(clique(2, servers=["r0s0", "r0s1"], **rules))
    dc.change(placement, applications=[clique(2, **rules)])
    return dc.fail(servers=["r0s0", "r0s1"], state="maintenance")


def test_two_drained_replicas_never_share_a_zone(rig_site):
    spread = [{"by": "zone", "max": 1}]
    for zones in ("abab", "abba", "abbc", "abca"):
        job, zone_of = drain_both(rig_site(zoned(*zones)), spread=spread), dict(enumerate(zones))
        (_, first_to), (second_from, _) = ([zone_of[int(s[-1])] for s in move] for move in moves_of(job))
        assert (first_to != second_from, [move["swap"] for move in job["moves"]]) == (True, [False, False])


def test_a_pair_that_must_stay_close_stops_one_to_change_racks(rig_site):
    dc, close = rig_site(racks(2, 2)), pair(10)
    close["traffic"][0]["max_hops"] = 2
    servers = [assignment["server"] for assignment in dc.hold(close)["assignments"]]
    first, second = dc.fail(servers=servers, state="maintenance")["moves"]
    assert (first["swap"], second["swap"]) == (True, False)
    assert [instance["component"] for instance in first["stop"]] == [second["component"]]
