"""Traffic patterns and shapes, counted without being expanded."""

import math
from typing import Literal, NamedTuple

Pattern = Literal["all", "paired", "ring", "chain"]
FOLLOWS_REPLICAS = -1  # as an entry of a shape


class Axis(NamedTuple):
    """The line of replicas that a ring or a chain runs along."""

    length: int
    stride: int  # from one replica to the next on it


def resolved_shape(shape: list[int] | None, replicas: int) -> list[int] | None:
    """None if the shape does not fit the replicas."""
    if shape is None:
        return [replicas]
    given = math.prod(size for size in shape if size != FOLLOWS_REPLICAS)
    sizes = [replicas // max(given, 1) if size == FOLLOWS_REPLICAS else size for size in shape]
    return sizes if given and shape.count(FOLLOWS_REPLICAS) <= 1 and math.prod(sizes) == replicas else None


def axis_of(shape: list[int] | None, replicas: int, axis: int | None) -> Axis:
    """Without an axis, all the replicas in their order."""
    sizes = resolved_shape(shape, replicas)
    if axis is None or sizes is None or axis >= len(sizes):
        return Axis(replicas, 1)
    return Axis(sizes[axis], math.prod(sizes[axis + 1 :]))


def pair_count(pattern: Pattern, sources: int, targets: int, axis: Axis) -> int:
    """For any pattern but `all`."""
    if not sources or not targets:
        return 0
    if pattern == "paired":
        return sources + targets - math.gcd(sources, targets)
    return sources * (axis.length > 1) if pattern == "ring" else 2 * (sources - sources // axis.length)
