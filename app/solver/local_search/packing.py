"""At no cost, puts what shares a server where it strands the least of any resource."""

import numpy as np

from app.model.arrays import Floats, Ints, grouped
from app.solver.parameters import TIES
from app.solver.search.arena import Setup
from app.solver.search.state import State, restore


def pack(setup: Setup, state: State) -> None:
    """Move each server's instances together, the largest load first. Those at home stay."""
    _Packer(setup, state).run()


class _Packer:
    def __init__(self, setup: Setup, state: State) -> None:
        self.arena, self.state, candidates = setup.arena, state, setup.candidates
        site, demand, fabric = candidates.problem.site, candidates.problem.demand, candidates.problem.fabric
        self.scarcity = fabric.scarcity[candidates.servers]
        # A resource that nothing uses is always left over, and cannot be stranded.
        in_use = np.flatnonzero(
            (site.left("resource") < fabric.capacity[fabric.accounts["resource"]])
            .reshape(-1, fabric.server_count)
            .any(axis=1)
        )
        resources = list(dict.fromkeys([*demand.resources, *(fabric.resources[index] for index in in_use)]))
        resources = [name for name in resources if name in fabric.resources]
        self.free = np.column_stack([site.resource_left(name)[candidates.servers] for name in resources]).astype(
            float
        )
        self.capacity = np.column_stack(
            [fabric.capacity[fabric.resource_start(name) + candidates.servers] for name in resources]
        )
        self.needs = np.zeros((demand.size, len(resources)))
        for column, name in enumerate(demand.resources, start=1):
            if name in resources:
                self.needs[:, resources.index(name)] = demand.needs[:, column]
        self.servers: Ints = state.locations["server"].copy()
        np.subtract.at(self.free, self.servers, self.needs)

    def run(self) -> None:
        instances = self.arena.instances
        movable = np.flatnonzero((instances["whole"] == 0) & (instances["home"] != self.servers))
        start, order = grouped(np.unique(self.servers[movable], return_inverse=True)[1], 0)
        loads = np.split(movable[order], start[1:-1]) if len(movable) else []
        scale = np.maximum(1, self.capacity.max(axis=0))
        loads.sort(key=lambda members: -(self.needs[members] / scale).sum())
        for members in loads[: max(1, TIES.packing_work // len(self.free))]:
            self._move(members)

    def _waste(self, free: Floats, capacity: Ints) -> Floats:
        """By server: how much more of one resource is left than of another, as shares of the server."""
        shares = np.ma.masked_array(free / np.maximum(1, capacity), capacity == 0)
        waste: Floats = (shares.max(axis=1) - shares.min(axis=1)).filled(0)
        return waste

    def _move(self, members: Ints) -> None:
        arena, origin, load = self.arena, int(self.servers[members[0]]), self.needs[members].sum(axis=0)
        self.free[origin] += load
        fits = arena.allowed[np.unique(arena.instances["kind"][members])].all(axis=0) & (self.free >= load).all(
            axis=1
        )
        fits[origin] = True
        options = np.flatnonzero(fits)
        free, capacity = self.free[options], self.capacity[options]
        stranded = self._waste(free - load, capacity) - self._waste(free, capacity)
        left = ((free - load) / np.maximum(1, self.capacity.max(axis=0))).mean(axis=1)
        score = np.round(left + TIES.stranding_weight * stranded, 9)
        ranked = options[np.lexsort((options != origin, score, self.scarcity[options]))]
        better = ranked[: int(np.argmax(ranked == origin))]
        # Only a rack mate is sure to be as near to its peers.
        rack_mates = better[arena.servers["rack"][better] == arena.servers["rack"][origin]]
        for target in dict.fromkeys(
            [*better[: TIES.packing_tries].tolist(), *rack_mates[: TIES.packing_tries].tolist()]
        ):
            if self._is_no_worse_on(members, target):
                break
        self.free[self.servers[members[0]]] -= load

    def _is_no_worse_on(self, members: Ints, target: int) -> bool:
        totals, trial = self.state.totals[0], self.servers.copy()
        cost, trial[members] = int(totals["cost"]), target
        restore(self.arena, self.state, trial, self.state.devices)
        if is_no_worse := not totals["broken"] and totals["cost"] <= cost:
            self.servers = trial
        else:
            restore(self.arena, self.state, self.servers, self.state.devices)
        return bool(is_no_worse)
