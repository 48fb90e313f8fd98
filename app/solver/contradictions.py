"""Bounds that a valid answer has shown to be false. Each one is a fault in Rackfit or in a solver."""

import logging
import threading

is_fatal = False  # tests set it, so that such a fault cannot pass unseen

_log = logging.getLogger(__name__)
_lock = threading.Lock()
_count = 0


class ContradictedBoundError(AssertionError):
    """A valid answer costs less than a bound that was claimed."""


def record(bound: int, cost: int, prover: str) -> None:
    global _count
    with _lock:
        _count += 1
    message = f"dropped the bound {bound} from {prover}: a valid answer costs {cost} (in 0.001 hop Mbit/s)"
    _log.error(message)
    if is_fatal:
        raise ContradictedBoundError(message)


def take_count() -> int:
    """How many bounds this process has dropped since the last call."""
    global _count
    with _lock:
        count, _count = _count, 0
    return count
