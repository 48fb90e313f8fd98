"""Shares a thread's time among ways to improve a partition, by what each has lately gained."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from app.solver.multilevel.partition import Outcome
from app.solver.parameters import PARTITION


@dataclass
class Way:
    """One way to improve, with what it has gained and spent. Older runs count for less."""

    run: Callable[[], Outcome | None]
    base_share: float = PARTITION.base_share
    gain: float = 0.0  # as a share of the cost
    seconds: float = 0.0


class Portfolio:
    def __init__(self, ways: list[Way]) -> None:
        self._ways = ways

    def next_way(self, elapsed_s: float) -> Way:
        """The one that is furthest behind its share of the time."""
        rates = [way.gain / way.seconds if way.seconds else 0.0 for way in self._ways]
        total = sum(rates) + PARTITION.small_gain / elapsed_s
        shares = (way.base_share + rate / total for way, rate in zip(self._ways, rates, strict=True))
        return min(zip(self._ways, shares, strict=True), key=lambda pair: pair[0].seconds / pair[1])[0]

    def record(self, way: Way, gain: float, seconds: float, elapsed_s: float) -> None:
        fading = math.exp(-seconds / (PARTITION.memory * elapsed_s))
        for each in self._ways:
            each.gain, each.seconds = fading * each.gain, fading * each.seconds
        way.gain += gain
        way.seconds += seconds


def gain_of(before: Outcome | None, after: Outcome | None, bound: int) -> float:
    """From 0 to 1: the share of the violation that went, or else of the cost above the bound."""
    if not before or not after or after[:2] >= before[:2]:
        return 0.0
    if before.violation:
        return 1 - after.violation / before.violation
    return (before.cost - after.cost) / max(1, before.cost - bound)
