"""Lays a problem out for branch and bound: its items, its bins and its stacks."""

import numpy as np

from app.model.arrays import NONE, Ints, filled, sum_at
from app.solver.branch_and_bound.branch import Tree
from app.solver.branch_and_bound.symmetry import item_twins, previous_alike, rack_labels
from app.solver.kernel import Table, table
from app.solver.search.arena import Setup, server_slack, traffic_by_instance


def empty_tree(setup: Setup) -> Tree:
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
            is_twin=item_twins(setup, instances, sent),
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
        levels=table(
            size + 1,
            bin=NONE,
            free=0,
            room_elsewhere=0,
            extra=0,
            settled=0,
            floor=0,
            decided=0,
            moves=0,
            is_filled=0,
        ),
        cells=table((size + 1) * size, side=0, admitted=0, can_enter=0, away=0, inside=0, outside=0).reshape(
            -1, size
        ),
        frames=table(size * size + 2, kind=0, item=0, tried=0, side=0, can_enter=0),
        spare=filled(size),
        best=filled(len(arena.instances)),
        goal=table(
            1,
            inner=2 * by_rack,
            least_extra=far - 2 if by_rack else near,
            room=bins["most"].sum(),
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
    twins = previous_alike(rack_labels(setup, is_alone, rack_gauge)[tightest])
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
        gauge, twin = own_gauge(candidates.servers[first]), previous_alike(candidates.classes[first])
    return table(len(first), first=first, last=last, rack=rack, most=most, gauge=gauge, twin=twin, used=0), racks
