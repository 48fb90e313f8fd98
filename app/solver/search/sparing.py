"""The servers that would be left if an answer gave up the scarcest that it takes."""

import numpy as np

from app.model.arrays import NONE, Ints
from app.solver.search.arena import Setup


def plainer_than(setup: Setup, servers: Ints) -> Setup | None:
    """Each kind of instance keeps the servers plainer than the scarcest that it arrives on, if they are enough."""
    scarcity, candidates = setup.scarcity, setup.candidates
    if not scarcity.any() or ((positions := candidates.position(servers)) == NONE).any():
        return None
    arrives, allowed = positions != candidates.home, candidates.allowed.copy()
    for kind in np.unique(candidates.kind[arrives & (scarcity[positions] > 0)]):
        arriving = arrives & (candidates.kind == kind)
        plainer = allowed[kind] & (scarcity < scarcity[positions[arriving]].max())
        if candidates.most_instances[plainer].sum() >= arriving.sum():
            allowed[kind] = plainer
    return None if (allowed == candidates.allowed).all() else setup.restricted(allowed)
