"""Compiles the kernels, or loads them from the cache, so that no job pays for it."""

import math

from app.model.arrays import UNLIMITED
from app.model.compiling import compile_fabric
from app.model.demand import Demand
from app.model.problem import Problem
from app.model.site import Site
from app.schemas.application import Workload
from app.schemas.topology import Topology
from app.solver.board import Board
from app.solver.branch_and_bound.prover import Prover
from app.solver.candidates import Candidates
from app.solver.local_search.searcher import Searcher
from app.solver.search.arena import Setup


def warm_up() -> None:
    links = [{"from": server, "to": "switch", "mbps": 1} for server in "ab"]
    servers = [{"name": server} for server in "ab"]
    topology = Topology.parse(
        {"name": "warm", "switches": [{"name": "switch"}], "servers": servers, "links": links}
    )
    traffic = [{"from": "c", "to": "c", "mbps": 1}]
    application = {"name": "warm", "components": [{"name": "c", "replicas": 2}], "traffic": traffic}
    demand = Demand([Workload.parse({"applications": [application]})])
    problem = Problem.fresh(Site.empty(compile_fabric(topology)), demand)

    setup = Setup.of(Candidates.of(problem))
    board = Board(problem, math.inf, gap=0, progress=None, cutoff=UNLIMITED)
    searcher = Searcher(setup, board, seed=0)
    searcher.begin(None)
    assert board.answer
    searcher.repair(board.answer.assignment)
    searcher.tightened(board.answer.assignment)
    Prover(setup, board).run(share=1)
