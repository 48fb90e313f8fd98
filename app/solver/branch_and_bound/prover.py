"""Bounds and proofs by branch and bound, under a limit on the cost that rises as each is exhausted."""

import time

import numpy as np

from app.model.arrays import NONE, UNLIMITED
from app.model.wiring import UNREACHABLE
from app.solver.board import Assignment, Board
from app.solver.bounds import cost_step, round_up
from app.solver.branch_and_bound.bins import empty_tree
from app.solver.branch_and_bound.branch import EXHAUSTED, Tree, explore, price_pinned
from app.solver.search.arena import Setup
from app.solver.search.state import empty_state, restore

MOST_ITEMS = 150
_NODES_A_SLICE = 20_000
_QUICK_ROUND_S = 0.005


def is_within_reach(setup: Setup) -> bool:
    """Whether branch and bound can prove anything of the problem."""
    # The kernel's sums must hold even if all traffic is between racks that cannot reach each other.
    # Any one workload passes, but several together may not.
    dearest = sum(setup.candidates.problem.demand.pairs.amount.tolist()) * UNREACHABLE
    return setup.is_whole_fabric and len(setup.arena.movable) <= MOST_ITEMS and dearest < 2 * UNLIMITED


class Prover:
    def __init__(self, setup: Setup, board: Board) -> None:
        self.setup, self.arena, self.board = setup, setup.arena, board
        self.state = empty_state(setup, seed=0)
        self.step = cost_step(board.problem.demand)
        self.rejected: Assignment | None = None  # the relaxation's best, if it breaks what was relaxed

    def run(self, share: float) -> bool:
        """Work for a share of the time left, or longer if the end is in sight. True if the tree was exhausted."""
        board, totals = self.board, self.state.totals[0]
        self._clear()
        if totals["firmly_broken"] or not len(self.arena.movable):
            board.prove(UNLIMITED if totals["firmly_broken"] else int(totals["cost"]))
            return True
        give_up = time.monotonic() + share * board.seconds_left
        tree = self._new_tree()
        if not board.answer:
            if self._exhaust(tree, UNLIMITED, give_up, stops_at_an_answer=True):
                return True
            tree = self._new_tree()

        rise, seconds_before = self.step, 0.0
        while board.answer and board.seconds_left:
            began = time.monotonic()
            limit = min(board.bound + rise, board.cutoff)
            if not self._exhaust(tree, limit, board.deadline if limit == board.cutoff else give_up):
                return False
            if tree.goal["found"][0] != NONE:
                return True
            # Aim for each round to take about three times as long as the one before.
            seconds, gap = time.monotonic() - began, board.cutoff - board.bound
            growth = seconds / max(seconds_before, _QUICK_ROUND_S)
            rise = int(rise * (2 if growth < 2 else 1 if growth < 5 else 0.5))
            rise = max(rise, self.step, gap // 16 if seconds_before == 0 else 0)
            rise, seconds_before = gap if 1.5 * rise >= gap else rise, seconds
        return False

    def _clear(self) -> None:
        instances = self.arena.instances
        restore(
            self.arena,
            self.state,
            np.where(instances["pinned"], instances["home"], NONE),
            self.state.devices.copy(),
        )

    def _new_tree(self) -> Tree:
        self._clear()
        tree = empty_tree(self.setup)
        price_pinned(self.arena, self.state, tree)
        return tree

    def _exhaust(self, tree: Tree, limit: int, give_up: float, stops_at_an_answer: bool = False) -> bool:
        """Visit every leaf below the limit, and record what that proves. False if it was cut short."""
        goal, board = tree.goal[0], self.board
        goal["limit"], goal["found"] = limit, NONE
        offered = NONE
        while board.seconds_left and time.monotonic() < give_up and not (stops_at_an_answer and board.answer):
            goal["nodes"] = _NODES_A_SLICE
            if explore(self.arena, self.state, tree, board.signals) == EXHAUSTED:
                board.prove(round_up(int(goal["limit"]), self.step))
                return True
            if goal["found"] != offered:
                offered = int(goal["found"])
                leaf = Assignment(self.setup.candidates.servers[tree.best], self.state.devices.copy())
                self.rejected = None if board.offer(leaf) else leaf
                if offered <= board.bound:
                    return True
        return False
