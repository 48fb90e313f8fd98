"""The servers that each instance could take: the feasibility matrix, without its empty columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.model.arrays import NONE, Bools, Ints, filled, label_rows
from app.model.demand import Group
from app.model.fabric import NETWORKS
from app.model.problem import Problem
from app.model.suitability import admits
from app.solver.storage import DeviceLinks


@dataclass(eq=False)
class Candidates:
    """The servers that some instance could take, and which instances could take each."""

    problem: Problem
    servers: Ints
    kind: Ints  # by instance, its row of `allowed`
    allowed: Bools  # by kind and candidate; an instance may also stay at home
    pinned: Bools  # by instance
    heeds_links: bool  # whether servers whose own links are too narrow are left out

    @classmethod
    def of(cls, problem: Problem, heeds_links: bool = True) -> "Candidates":
        demand = problem.demand
        pinned = problem.pinned
        is_open = problem.site.takes_new.copy()
        is_open[problem.home[pinned & demand.is_whole]] = False
        open_servers = np.flatnonzero(is_open)

        kind = filled(demand.size, 0)  # kind 0 is pinned, and may go nowhere
        rows = {bytes(len(open_servers)): 0}
        kind_by_need: dict[object, int] = {}
        ranks = _bandwidth_ranks(problem)
        for group, members in demand.cohorts:
            if not pinned[members].all():
                need = _need(problem, group, first := int(members[0]), ranks)
                if need not in kind_by_need:
                    fits = problem.could_host(group, open_servers, heeds_links, first)
                    fits &= admits(problem.fabric, group.component, open_servers)
                    kind_by_need[need] = rows.setdefault(fits.tobytes(), len(rows))
                kind[members] = np.where(pinned[members], 0, kind_by_need[need])

        allowed = np.zeros((len(rows), len(is_open)), np.bool_)
        for row, index in rows.items():
            allowed[index, open_servers] = np.frombuffer(row, np.bool_)
        is_candidate = allowed.max(axis=0)
        is_candidate[problem.home[problem.home != NONE]] = True
        return cls(
            problem,
            np.flatnonzero(is_candidate),
            kind,
            np.ascontiguousarray(allowed[:, is_candidate]),
            pinned,
            heeds_links,
        )

    def among(self, positions: Ints) -> "Candidates":
        """Some of the candidates, in the given order. They must include every home."""
        allowed = np.ascontiguousarray(self.allowed[:, positions])
        return replace(self, servers=self.servers[positions], allowed=allowed)

    def position(self, servers: Ints) -> Ints:
        lookup = filled(self.problem.fabric.server_count + 1)
        lookup[self.servers] = np.arange(len(self.servers))
        return lookup[servers]

    @cached_property
    def home(self) -> Ints:
        return self.position(self.problem.home)

    def options(self, instance: int) -> Bools:
        options: Bools = self.allowed[self.kind[instance]].copy()
        if self.home[instance] != NONE:
            options[self.home[instance]] = True
        return options

    @cached_property
    def movable(self) -> Ints:
        return np.flatnonzero(~self.pinned)

    @cached_property
    def room(self) -> Ints:
        """By candidate: its free slots, then what is free of each resource that the demand needs."""
        site = self.problem.site
        columns = [site.left("server"), *map(site.resource_left, self.problem.demand.resources)]
        return np.column_stack([column[self.servers] for column in columns])

    @cached_property
    def most_instances(self) -> Ints:
        """By candidate, an upper limit on how many instances it can take."""
        most = filled(len(self.servers), self.problem.demand.size)
        for needs, room in zip(self.problem.demand.needs.T, self.room.T, strict=True):
            smallest_first = np.cumsum(np.sort(needs), dtype=np.float64)  # floats cannot overflow
            most = np.minimum(most, smallest_first.searchsorted(room, "right"))
        return most

    @cached_property
    def classes(self) -> Ints:
        """By candidate, a label that interchangeable servers of one rack share."""
        return label_rows([self.problem.site.wirings["lan"].racks[self.servers], self.profiles], len(self.servers))

    @cached_property
    def profiles(self) -> Ints:
        """By candidate, a label for all that the demand can tell about it, other than its place in the LAN."""
        problem, site, demand = self.problem, self.problem.site, self.problem.demand
        is_home = np.isin(self.servers, problem.home)
        columns = [*self.allowed, self.servers * is_home + is_home]
        if not demand.is_whole.all():
            totals = {"lan": demand.pairs.amount.sum(), "san": sum(map(np.sum, demand.server_load["san"]))}
            columns += [*self.room.T]
            columns += [np.minimum(c[self.servers], totals[n]) for n in NETWORKS for c in site.server_bandwidth[n]]
        if len(demand.accesses.file):
            columns.append(site.wirings["san"].hierarchy.parent[self.servers])
            columns.append(DeviceLinks.of(site).cabling[self.servers])
        # A server that is a domain by itself differs from another only in its room.
        for by in {row.by for row in problem.count_limits} - {"server"}:
            columns += [*problem.fabric.domains(by)[self.servers].T]
        columns += [
            row.room(self.servers) for row in problem.count_limits if row.by == "server" and row.exceptions
        ]
        return label_rows(columns, len(self.servers))


def _bandwidth_ranks(problem: Problem) -> Ints:
    """By instance, labels that are equal where the loads rule out the same servers."""
    ranks = [
        np.unique(capacity[capacity < load.max()]).searchsorted(load)
        for network in NETWORKS
        if any(map(np.any, loads := problem.demand.server_load[network]))
        for load, capacity in zip(loads, problem.site.server_bandwidth[network], strict=True)
    ]
    return label_rows(ranks, problem.demand.size)


def _need(problem: Problem, group: Group, instance: int, bandwidth_ranks: Ints) -> object:
    asked = group.component.model_dump_json(exclude={"name", "replicas"})
    return asked, bandwidth_ranks[instance], *problem.devices_used(instance)
