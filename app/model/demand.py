"""Workloads expanded to instances and the traffic between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.model.arrays import (
    UNLIMITED,
    Bools,
    Ints,
    expanded,
    filled,
    grouped,
    ints,
    label_rows,
    min_by,
    sum_at,
    sum_by,
)
from app.model.fabric import SLOTS
from app.model.patterns import PATTERNS, Entries, replica_pairs
from app.schemas.application import Component, File, Traffic, Workload
from app.schemas.quantities import to_units


class Group(NamedTuple):
    """The instances of one component."""

    owner: int  # which workload
    application: str
    component: Component
    instances: range

    def __str__(self) -> str:
        return repr(self.component.name)


class OwnedFile(NamedTuple):
    owner: int
    application: str
    file: File


class Pairs(NamedTuple):
    """Directed traffic between instances, one entry for each pair."""

    source: Ints
    target: Ints
    amount: Ints
    max_hops: Ints


class Accesses(NamedTuple):
    instance: Ints
    file: Ints
    read: Ints
    write: Ints


class Unrouted(NamedTuple):
    """What a partly repaired placement cannot send for now, and reserves nothing for."""

    pairs: Ints  # rows of source and target
    accesses: Ints  # rows of instance and file

    @classmethod
    def nothing(cls) -> "Unrouted":
        return cls(filled(0).reshape(0, 2), filled(0).reshape(0, 2))

    @property
    def is_empty(self) -> bool:
        return not len(self.pairs) and not len(self.accesses)


@dataclass(eq=False)
class Demand:
    """Several workloads are solved together when a job moves more than one placement."""

    workloads: Sequence[Workload]
    unrouted: Unrouted = field(default_factory=Unrouted.nothing)

    @cached_property
    def groups(self) -> list[Group]:
        groups, first = [], 0
        for owner, workload in enumerate(self.workloads):
            for (application, _), component in workload.components().items():
                groups.append(Group(owner, application, component, range(first, first + component.replicas)))
                first += component.replicas
        return groups

    @cached_property
    def files(self) -> list[OwnedFile]:
        return [
            OwnedFile(owner, application.name, file)
            for owner, workload in enumerate(self.workloads)
            for application in workload.applications
            for file in application.files
        ]

    @property
    def size(self) -> int:
        return len(self.group_of)

    @cached_property
    def group_of(self) -> Ints:
        return np.repeat(np.arange(len(self.groups)), ints(len(group.instances) for group in self.groups))

    @cached_property
    def owner_of(self) -> Ints:
        return ints(group.owner for group in self.groups)[self.group_of]

    @cached_property
    def keys(self) -> list[tuple[str, str, int]]:
        """Each instance as (application, component, replica)."""
        numbers = [workload.replica_numbers for workload in self.workloads]
        return [
            (application, component.name, replica)
            for owner, application, component, instances in self.groups
            for replica in numbers[owner].get((application, component.name)) or range(len(instances))
        ]

    @cached_property
    def resources(self) -> list[str]:
        return list(dict.fromkeys(name for group in self.groups for name in group.component.resources))

    @cached_property
    def needs(self) -> Ints:
        """By instance: its slots, then its amount of each resource."""
        rows = [
            [1 if wanted else SLOTS, *(to_units(wanted.get(name, 0)) for name in self.resources)]
            for wanted in (group.component.resources for group in self.groups)
        ]
        return np.array(rows, np.int64)[self.group_of]

    @cached_property
    def is_whole(self) -> Bools:
        is_whole: Bools = self.needs[:, 0] == SLOTS
        return is_whole

    @cached_property
    def file_sizes(self) -> Ints:
        return ints(to_units(owned.file.size_gb) for owned in self.files)

    @cached_property
    def group_named(self) -> dict[tuple[int, str, str], Group]:
        """By owner, application and component."""
        return {(group.owner, group.application, group.component.name): group for group in self.groups}

    @cached_property
    def _flows(self) -> list[tuple[Group, Group, Traffic]]:
        return [
            (self.group_named[owner, *source], self.group_named[owner, *target], flow)
            for owner, workload in enumerate(self.workloads)
            for source, target, flow in workload.flows()
            if flow.mbps or flow.max_hops is not None
        ]

    @cached_property
    def pairs(self) -> Pairs:
        rows = [
            (
                source.instances.start,
                target.instances.start,
                UNLIMITED if flow.max_hops is None else flow.max_hops,
                PATTERNS.index(flow.pattern),
                len(source.instances),
                len(target.instances),
                to_units(flow.mbps),
                *((0, 0) if flow.pattern == "all" else source.component.axis(flow.axis)),
            )
            for source, target, flow in self._flows
        ]
        first_source, first_target, max_hops, *entries = np.array(rows, np.int64).reshape(-1, 9).T
        entry, source, target, amount = replica_pairs(Entries(*entries))
        source, target, max_hops = first_source[entry] + source, first_target[entry] + target, max_hops[entry]
        keys = source * self.size + target
        is_kept = (source != target) & ((amount > 0) | (max_hops < UNLIMITED))
        is_kept &= ~np.isin(keys, self.unrouted.pairs @ (self.size, 1))
        distinct, totals = sum_by(keys[is_kept], amount[is_kept])
        return Pairs(*np.divmod(distinct, max(1, self.size)), totals, min_by(keys[is_kept], max_hops[is_kept]))

    @cached_property
    def accesses(self) -> Accesses:
        file_index = {(owned.owner, owned.application, owned.file.name): i for i, owned in enumerate(self.files)}
        rows = [
            (
                users.start,
                len(users),
                file_index[owner, app.name, io.file],
                to_units(io.read_mbps),
                to_units(io.write_mbps),
            )
            for owner, workload in enumerate(self.workloads)
            for app in workload.applications
            for io in app.io
            for users in [self.group_named[owner, app.name, io.component].instances]
            if io.read_mbps or io.write_mbps
        ]
        first, counts, file, read, write = np.array(rows, np.int64).reshape(-1, 5).T
        row, offset = expanded(counts)
        keys = (first[row] + offset) * len(self.files) + file[row]
        is_kept = ~np.isin(keys, self.unrouted.accesses @ (len(self.files), 1))
        row, keys = row[is_kept], keys[is_kept]
        distinct, reads = sum_by(keys, read[row])
        return Accesses(*np.divmod(distinct, max(1, len(self.files))), reads, sum_by(keys, write[row])[1])

    @cached_property
    def is_apart(self) -> Bools:
        """By pair: whether its ends can never share a server."""
        return self.is_whole[self.pairs.source] | self.is_whole[self.pairs.target]

    @cached_property
    def server_load(self) -> dict[str, tuple[Ints, Ints]]:
        """By network and instance, what is sure to leave and to enter its server: TO and TI, or its I/O."""
        pairs, io = self.pairs, self.accesses
        apart = pairs.amount * self.is_apart
        return {
            "lan": (sum_at(pairs.source, apart, self.size), sum_at(pairs.target, apart, self.size)),
            "san": (sum_at(io.instance, io.write, self.size), sum_at(io.instance, io.read, self.size)),
        }

    @cached_property
    def _firsts(self) -> Ints:
        """By workload and one more, the numbers of its first instance and of its first file."""
        owners = self.owner_of, ints(owned.owner for owned in self.files)
        return np.column_stack([owner.searchsorted(np.arange(len(self.workloads) + 1)) for owner in owners])

    def numbered(self, by_workload: Sequence[Unrouted]) -> Unrouted:
        """What each workload leaves unrouted, in this demand's numbers."""
        firsts = list(zip(by_workload, self._firsts, strict=False))
        return Unrouted(
            np.concatenate([unrouted.pairs + first[0] for unrouted, first in firsts]),
            np.concatenate([unrouted.accesses + first for unrouted, first in firsts]),
        )

    def of_owner(self, owner: int) -> "Demand":
        if len(self.workloads) == 1:
            return self
        first, stop = self._firsts[owner], self._firsts[owner + 1, 0]
        pairs, accesses = (rows[(first[0] <= rows[:, 0]) & (rows[:, 0] < stop)] for rows in self.unrouted)
        return Demand([self.workloads[owner]], Unrouted(pairs - first[0], accesses - first))

    @cached_property
    def has_like_replicas(self) -> Bools:
        """By group: its replicas have the same peers and files, so any two can trade servers."""
        are_alike = np.ones(len(self.groups), np.bool_)
        for source, target, flow in self._flows:
            if flow.pattern != "all" and source.instances and target.instances:
                are_alike[self.group_of[[source.instances.start, target.instances.start]]] = False
        are_alike[self.group_of[np.append(self.unrouted.pairs, self.unrouted.accesses[:, 0])]] = False
        return are_alike

    @cached_property
    def cohorts(self) -> list[tuple[Group, Ints]]:
        """The instances of one component that ask the same of a server and of its links."""
        if self.has_like_replicas.all():
            return [(g, np.arange(g.instances.start, g.instances.stop)) for g in self.groups if g.instances]
        lost_io = filled(self.size, 0)
        lost_io[self.unrouted.accesses[:, 0]] = 1 + self.unrouted.accesses[:, 0]
        loads = [*self.server_load["lan"], lost_io]
        start, order = grouped(label_rows([self.group_of, *loads], self.size), 0)
        return [(self.groups[self.group_of[members[0]]], members) for members in np.split(order, start[1:-1])]
