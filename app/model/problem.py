"""The one problem behind every use case: a site, a demand, where it runs now, and a budget of moves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from app.model.arrays import NONE, Bools, Ints, connected, filled, grouped, ints
from app.model.demand import Demand, Group
from app.model.fabric import DOWN, Fabric
from app.model.site import Site
from app.model.suitability import has_bandwidth, has_room, suits
from app.model.wiring import UNREACHABLE


@dataclass(eq=False)
class Problem:
    site: Site  # what the demand itself holds counts as remaining
    demand: Demand
    running: Ints  # by instance, its server now; NONE if it is new or must leave
    stored: Ints  # by file, its device now; NONE if it is new
    max_moves: int | None = None
    # When a failure has cut a running application in two, the rank by size of the side that stays.
    # With None, no side has to.
    staying_side: int | None = 0

    @classmethod
    def fresh(cls, site: Site, demand: Demand) -> Self:
        return cls(site, demand, filled(demand.size), filled(len(demand.files)))

    @property
    def fabric(self) -> Fabric:
        return self.site.fabric

    @cached_property
    def fixed_devices(self) -> Ints:
        """By file, the device that it must be on; NONE where the solver chooses."""
        named = ints(self.fabric.device(owned.file.device or "") for owned in self.demand.files)
        return np.where(self.stored == NONE, named, self.stored)

    @cached_property
    def _accesses_by_instance(self) -> tuple[Ints, Ints]:
        return grouped(self.demand.accesses.instance, self.demand.size)

    def devices_used(self, instance: int) -> list[int]:
        """The fixed devices that an instance reads or writes."""
        start, order = self._accesses_by_instance
        files = self.demand.accesses.file[order[start[instance] : start[instance + 1]]]
        return sorted(set(self.fixed_devices[files].tolist()) - {NONE})

    def reaches_devices(self, instance: int, servers: Ints) -> Bools:
        reaches = np.ones(len(servers), np.bool_)
        for device in self.devices_used(instance):
            reaches &= self.site.wirings["san"].hops_from(self.fabric.server_count + device)[servers] < UNREACHABLE
        return reaches

    def could_host(self, group: Group, servers: Ints, heeds_links: bool = True) -> Bools:
        """Whether each server, whatever its state, could take one instance of the group."""
        instance = group.instances.start
        return (
            suits(self.fabric, group.component, servers)
            & has_room(self.site, self.demand, instance, servers)
            & (has_bandwidth(self.site, self.demand, instance, servers) if heeds_links else True)
            & self.reaches_devices(instance, servers)
        )

    @cached_property
    def home(self) -> Ints:
        """By instance, the server that it runs on and may stay on, or NONE."""
        home = self.running.copy()
        for group in self.demand.groups:
            servers = home[group.instances.start : group.instances.stop]
            if (servers != NONE).any():
                servers[~self.could_host(group, servers) | (self.site.server_states[servers] == DOWN)] = NONE
        return home

    @cached_property
    def _side_rank(self) -> Ints:
        """By instance: NONE if all that it talks to is on one island, else the rank of its island by size."""
        rank = filled(self.demand.size)
        housed = np.flatnonzero(self.home != NONE)
        island = self.site.wirings["lan"].islands[self.home[housed]] if len(housed) else housed
        if len(np.unique(island)) > 1:
            piece = connected(self.demand.size, self.demand.pairs.source, self.demand.pairs.target)[housed]
            # A server with no working link is a poor side to keep, however much it holds.
            is_wired = self.site.wirings["lan"].degree[self.home[housed]] > 0
            for members in (np.flatnonzero(piece == label) for label in np.unique(piece)):
                _, first, side, sizes = np.unique(
                    island[members], return_index=True, return_inverse=True, return_counts=True
                )
                if len(sizes) > 1:
                    rank[housed[members]] = np.argsort(np.lexsort((-sizes, ~is_wired[members[first]])))[side]
        return rank

    @property
    def side_count(self) -> int:
        """Into how many islands the most divided application is cut; 0 if none is."""
        return int(self._side_rank.max(initial=NONE)) + 1

    @cached_property
    def anchored(self) -> Bools:
        """By instance, whether it could have stayed, so that moving it counts toward `max_moves`."""
        stays = (self._side_rank == NONE) | (self._side_rank == self.staying_side)
        anchored: Bools = (self.home != NONE) & stays
        return anchored

    def moves(self, servers: Ints) -> int:
        return int((self.anchored & (servers != self.home)).sum())
