"""The traffic graph without direction."""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Ints, sum_by
from app.model.demand import Demand


class SymmetricEdges(NamedTuple):
    """Each pair of instances that talk, once from either end, sorted by instance and then by peer."""

    instance: Ints
    peer: Ints
    sent: Ints  # by the instance to the peer
    received: Ints

    @property
    def weight(self) -> Ints:
        return self.sent + self.received


def symmetric_edges(demand: Demand) -> SymmetricEdges:
    source, target, amount, _ = demand.pairs
    keys = np.append(source * demand.size + target, target * demand.size + source)
    distinct, sent = sum_by(keys, np.append(amount, 0 * amount))
    instance, peer = np.divmod(distinct, demand.size)
    return SymmetricEdges(
        instance, peer, sent, received=sent[distinct.searchsorted(peer * demand.size + instance)]
    )
