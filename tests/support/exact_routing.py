"""The least load that routes streams over given paths, in whole units and without floating point."""

import math
from fractions import Fraction

_MOST_BRANCHES = 300


class UndecidedError(Exception):
    """Branching on split units did not end."""


def least_load(streams, capacity):
    """Each stream is an amount and its paths, and each path a tuple of arcs. Infinity if they do not fit."""
    paths = [(stream, path) for stream, (_, options) in enumerate(streams) for path in options]
    demands = [
        ([int(owner == stream) for owner, _ in paths], amount) for stream, (amount, _) in enumerate(streams)
    ]
    limits = [
        ([int(arc in path) for _, path in paths], capacity[arc])
        for arc in sorted({arc for _, path in paths for arc in path})
        if sum(amount for amount, options in streams if any(arc in path for path in options)) > capacity[arc]
    ]
    best, branches = math.inf, [[]]
    for _ in range(_MOST_BRANCHES):
        extra = branches.pop(0)
        load, flows = _simplex([len(path) for _, path in paths], demands, limits + extra)
        if flows is not None and math.ceil(load) < best:
            split = next((column for column, flow in flows.items() if flow % 1), None)
            if split is None:
                best = int(load)
            else:
                unit = [int(column == split) for column in range(len(paths))]
                branches.append([*extra, (unit, math.floor(flows[split]))])
                branches.append([*extra, ([-entry for entry in unit], -math.ceil(flows[split]))])
        if not branches:
            return best
    raise UndecidedError


def _simplex(costs, demands, limits):
    """The dual simplex method with Bland's rule, which may start at zero since no cost is negative."""
    indemands = [([-entry for entry in row], -value) for row, value in demands] + limits
    size = len(indemands)
    rows = [[*row, *(int(i == j) for j in range(size)), value] for i, (row, value) in enumerate(indemands)]
    prices, basis = [*costs, *[0] * size, 0], [len(costs) + i for i in range(size)]
    while negative := [i for i in range(size) if rows[i][-1] < 0]:
        leaving = min(negative, key=basis.__getitem__)
        row = rows[leaving]
        options = [(Fraction(prices[j], -entry), j) for j, entry in enumerate(row[:-1]) if entry < 0]
        if not options:
            return math.inf, None
        basis[leaving] = entering = min(options)[1]
        scale = -1 if row[entering] == -1 else Fraction(1, row[entering])
        row[:] = [entry * scale for entry in row]
        for other in (*rows, prices):
            if other is not row and (factor := other[entering]):
                other[:] = [a - factor * b if b else a for a, b in zip(other, row, strict=True)]
    return -prices[-1], {column: row[-1] for column, row in zip(basis, rows, strict=True) if column < len(costs)}
