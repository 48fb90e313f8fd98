"""Which fixes to make when not all can be made."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import chain, groupby, product

from app.model.arrays import NONE
from app.planning.damage import Fix
from app.planning.repair_case import Repair
from app.planning.repairs import Repairer
from app.solver.engine import Effort

_MOST_COMBINATIONS = 5_000
_COMBINATIONS_S = 3.0
_LEAST_TRIAL_S = 0.3  # or on a busy machine, even an easy trial would settle nothing


def whole_placements(repairer: Repairer, fixes: Sequence[Fix], effort: Effort) -> Repair:
    """The highest priority first, then failures before drains, then the oldest."""
    order = sorted(fixes, key=lambda fix: (-_priority(fix), fix.kind == "drain", fix.damage.held.id))

    def is_sound(chosen: frozenset[Fix]) -> bool:
        """A drain cannot be made on a placement that stays broken."""
        return all(set(fix.damage.whole_fixes()) <= chosen for fix in chosen if fix.kind == "drain")

    def rank(chosen: frozenset[Fix]) -> tuple[int, ...]:
        return tuple(fix in chosen for fix in order)

    repair = Repair()
    for index, fix in enumerate(order):
        if is_sound(repair.fixes | {fix}):
            share = effort.share(0.7 / (len(order) - index), _LEAST_TRIAL_S)
            repair = _extended(repairer, repair, [fix], share, may_move=True) or repair
    # One repair can make room for another, so a set may fit although its first member alone does not.
    better = (c for c in _combinations([[fix] for fix in order]) if is_sound(c) and rank(c) > rank(repair.fixes))
    share = _for_combinations(effort)
    for chosen in sorted(better, key=rank):
        if share.seconds_left:
            repair = repairer.any_repair(chosen, share.share(0.3)) or repair
    return (repair.fixes and repairer.best_repair(repair.fixes, effort, repair)) or repair


def most_instances(repairer: Repairer, fixes: Sequence[Fix], effort: Effort) -> Repair:
    """Priority by priority the most instances, then the fewest moves, then the least cost."""
    priorities = sorted({_priority(fix) for fix in fixes}, reverse=True)

    def rank(chosen: frozenset[Fix]) -> tuple[int, ...]:
        counts = Counter((_priority(fix), fix.kind) for fix in chosen)
        return tuple(
            counts[priority, kind] for priority in priorities for kind in ("instance", "routes", "failure")
        )

    fixes = repairer.with_a_server(list(fixes), None)
    repair = greedily(repairer, Repair(), fixes, effort.share(0.6))
    choices = _combinations(_classes(fixes, by_rack=True)) or _combinations(_classes(fixes, by_rack=False))
    share = _for_combinations(effort)
    for chosen in sorted(choices, key=rank):
        if rank(chosen) > rank(repair.fixes) and share.seconds_left:
            repair = repairer.any_repair(chosen, share.share(0.3)) or repair
    if not repair.fixes:
        return repair
    rivals = [chosen for chosen in choices if rank(chosen) == rank(repair.fixes) and chosen != repair.fixes]
    best = repairer.best_repair(repair.fixes, effort.share(0.5 if rivals else 1), repair) or repair
    share = _for_combinations(effort)
    for chosen in rivals:
        if share.seconds_left and chosen not in repairer.refusals:
            rival = repairer.best_repair(chosen, share.share(0.3))
            best = rival if rival and rival.burden < best.burden else best
    return best


def greedily(repairer: Repairer, repair: Repair, fixes: Sequence[Fix], effort: Effort) -> Repair:
    """The least demanding first, in runs that are halved until they fit; and moves only once nothing else fits."""
    for _, of_priority in groupby(sorted(fixes, key=lambda fix: -_priority(fix)), _priority):
        waiting = sorted(of_priority, key=_demands)
        for may_move in (False, True):
            left = [fix for fix in waiting if fix not in repair.fixes]
            runs, refused = [repairer.with_a_server(left, None if may_move else repair)], set[Hashable]()
            # Past the deadline a run that fits at once is still taken, but no further search is begun.
            while runs and (effort.seconds_left or not (refused or may_move)):
                run = [fix for fix in runs.pop() if _class_of(fix, by_rack=False) not in refused]
                if not (run := run if may_move else repairer.with_a_server(run, repair)):
                    continue
                if extended := _extended(repairer, repair, run, effort.share(0.15, _LEAST_TRIAL_S), may_move):
                    repair = extended
                elif len(run) == 1:
                    refused.add(_class_of(run[0], by_rack=False))
                else:
                    runs += [run[len(run) // 2 :], run[: len(run) // 2]]
    return repair


def is_each_ruled_out(repairer: Repairer, fixes: Sequence[Fix]) -> bool:
    """Whether each small fix, or one just like it, was tried alone. Time may have run out before that."""
    if any(fix.damage.is_undercut.any() and len(fix.damage.small_fixes()) > 1 for fix in fixes):
        return False  # they are only ever tried together
    alone = (fix for chosen in repairer.refusals if len(chosen) == 1 for fix in chosen if fix.number != NONE)
    tried = {_class_of(fix, by_rack=False) for fix in alone}
    return all(fix in repairer.hopeless or _class_of(fix, by_rack=False) in tried for fix in fixes)


def _extended(
    repairer: Repairer, repair: Repair, fixes: list[Fix], effort: Effort, may_move: bool
) -> Repair | None:
    """With `may_move`, the fixes so far may be made in another way, and the budget of moves be spent."""
    extended = repairer.added(repair, fixes, effort.share(0.4 if may_move else 1).for_any_answer())
    return extended or (repairer.any_repair(repair.fixes.union(fixes), effort) if may_move else None)


def _priority(fix: Fix) -> int:
    return fix.damage.held.priority


def _demands(fix: Fix) -> tuple[float, ...]:
    """Instances before routes, the dead before the drained, and then by their share of a server."""
    if fix.kind != "instance":
        return (1,)
    damage, fabric = fix.damage, fix.damage.site.fabric
    slots, *needs = damage.demand.needs[fix.number].tolist()
    offered = (
        fabric.capacity[fabric.resource_start(r) + damage.servers[fix.number]] for r in damage.demand.resources
    )
    share = max((need / max(1, amount) for need, amount in zip(needs, offered, strict=True)), default=0)
    traffic = sum(int(load[fix.number]) for load in damage.demand.server_load["lan"])
    return 0, not damage.is_lost[fix.number], slots, share, traffic


def _class_of(fix: Fix, by_rack: bool) -> Hashable:
    """Equal for replicas of which it makes no difference which one is left: to what fits, or also to the cost."""
    if fix.kind != "instance" or not fix.damage.demand.has_like_replicas[fix.damage.demand.group_of[fix.number]]:
        return fix
    damage, server = fix.damage, int(fix.damage.servers[fix.number])
    group = damage.demand.groups[damage.demand.group_of[fix.number]]
    if not damage.is_dead[fix.number]:
        return damage, group.instances, "server", server
    domains = (damage.site.fabric.domains(by).profile[server] for by in damage.counted_by(fix.number))
    wiring = damage.site.wirings["lan"]
    rack = -1 if wiring.is_cut_off[server] or not by_rack else int(wiring.racks[server])
    return damage, group.instances, rack, *domains


def _classes(fixes: Sequence[Fix], by_rack: bool) -> list[list[Fix]]:
    classes = defaultdict(list)
    for fix in fixes:
        classes[_class_of(fix, by_rack)].append(fix)
    return list(classes.values())


def _combinations(classes: list[list[Fix]]) -> list[frozenset[Fix]]:
    """Each way to take the first few of each class; none if they are too many to try."""
    if math.prod(len(members) + 1 for members in classes) > _MOST_COMBINATIONS:
        return []
    prefixes = ([members[:count] for count in range(len(members), -1, -1)] for members in classes)
    return [frozenset(chain.from_iterable(parts)) for parts in product(*prefixes)]


def _for_combinations(effort: Effort) -> Effort:
    return effort.share(0 if effort.steering.finish.is_set() else 0.6).within(_COMBINATIONS_S)
