"""Restarts of annealing, from new racks and from the best results so far."""

import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.model.arrays import NONE, Ints, filled
from app.solver.board import Assignment, Board
from app.solver.local_search.anneal import Best, anneal, best_of
from app.solver.local_search.construct import construct, seed_racks, tighten
from app.solver.local_search.moves import empty_plan
from app.solver.search.arena import Setup, server_slack, traffic_by_instance
from app.solver.search.state import empty_state, measure, restore

_FEWEST_STAGES, _MOST_STAGES = 12, 40
_HOT, _COLD = 0.6, 0.5  # times a typical and a light pair's traffic
_FIRST_STEPS_EACH = 100
_MOST_STEPS_EACH = 10  # times the instance count: many short runs beat one long one
_SHARED_HEAT, _SHARED_STEPS = 3, 10  # packing servers as well as racks makes for higher barriers
_SEEDS_IN_ORDER = 30
_ELITE = 8
_REPORT_EVERY_S = 0.5
_TIGHTENING_STEPS = 20_000


class _Outcome(NamedTuple):
    violation: float
    cost: int
    servers: Ints
    devices: Ints


class Searcher:
    def __init__(self, setup: Setup, board: Board, seed: int) -> None:
        self.setup, self.arena, self.board = setup, setup.arena, board
        self.state = empty_state(setup, seed)
        self.plan = empty_plan(len(self.arena.instances))
        self.random = np.random.default_rng(seed)
        self.traffic = traffic_by_instance(self.arena)
        self.elite: list[_Outcome] = []
        self.steps_per_second = 1e6
        self.penalty = 2.0
        self.move_price = setup.pull / 2
        self.reported = 0.0
        self.shares = not self.arena.instances["whole"][self.arena.movable].all()
        self.has_choices = bool(len(self.arena.movable) or self.arena.files["free"].any())

    def begin(self, start: Assignment | None) -> None:
        """Offer a first assignment at once. An easy problem ends here."""
        if start is not None and (servers := self.setup.candidates.position(start.servers)).min() != NONE:
            restore(self.arena, self.state, servers, start.devices)
        else:
            self._construct(self.seeds[0], number=1)
        self._report(best_of(self.state))

    def run(self, is_first: bool = True) -> None:
        """Search until the board ends. The first searcher has begun, and takes the best racks in order."""
        size, seeds = max(1, len(self.arena.movable)), self.seeds
        if not self.has_choices:
            return
        if is_first:
            self._cool(_FIRST_STEPS_EACH * size, heat=1.0)
        starts = tried = 1
        while self.board.seconds_left:
            elapsed = time.monotonic() - self.board.started
            most = size * (_FIRST_STEPS_EACH + _MOST_STEPS_EACH * size) * (_SHARED_STEPS if self.shares else 1)
            steps = min(max(_FIRST_STEPS_EACH * size, self.steps_per_second * elapsed / 5), most)
            explores = 0.6 if steps == most or self.board.seconds_left > 2 * elapsed else 0.1
            if len(self.elite) < _ELITE // 2 or self.random.random() < explores:
                if self.elite[1:] and self.random.random() < elapsed / (elapsed + self.board.seconds_left):
                    rack = self.arena.servers["rack"][self.random.choice(self._pick_elite().servers)]
                else:
                    in_order = is_first and tried < min(len(seeds), _SEEDS_IN_ORDER)
                    rack = seeds[tried if in_order else int(len(seeds) * self.random.random() ** 2)]
                    tried += 1
                starts += 1
                self._construct(rack, starts)
                heat = 1.0
                steps = min(steps, max(_FIRST_STEPS_EACH * size, self.steps_per_second * elapsed / 30))
            else:
                outcome = self._pick_elite()
                restore(self.arena, self.state, outcome.servers, outcome.devices)
                heat = self.random.uniform(0.3, 1.0)
            self._cool(steps, heat)

    def _pick_elite(self) -> _Outcome:
        return self.elite[int(len(self.elite) * self.random.random() ** 2)]

    @cached_property
    def seeds(self) -> Ints:
        return seed_racks(self.setup)

    def repair(self, start: Assignment) -> None:
        """Anneal gently from an assignment that may break something."""
        servers = self.setup.candidates.position(start.servers)
        if (servers != NONE).all() and self.has_choices:
            restore(self.arena, self.state, servers, start.devices)
            self._cool(_FIRST_STEPS_EACH * len(servers), heat=0.1)

    def _construct(self, seed_rack: int, number: int) -> None:
        arena, state, demand = self.arena, self.state, self.setup.candidates.problem.demand
        home = arena.instances["home"]
        is_free = self.setup.candidates.problem.budgets[0].limit is None or not arena.instances["anchored"].any()
        starts_afresh = is_free and number % 2 == 0
        restore(arena, state, np.where(starts_afresh, NONE, home), state.devices.copy())
        if (home != NONE).any() and not starts_afresh and number % 4 != 3:
            seed_rack = arena.servers["rack"][self.random.choice(home[home != NONE])]
        measure(state.map, state.hops, state.near, state.work, seed_rack)
        racks = np.argsort(
            np.where(np.arange(len(arena.racks)) == seed_rack, 0, state.hops[seed_rack]), kind="stable"
        )
        if not demand.is_whole.all() and not self.board.answer and number % 2 == 0:  # packing is the trouble
            urgency, attraction = (demand.needs / np.maximum(1, demand.needs.max(axis=0))).sum(axis=1), 0.0
        else:
            urgency, attraction = 1e-3 * self.traffic * self.random.uniform(0.2, 1, len(home)), 1.0
        construct(arena, state, self.plan, racks, urgency, attraction)

    def _cool(self, steps: float, heat: float) -> None:
        best = best_of(self.state)
        if not self.board.answer:
            self._report(best)
        totals, terms = self.state.totals[0], self.plan.terms[0]
        has_budget = totals["max_moves"] < self.arena.instances["anchored"][self.arena.movable].sum()
        # While nothing fits, every other run heeds the constraints nearly alone.
        scale = 30.0 if not self.board.answer and self.elite and self.random.random() < 0.5 else 1.0
        hottest, coldest = self._temperatures()
        # Where racks are tiny, as on a mesh, there is little to find in a peer's own rack.
        rack_size = len(self.arena.servers) / len(self.arena.racks)
        terms["roaming"] = min(0.9, self.random.uniform(0.03, 0.15) + 0.8 / rack_size**2)
        terms["trading"] = self.random.uniform(0.05, 0.35) * (rack_size > 1.5 or self.shares)
        steps = min(steps, 0.9 * self.board.seconds_left * self.steps_per_second)
        stages = int(np.clip(steps / 2000, _FEWEST_STAGES, _MOST_STAGES))
        stage_steps = max(10, int(steps / stages))
        began = time.monotonic()
        for stage, temperature in enumerate(np.geomspace(max(heat * hottest, coldest), coldest, stages), start=1):
            terms["penalty"] = scale * self.penalty
            terms["move_price"] = scale * self.move_price if has_budget else 1e-3
            best.score["valid_steps"] = 0
            anneal(self.arena, self.state, self.plan, best, self.board.signals, stage_steps, scale * temperature)
            is_valid = best.score["valid_steps"][0] > stage_steps / 2
            self.penalty = min(max(self.penalty * (0.9 if is_valid else 1.15), 0.5), 20)
            self.move_price *= 1.25 if totals["moves"] > totals["max_moves"] else 0.85
            self.move_price = min(max(self.move_price, coldest), 100 * self.setup.pull)
            now = time.monotonic()
            is_proved = best.score["cost"][0] <= self.board.bound
            if (
                is_proved
                or not self.board.answer
                or now > min(self.reported + _REPORT_EVERY_S, self.board.deadline)
            ):
                self._report(best)
            if not self.board.seconds_left:
                break
            self.steps_per_second = stage * stage_steps / max(now - began, 1e-6)
        self._report(best)
        score = best.score[0]
        if all((score["violation"], score["cost"]) != outcome[:2] for outcome in self.elite):
            self.elite.append(_Outcome(score["violation"], score["cost"], best.servers, best.devices))
            self.elite = sorted(self.elite, key=lambda outcome: outcome[:2])[:_ELITE]

    def _temperatures(self) -> tuple[float, float]:
        weights = self.arena.edges["weight"][self.arena.edges["weight"] > 0]
        if not len(weights):
            return self.setup.pull / 2, self.setup.pull / 100
        degree = len(weights) / np.count_nonzero(self.traffic)
        hottest = _HOT * (_SHARED_HEAT if self.shares else 1) * weights.mean() * degree**0.5
        return hottest, min(_COLD * np.quantile(weights, 0.25), hottest / 10)

    def _report(self, best: Best) -> None:
        score, board = best.score[0], self.board
        if score["violation"] > 0:
            if not board.answer:
                board.note_miss(score["violation"], self._assignment(best.servers, best.devices))
        elif not score["offered"] and score["cost"] <= board.cutoff - (score["moves"] == 0):
            score["offered"] = 1
            assignment = self._assignment(best.servers, best.devices)
            if not board.offer(assignment):  # it fits every cut, and yet cannot be routed
                board.note_miss(0.0, assignment)
            self.reported = time.monotonic()

    def _assignment(self, servers: Ints, devices: Ints) -> Assignment:
        return Assignment(self.setup.candidates.servers[servers], devices.copy())

    def tightened(self, assignment: Assignment) -> Assignment:
        arena, candidates = self.arena, self.setup.candidates
        servers = candidates.position(assignment.servers)
        if (servers == NONE).any():
            return assignment
        restore(arena, self.state, servers, assignment.devices)
        self.plan.terms["penalty"], self.plan.terms["move_price"] = 1e30, 1e-3
        racks = np.argsort(self.setup.slack, kind="stable")
        slack = server_slack(candidates)[candidates.servers]
        tightest = np.lexsort((np.argsort(racks)[arena.servers["rack"]], slack))
        tighten(arena, self.state, self.plan, filled(0) if self.shares else racks, tightest, _TIGHTENING_STEPS)
        return self._assignment(self.state.spots["server"], self.state.devices)
