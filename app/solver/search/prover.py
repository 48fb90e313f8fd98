"""Bounds and proofs by branch and bound, under a limit on the cost that rises as each is exhausted."""

import time

import numpy as np

from app.model.arrays import NONE, UNLIMITED, Ints, filled, ints, label_rows, sum_at
from app.solver.board import Assignment, Board
from app.solver.bounds import cost_step, round_up
from app.solver.kernel import Table, table
from app.solver.search.arena import Setup, server_slack, traffic_by_instance
from app.solver.search.branch import EXHAUSTED, Tree, explore, price_pinned
from app.solver.search.state import empty_state, restore

MOST_ITEMS = 150
_NODES_A_SLICE = 20_000
_QUICK_ROUND_S = 0.005


class Prover:
    def __init__(self, setup: Setup, board: Board) -> None:
        self.setup, self.arena, self.board = setup, setup.arena, board
        self.state = empty_state(setup, seed=0)
        self.step = cost_step(board.problem.demand)
        self.rejected: Assignment | None = None  # the relaxation's best, if it breaks what was relaxed

    def run(self, share: float) -> bool:
        """Work for a share of the time left, or longer if the end is in sight. True if the tree was exhausted."""
        board, totals = self.board, self.state.totals[0]
        self._clear()
        if totals["firmly_broken"] or not len(self.arena.movable):
            board.prove(UNLIMITED if totals["firmly_broken"] else int(totals["cost"]))
            return True
        give_up = time.monotonic() + share * board.seconds_left
        tree = self._new_tree()
        if not board.answer:
            if self._exhaust(tree, UNLIMITED, give_up, stops_at_an_answer=True):
                return True
            tree = self._new_tree()

        rise, seconds_before = self.step, 0.0
        while board.answer and board.seconds_left:
            began = time.monotonic()
            limit = min(board.bound + rise, board.cutoff)
            if not self._exhaust(tree, limit, board.deadline if limit == board.cutoff else give_up):
                return False
            if tree.goal["found"][0] != NONE:
                return True
            # Aim for each round to take about three times as long as the one before.
            seconds, gap = time.monotonic() - began, board.cutoff - board.bound
            growth = seconds / max(seconds_before, _QUICK_ROUND_S)
            rise = int(rise * (2 if growth < 2 else 1 if growth < 5 else 0.5))
            rise = max(rise, self.step, gap // 16 if seconds_before == 0 else 0)
            rise, seconds_before = gap if 1.5 * rise >= gap else rise, seconds
        return False

    def _clear(self) -> None:
        instances = self.arena.instances
        restore(
            self.arena,
            self.state,
            np.where(instances["pinned"], instances["home"], NONE),
            self.state.devices.copy(),
        )

    def _new_tree(self) -> Tree:
        self._clear()
        tree = _tree(self.setup)
        price_pinned(self.arena, self.state, tree)
        return tree

    def _exhaust(self, tree: Tree, limit: int, give_up: float, stops_at_an_answer: bool = False) -> bool:
        """Visit every leaf below the limit, and record what that proves. False if it was cut short."""
        goal, board = tree.goal[0], self.board
        goal["limit"], goal["found"] = limit, NONE
        offered = NONE
        while board.seconds_left and time.monotonic() < give_up and not (stops_at_an_answer and board.answer):
            goal["nodes"] = _NODES_A_SLICE
            if explore(self.arena, self.state, tree, board.signals) == EXHAUSTED:
                board.prove(min(round_up(int(goal["limit"]), self.step), board.cutoff))
                return True
            if goal["found"] != offered:
                offered = int(goal["found"])
                leaf = Assignment(self.setup.candidates.servers[tree.best], self.state.devices.copy())
                self.rejected = None if board.offer(leaf) else leaf
                if offered <= board.bound:
                    return True
        return False


def _tree(setup: Setup) -> Tree:
    arena, by_rack = setup.arena, setup.gauges.bins_are_racks
    traffic = traffic_by_instance(arena)
    instances = arena.movable[np.argsort(-traffic[arena.movable], kind="stable")]
    size = len(instances)
    item = filled(len(arena.instances))
    item[instances] = np.arange(size)
    sent = np.zeros((size + 1, size + 1), np.int64)  # the last row and column collect the pinned
    source, target, amount, _ = setup.candidates.problem.demand.pairs
    sent[item[source], item[target]] = amount
    sent = sent[:size, :size]

    bins, racks = _bins(setup)
    bin_of = filled(len(arena.servers) + 1)
    by_first = np.argsort(bins["first"])
    bin_of[:-1] = np.repeat(by_first, (bins["last"] - bins["first"])[by_first])
    records = arena.instances[instances]
    near, far = setup.candidates.problem.site.wirings["lan"].least_hops
    holder = filled(len(arena.servers))
    pinned = np.flatnonzero(arena.instances["pinned"])
    holder[arena.instances["home"][pinned]] = pinned
    admits = np.logical_or.reduceat(arena.allowed, bins["first"][by_first], axis=1)[:, np.argsort(by_first)]
    return Tree(
        items=table(
            size,
            instance=instances,
            kind=records["kind"],
            group=records["group"],
            most_in_bin=records["most_in_bin"],
            anchored=records["anchored"],
            home_bin=bin_of[records["home"]],
            twin=_item_twins(setup, instances, sent),
            traffic=traffic[instances],
            least=0,
            bin=NONE,
        ),
        weights=sent + sent.T,
        by_weight=np.argsort(-sent - sent.T, axis=1),
        bins=bins,
        racks=racks,
        admits=np.ascontiguousarray(admits),
        holder=holder,
        levels=table(size + 1, bin=NONE, free=0, extra=0, settled=0, floor=0, decided=0, moves=0, is_filled=0),
        cells=table((size + 1) * size, side=0, admitted=0, away=0, inside=0, outside=0).reshape(-1, size),
        frames=table(size * size + 2, kind=0, item=0, tried=0, side=0),
        spare=filled(size),
        best=filled(len(arena.instances)),
        goal=table(
            1,
            inner=2 * by_rack,
            least_extra=far - 2 if by_rack else near,
            largest_bin=bins["most"].max(),
            limit=0,
            found=NONE,
            top=NONE,
            depth=0,
            nodes=0,
        ),
    )


def _bins(setup: Setup) -> tuple[Table, Table]:
    """The bins, tightest first, and the racks. Each knows the last one before it that is just like it."""
    arena, candidates, gauges = setup.arena, setup.candidates, setup.gauges
    hierarchy = candidates.problem.site.wirings["lan"].hierarchy
    tightest = np.argsort(setup.slack, kind="stable")
    around = hierarchy.parent[setup.map.rack_nodes]
    sizes = arena.racks["last"] - arena.racks["first"]
    is_alone = hierarchy.totals(candidates.servers, filled(len(candidates.servers), 1))[around] == sizes

    def own_gauge(clusters: Ints) -> Ints:
        number = gauges.lan_cluster[clusters]
        is_gauged = (clusters != hierarchy.root) & (number != gauges.lan_cluster[hierarchy.parent[clusters]])
        return np.where(is_gauged, arena.clusters["gauge"][number], NONE)

    rack_gauge = np.where(is_alone, own_gauge(around), NONE)
    rack_twin = filled(len(tightest))
    twins = _previous_alike(_rack_labels(setup, is_alone, rack_gauge)[tightest])
    rack_twin[tightest] = np.where(twins == NONE, NONE, tightest[twins])
    racks = table(len(tightest), twin=rack_twin, used=0)
    if gauges.bins_are_racks:
        first, last = arena.racks["first"][tightest], arena.racks["last"][tightest]
        taken = np.unique(arena.instances["home"][arena.instances["pinned"] == 1])
        most = (sizes - sum_at(arena.servers["rack"][taken], filled(len(taken), 1), len(sizes)))[tightest]
        rack, gauge, twin = tightest, rack_gauge[tightest], filled(len(tightest))
    else:
        first = np.lexsort(
            (np.argsort(tightest)[arena.servers["rack"]], server_slack(candidates)[candidates.servers])
        )
        last, most, rack = first + 1, candidates.most_guests[first], arena.servers["rack"][first]
        gauge, twin = own_gauge(candidates.servers[first]), _previous_alike(candidates.classes[first])
    return table(len(first), first=first, last=last, rack=rack, most=most, gauge=gauge, twin=twin, used=0), racks


def _rack_labels(setup: Setup, is_alone: np.ndarray, gauge: Ints) -> Ints:
    """Equal for racks on one switch each that differ in nothing: servers, uplinks or neighbours."""
    lan, racks, profiles = setup.map, setup.arena.racks, setup.candidates.profiles
    hierarchy = setup.candidates.problem.site.wirings["lan"].hierarchy
    district = hierarchy.parent[hierarchy.parent[lan.rack_nodes]]
    room = setup.gauges.table["room"]
    out, into = (np.where(gauge == NONE, NONE, room[gauge + side]) for side in (0, 1))
    outline = label_rows([district, out, into, racks["last"] - racks["first"]], len(racks))
    labels = np.arange(len(racks))
    known: dict[object, int] = {}
    for rack in np.flatnonzero(is_alone & (np.bincount(outline)[outline] > 1)).tolist():
        node = lan.rack_nodes[rack]
        switches = lan.neighbours[lan.start[node] : lan.start[node + 1]].tolist()
        if len(switches) == 1 and switches[0] >= lan.first_switch:
            neighbours = frozenset(
                lan.neighbours[lan.start[switches[0]] : lan.start[switches[0] + 1]].tolist()
            ) - {node}
            servers = np.sort(profiles[racks["first"][rack] : racks["last"][rack]]).tobytes()
            labels[rack] = known.setdefault((outline[rack], neighbours, servers), rack)
    return labels


def _item_twins(setup: Setup, instances: Ints, sent: Ints) -> Ints:
    """For each item, the last one before it that it could change places with in any answer."""
    problem, records = setup.candidates.problem, setup.arena.instances
    demand = problem.demand
    source, target, _, max_hops = demand.pairs
    is_tied = (max_hops < UNLIMITED) | (records["pinned"][source] + records["pinned"][target] > 0)
    is_plain = (records["accesses_from"] == records["accesses_to"]) & (
        records["spreads_from"] == records["spreads_to"]
    )
    is_plain[source[is_tied]] = is_plain[target[is_tied]] = False

    def are_twins(one: int, other: int) -> bool:
        a, b = instances[one], instances[other]
        if records["home"][a] != NONE or records["home"][b] != NONE or records["kind"][a] != records["kind"][b]:
            return False
        if demand.group_of[a] == demand.group_of[b]:
            return True
        rest = np.ones(len(instances), np.bool_)
        rest[[one, other]] = False
        return bool(
            is_plain[a] & is_plain[b]
            and (demand.needs[a] == demand.needs[b]).all()
            and sent[one, other] == sent[other, one]
            and (sent[one, rest] == sent[other, rest]).all()
            and (sent[rest, one] == sent[rest, other]).all()
        )

    return ints(item - 1 if item and are_twins(item - 1, item) else NONE for item in range(len(instances)))


def _previous_alike(labels: Ints) -> Ints:
    order = np.argsort(labels, kind="stable")
    previous = filled(len(labels))
    is_repeat = labels[order[1:]] == labels[order[:-1]]
    previous[order[1:][is_repeat]] = order[:-1][is_repeat]
    return previous
