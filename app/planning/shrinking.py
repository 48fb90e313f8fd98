"""`remove: auto`: which replicas go when components shrink."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, product

import numpy as np

from app.model.arrays import NONE, Floats, Ints, filled, grouped, ints
from app.model.demand import Group
from app.model.problem import Problem
from app.model.record import Held
from app.model.site import Site
from app.planning.running import running_problem
from app.schemas.application import ComponentKey, Workload
from app.solver.board import Result
from app.solver.bounds import floor
from app.solver.engine import Effort, minimise_cost
from app.solver.objectives import has_choice_of_moves, solve

_MOST_SELECTIONS = 128

Selection = tuple[frozenset[int], ...]  # for each component that shrinks, the instances that go


def shrink(
    site: Site,
    old: Held,
    workload: Workload,
    free: Collection[ComponentKey],
    max_moves: int | None,
    effort: Effort,
) -> tuple[Problem, Result]:
    """Stranded replicas go first, then those that keep the rules with the fewest moves, then the least cost."""
    as_numbered = running_problem(site, [old], max_moves, [workload])
    now = running_problem(site, [old], max_moves)
    shrinkages = [_Shrinkage.of(old, now, as_numbered, key) for key in free]
    selections, are_all = _selections(shrinkages)
    if are_all and len(selections) == 1:
        problem = running_problem(site, [old], max_moves, [_without(old, workload, shrinkages, selections[0])])
        return problem, solve(problem, effort)

    effort, tried = replace(effort, progress=None), list[tuple[Problem, Result]]()
    choosing = effort.share(0.6)
    for index, selection in enumerate(selections):
        if tried and not choosing.seconds_left:
            break
        problem = running_problem(site, [old], max_moves, [_without(old, workload, shrinkages, selection)])
        share = choosing.share(max(0.1, 1 / (len(selections) - index)))
        tried.append((problem, solve(problem, share, moves_first=True)))
    is_exhaustive = are_all and len(tried) == len(selections)
    if not any(result.answer for _, result in tried):
        problem, result = tried[0]
        anywhere = replace(problem, running=filled(problem.demand.size), max_moves=None)
        is_proved = (is_exhaustive and all(result.status == "infeasible" for _, result in tried)) or (
            site.takes_new[now.running].all()
            and minimise_cost(anywhere, effort.for_any_answer()).status == "infeasible"
        )
        return problem, result if is_proved else replace(result, bound=0)

    problem, best = min(tried, key=_burden)
    assert best.answer
    if is_exhaustive and not any(has_choice_of_moves(each) for each, _ in tried):
        return problem, replace(best, bound=min(result.bound for _, result in tried))
    final = solve(problem, effort, start=best.answer.assignment)
    # Its bound holds for one choice of replicas only.
    return problem, replace(final if final.answer else best, bound=floor(site.wirings["lan"], problem.demand))


def _burden(trial: tuple[Problem, Result]) -> tuple[float, float]:
    problem, answer = trial[0], trial[1].answer
    if not answer:
        return math.inf, math.inf
    return int(
        ((problem.running != NONE) & (problem.running != answer.layout.servers)).sum()
    ), answer.evaluation.cost


@dataclass(frozen=True)
class _Shrinkage:
    """One component's part in it. Instances are numbered as in the stored placement."""

    now: Problem
    group: Group
    sure_to_go: list[int]
    eligible: list[int]
    count: int  # of the eligible, how many go
    limits: dict[str, int]  # by kind of domain, how many of the rest each may hold

    @classmethod
    def of(cls, old: Held, now: Problem, wanted: Problem, key: ComponentKey) -> "_Shrinkage":
        group, new_group = now.demand.group_named[0, *key], wanted.demand.group_named[0, *key]
        count, stranded_on = len(group.instances) - len(new_group.instances), set(old.stranded_on)
        # The dead go first, then those being drained, then the rest.
        tiers: list[list[int]] = [[], [], []]
        for instance in group.instances:
            is_stranded = old.record.servers[instance] in stranded_on
            tiers[0 if now.home[instance] == NONE else 1 if is_stranded else 2].append(instance)
        sure_to_go: list[int] = []
        while len(sure_to_go) + len(tiers[0]) < count:
            sure_to_go += tiers.pop(0)
        rows = wanted.rows_counting[wanted.demand.groups.index(new_group)]
        limits = {row.by: row.limit for row in sorted(rows, key=lambda row: -row.limit)}
        return cls(now, group, sure_to_go, tiers[0], count - len(sure_to_go), limits)

    def choices(self, by_rack: bool) -> Iterator[frozenset[int]]:
        """Every way to choose, but for replicas that are alike: on one server, or with `by_rack` in one rack."""
        demand, site, alike = self.now.demand, self.now.site, defaultdict(list)
        tables = [site.fabric.domains(by) for by in self.limits]
        for instance in reversed(self.eligible):
            server = int(self.now.running[instance])
            place: Hashable = server
            if not demand.has_like_replicas[demand.group_of[instance]]:
                place = instance
            elif by_rack and demand.is_whole[instance]:
                place = site.wirings["lan"].racks[server], *(table[server].tobytes() for table in tables)
            alike[place].append(instance)
        return (frozenset([*self.sure_to_go, *chosen]) for chosen in _prefixes([*alike.values()], self.count))

    def highest_numbers(self) -> frozenset[int]:
        return frozenset([*self.sure_to_go, *self.eligible[len(self.eligible) - self.count :]])

    def greedy_choice(self) -> frozenset[int]:
        """One at a time: from a domain that holds too many, and then the replica whose traffic goes farthest."""
        source, target, *_ = self.now.demand.pairs
        ends, peers, costs = np.append(source, target), np.append(target, source), np.tile(self._pair_costs(), 2)
        start, order = grouped(ends, self.now.demand.size)
        saving = np.bincount(ends, costs, self.now.demand.size).astype(np.float64)
        members, going = np.arange(self.group.instances.start, self.group.instances.stop), list(self.sure_to_go)
        for taken in range(len(self.sure_to_go) + self.count):
            if taken == len(going):
                staying = np.setdiff1d(members, going)
                ranked = staying[np.lexsort((saving[staying], self._crowding(staying)))]
                going.append(int(ranked[np.isin(ranked, self.eligible)][-1]))
            own = order[start[going[taken]] : start[going[taken] + 1]]
            np.subtract.at(saving, peers[own], costs[own])
        return frozenset(going)

    def _pair_costs(self) -> Floats:
        lan, (source, target, amount, _) = self.now.site.wirings["lan"], self.now.demand.pairs
        one, other = self.now.running[source], self.now.running[target]
        hops = filled(len(source), 0)
        start, order = grouped(np.unique(lan.racks[one], return_inverse=True)[1], 0)
        for pairs in np.split(order, start[1:-1]) if len(source) else ():
            hops[pairs] = np.maximum(lan.hops_from(one[pairs[0]])[other[pairs]], lan.least_hops[0])
        costs: Floats = amount.astype(np.float64) * hops * (one != other)
        return costs

    def _crowding(self, instances: Ints) -> Ints:
        """For each, in how many domains it is one too many."""
        crowding, servers = filled(len(instances), 0), self.now.running[instances]
        for by, limit in self.limits.items():
            domains, counts = self.now.fabric.count_by_domain(by, servers)
            crowding += np.isin(self.now.fabric.domains(by)[servers], domains[counts > limit]).sum(axis=1)
        return crowding


