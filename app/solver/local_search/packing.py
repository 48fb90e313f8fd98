"""At no cost, puts what shares servers on the plainest, and where it strands the least of any resource."""

import numpy as np

from app.model.arrays import Bools, Floats, Ints, split_by
from app.solver.parameters import TIES
from app.solver.search.arena import Setup
from app.solver.search.state import State, restore


def pack(setup: Setup, state: State) -> None:
    """Move each server's instances together, the largest load first. Those at home stay."""
    _Packer(setup, state).run()


def _split(instances: Ints, labels: Ints) -> list[Ints]:
    return [instances[positions] for positions in split_by(labels)]


class _Packer:
    def __init__(self, setup: Setup, state: State) -> None:
        self.arena, self.state, candidates = setup.arena, state, setup.candidates
        site, demand, fabric = candidates.problem.site, candidates.problem.demand, candidates.problem.fabric
        self.scarcity, self.tightest_racks = setup.scarcity, setup.tightest_racks
        self.servers_in_fabric, self.hops_from = candidates.servers, site.wirings["lan"].hops_from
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
        instances, most = self.arena.instances, max(1, TIES.packing_work // len(self.free))
        arriving = np.flatnonzero(instances["home"] != self.servers)
        by_rack = _split(arriving, self.arena.servers["rack"][self.servers[arriving]])
        for members in [members for members in by_rack if self.scarcity[self.servers[members]].any()][:most]:
            self._move_rack(members)
        movable = np.flatnonzero((instances["whole"] == 0) & (instances["home"] != self.servers))
        for members in self._loads(movable)[:most]:
            self._move(members)

    def _loads(self, instances: Ints) -> list[Ints]:
        """The instances by server, the largest load first."""
        scale = np.maximum(1, self.capacity.max(axis=0))
        loads = _split(instances, self.servers[instances])
        return sorted(loads, key=lambda members: -(self.needs[members] / scale).sum())

    def _fits(self, members: Ints) -> Bools:
        suits = self.arena.allowed[np.unique(self.arena.instances["kind"][members])].all(axis=0)
        fits: Bools = suits & (self.free >= self.needs[members].sum(axis=0)).all(axis=1)
        return fits

    def _move_rack(self, members: Ints) -> None:
        """To a plainer rack, server by server, since none of them could leave its peers alone."""
        rack_of, loads, origins = self.arena.servers["rack"], self._loads(members), self.servers[members]
        is_unused = np.bincount(self.servers, minlength=len(rack_of)) == 0
        options = [self._fits(load) & is_unused for load in loads]
        is_plainer = np.logical_or.reduce(options) & (self.scarcity < self.scarcity[origins].max())
        racks = self.tightest_racks[np.bincount(rack_of, is_plainer)[self.tightest_racks] >= len(loads)]
        hops = self.hops_from(self.servers_in_fabric[origins[0]])
        distance = hops[self.servers_in_fabric[self.arena.racks["first"][racks]]]
        for rack in racks[np.argsort(distance, kind="stable")[: TIES.packing_tries]]:
            trial, left = self.servers.copy(), np.flatnonzero(is_plainer & (rack_of == rack))
            for load, fits in zip(loads, options, strict=True):
                if not fits[left].any():
                    break
                trial[load] = left[fits[left].argmax()]
                left = left[left != trial[load[0]]]
            else:
                is_better = self.scarcity[trial[members]].sum() < self.scarcity[origins].sum()
                if is_better and self._keeps_if_no_worse(trial):
                    np.add.at(self.free, origins, self.needs[members])
                    np.subtract.at(self.free, trial[members], self.needs[members])
                    return

    def _waste(self, free: Floats, capacity: Ints) -> Floats:
        """By server: how much more of one resource is left than of another, as shares of the server."""
        shares = np.ma.masked_array(free / np.maximum(1, capacity), capacity == 0)
        waste: Floats = (shares.max(axis=1) - shares.min(axis=1)).filled(0)
        return waste

    def _move(self, members: Ints) -> None:
        arena, origin, load = self.arena, int(self.servers[members[0]]), self.needs[members].sum(axis=0)
        self.free[origin] += load
        fits = self._fits(members)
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
            trial = self.servers.copy()
            trial[members] = target
            if self._keeps_if_no_worse(trial):
                break
        self.free[self.servers[members[0]]] -= load

    def _keeps_if_no_worse(self, trial: Ints) -> bool:
        totals = self.state.totals[0]
        cost = int(totals["cost"])
        restore(self.arena, self.state, trial, self.state.devices)
        if is_no_worse := not totals["broken"] and totals["cost"] <= cost:
            self.servers = trial
        else:
            restore(self.arena, self.state, self.servers, self.state.devices)
        return bool(is_no_worse)
