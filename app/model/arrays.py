"""Exact integer helpers that NumPy lacks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]

NONE = -1
UNLIMITED = 2**61


def ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def filled(size: int, value: int = NONE) -> Ints:
    return np.full(size, value, np.int64)


def joined(parts: Iterable[Ints]) -> Ints:
    return np.concatenate([filled(0), *parts])


def sum_at(index: Ints, amounts: Ints, size: int) -> Ints:
    """Like `np.bincount` with weights, which would round through floats."""
    totals = filled(size, 0)
    np.add.at(totals, index, amounts)
    return totals


def exact_sum_at(index: Ints, amounts: Ints, size: int) -> NDArray[Any]:
    """`sum_at` for sizes and resources, whose totals can pass 64 bits. They are then Python's integers."""
    if amounts.sum(dtype=np.float64) < UNLIMITED:
        return sum_at(index, amounts, size)
    totals = np.zeros(size, object)
    np.add.at(totals, index, amounts.astype(object))
    return totals


def sum_by(keys: Ints, amounts: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and the total of each."""
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, sum_at(index, amounts, len(distinct))


def min_by(keys: Ints, values: Ints) -> Ints:
    """The least value of each distinct key, in key order."""
    distinct, index = np.unique(keys, return_inverse=True)
    least = filled(len(distinct), UNLIMITED)
    np.minimum.at(least, index, values)
    return least


def grouped(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """Compressed rows: `order[start[k]:start[k + 1]]` are the positions that hold key k."""
    order = np.argsort(keys, kind="stable")
    return np.concatenate(([0], np.cumsum(np.bincount(keys, minlength=size)))), order


def expanded(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[row]` copies of each row: the row and the number of the copy."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


def label_rows(columns: Iterable[Ints | Bools], size: int) -> Ints:
    """Number the distinct rows of a table that is given by column."""
    labels = filled(size, 0)
    for column in columns:
        if size and column.min() != column.max():
            values = column if column.dtype == np.bool_ else np.unique(column, return_inverse=True)[1]
            if labels.max() > UNLIMITED // (size + 1):
                labels = np.unique(labels, return_inverse=True)[1]
            labels = labels * (int(values.max()) + 1) + values
    return np.unique(labels, return_inverse=True)[1]


def connected(size: int, tails: Ints, heads: Ints) -> Ints:
    """Label each node with its connected component, ignoring direction."""
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    return connected_components(graph.tocsr(), directed=False)[1].astype(np.int64)
