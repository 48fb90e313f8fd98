"""How much a server has that others lack, so that ties can leave it for work that needs that."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from app.model.arrays import Bools, Floats, Ints
from app.model.attributes import Attribute, members

_MOST_KINDS = 16  # an attribute with more values names servers rather than kinds of them
_NOTHING = (False, 0, "", "0", "no", "none", "false")
# Where a server is says nothing of what it can do.
_PLACE = re.compile(
    r"(?i)(?<![a-z])(zone|az|region|site|dc|datacent(er|re)|room|row|pod|rack|switch|block"
    r"|chassis|slot|position|host(name)?)(?![a-z])"
)


def scarcity(attributes: Mapping[str, Attribute], resources: Iterable[Ints], server_count: int) -> Floats:
    """By server: 0 for the plainest, and more for each resource or feature, the fewer servers have it."""
    total = np.zeros(server_count)
    for capacity in resources:
        total += _surprise(capacity > 0)
    for name, attribute in attributes.items():
        if not _PLACE.search(name):
            total += _of_attribute(attribute)
    above_plainest: Floats = np.round(total - total.min(), 6)
    return above_plainest


def _surprise(has_it: Bools) -> Floats:
    surprise: Floats = has_it * -np.log(max(1, has_it.sum()) / len(has_it))
    return surprise


def _of_attribute(attribute: Attribute) -> Floats:
    """Having it where others do not; for text, not being of the commonest kind; for a number, having more."""
    if len(attribute.values) > _MOST_KINDS:
        return np.zeros(len(attribute.codes))
    is_something = np.array([*map(_is_something, attribute.values), False])
    is_text = is_something & [*(isinstance(members(value)[0], str) for value in attribute.values), False]
    counts = np.bincount(attribute.codes % len(is_text), minlength=len(is_text))
    rarity = is_text * np.log(max(1, counts[is_text].max(initial=1)) / np.maximum(1, counts))
    total: Floats = _surprise(is_something[attribute.codes])
    total += (rarity + _of_amounts(attribute.values, counts))[attribute.codes]
    return total


def _of_amounts(values: list[Any], counts: Ints) -> Floats:
    """By value, more the fewer servers have at least as much: a requirement on a number is mostly a minimum."""
    amounts = np.array([value if type(value) in (int, float) else 0 for value in (*values, None)], np.float64)
    at_least = (amounts >= amounts[:, None]) @ counts
    surprise: Floats = np.log(max(1, counts[amounts > 0].sum()) / np.maximum(1, at_least)) * (amounts > 0)
    return surprise


def _is_something(value: Any) -> bool:
    return (value.casefold() if isinstance(value, str) else value) not in _NOTHING