def _prefixes(classes: list[list[int]], count: int) -> Iterator[list[int]]:
    """Each way to take `count` in all from the fronts of the classes."""
    from_here_on = np.cumsum(ints(map(len, classes))[::-1])[::-1].tolist()
    stack: list[tuple[int, list[int]]] = [(0, [])]
    while stack:
        position, chosen = stack.pop()
        if len(chosen) == count:
            yield chosen
        elif position < len(classes) and from_here_on[position] >= count - len(chosen):
            most = min(len(classes[position]), count - len(chosen))
            stack += [(position + 1, chosen + classes[position][:taken]) for taken in range(most + 1)]


def _selections(shrinkages: list[_Shrinkage]) -> tuple[list[Selection], bool]:
    """The likeliest first, and whether no other could do better."""
    likely = [tuple(map(choose, shrinkages)) for choose in (_Shrinkage.greedy_choice, _Shrinkage.highest_numbers)]
    for by_rack in (False, True):
        choices = [list(islice(each.choices(by_rack), _MOST_SELECTIONS + 1)) for each in shrinkages]
        if (count := math.prod(map(len, choices))) <= _MOST_SELECTIONS:
            return list(dict.fromkeys(chain(likely[: count - 1], product(*choices)))), not by_rack
    return list(dict.fromkeys(likely)), False


def _without(old: Held, workload: Workload, shrinkages: list[_Shrinkage], selection: Selection) -> Workload:
    keys, numbers = old.record.demand.keys, {}
    for shrinkage, going in zip(shrinkages, selection, strict=True):
        group = shrinkage.group
        numbers[group.application, group.component.name] = [keys[i][2] for i in group.instances if i not in going]
    return workload.with_replica_numbers(numbers)
