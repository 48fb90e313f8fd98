"""How much traffic can stay inside the parts of a fabric: a Lagrangian bound, with a price on each tier."""

import time
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from app.model.arrays import UNLIMITED, Ints, filled
from app.solver.board import Board
from app.solver.kernel import kernel
from app.solver.parameters import TIERS
from app.solver.tiers.fillings import Fillings, Tiers, fillings

_IMPOSSIBLE = -UNLIMITED


def most_kept_inside(tiers: Tiers, rooms: Ints, most: Ints, deadline: float, board: Board) -> int:
    """An upper bound, given each part's room in instances and the most of each tier that a part may take.

    Any integer prices give one, in exact arithmetic. Cutting planes only look for good prices.
    """
    total = int(tiers.replicas.sum())
    rooms = np.minimum(-np.sort(-rooms)[:total], most.sum())
    if rooms[0] <= 1:
        return 0
    is_affordable = rooms.sum() * total <= TIERS.most_work
    if rooms[0] >= total or not is_affordable or not (options := fillings(tiers, most, int(rooms[0]))):
        return tiers.traffic
    scale = int((tiers.rates @ most).max())  # no replica adds more
    if scale * total > UNLIMITED // 4:
        return tiers.traffic
    best, prices, planes, heights = tiers.traffic, filled(len(most), 0), [], []
    while scale and time.monotonic() < deadline and board.seconds_left:
        if (chosen := _best_fillings(options, prices, rooms, total)) is None:
            break
        inside, missing = int(options.inside[chosen].sum()), tiers.replicas - options.counts[chosen].sum(axis=0)
        best = min(best, inside + int(prices @ missing))
        planes.append([*missing, -1])
        heights.append(-inside / scale)
        lowest = linprog([*0 * prices, 1], planes, heights, bounds=[*[(-1, 1)] * len(most), (0, None)])
        if lowest.x is None or best - scale * lowest.x[-1] <= TIERS.precision * (tiers.traffic - best) + total:
            break
        prices = np.rint(scale * lowest.x[:-1]).astype(np.int64)
    return max(0, best)


def _best_fillings(options: Fillings, prices: Ints, rooms: Ints, total: int) -> Ints | None:
    """One for each part, with `total` instances in all, that keep the most inside less their prices."""
    values = options.inside - options.counts @ prices
    start = options.sizes.searchsorted(np.arange(options.sizes[-1] + 2))
    by_size = np.array([first + values[first:last].argmax() for first, last in pairwise(start.tolist())])
    sizes = np.empty((len(rooms), total + 1), np.int64)
    if not _share_out(values[by_size], rooms, sizes, np.empty(total + 1, np.int64)):
        return None
    chosen = []
    for part in range(len(rooms) - 1, -1, -1):
        chosen.append(by_size[sizes[part, total]])
        total -= int(sizes[part, total])
    return np.array(chosen)


@kernel
def _share_out(values: Ints, rooms: Ints, sizes: Ints, best: Ints) -> bool:
    """A knapsack. `sizes[part, count]` becomes the part's share of `count` instances in it and those before."""
    for count in range(len(best)):
        best[count] = _IMPOSSIBLE if count else 0
    for part in range(len(rooms)):
        for count in range(len(best) - 1, -1, -1):
            sizes[part, count] = 0
            for size in range(1, min(count, rooms[part], len(values) - 1) + 1):
                if best[count - size] > _IMPOSSIBLE and best[count - size] + values[size] > best[count]:
                    best[count], sizes[part, count] = best[count - size] + values[size], size
    return bool(best[-1] > _IMPOSSIBLE)
