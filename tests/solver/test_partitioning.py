"""The partitioner's starts, by themselves: each is seeded and counts tries, so none depends on the clock."""

import math
from dataclasses import replace

import numpy as np
import pytest

from app.model.arrays import NONE, UNLIMITED
from app.solver.board import Assignment, Board
from app.solver.bounds import floor
from app.solver.candidates import Candidates
from app.solver.multilevel.bins import Bins
from app.solver.multilevel.capacities import Capacities
from app.solver.multilevel.partition import Heat, Partition
from app.solver.objectives import solve
from app.solver.search.arena import Setup
from benchmarks import graphs
from tests.support.documents import racks
from tests.support.solving import effort, problem_of


def lattice(*shape, shares=False):
    return graphs.application(graphs.lattice(shape, [10] * len(shape)), np.random.default_rng(0), shares)


def partition_of(problem):
    bins = Bins(Setup.of(Candidates.of(problem)))
    return Partition(bins, Capacities(bins), Board(problem, math.inf, 0, None, UNLIMITED), seed=1)


def checked_cost(partition):
    """Above the floor, by the checker, which must agree with the partition's own sums."""
    outcome, problem = partition.outcome(), partition.board.problem
    servers = partition.bins.servers_for(outcome.bins)
    assert (outcome.violation, NONE in servers) == (0, False)
    answer = partition.board.check(Assignment(partition.bins.setup.candidates.servers[servers], outcome.devices))
    assert answer.evaluation.objective == outcome.cost
    return (outcome.cost - floor(problem.site.wirings["lan"], problem.demand)) / 1000


def best_start(problem, starts=1, style="halves", keeps_homes=False):
    partition, outcomes = partition_of(problem), []
    for _ in range(starts):
        assert partition.start_afresh(0, style, tries=20, keeps_homes=keeps_homes)
        outcomes.append(partition.outcome())
    partition.take(min(outcomes, key=lambda outcome: outcome[:2]))
    return partition


@pytest.mark.parametrize("has_metis", [True, False])
def test_a_lattice_is_cut_into_squares_pod_by_pod(has_metis, monkeypatch):
    if not has_metis:
        monkeypatch.setattr("app.solver.multilevel.metis.pymetis", None)
    problem = problem_of(graphs.uniform_tree((4, 4, 16)), lattice(16, 16))
    assert checked_cost(best_start(problem, starts=3)) == 40 * (6 * 16 + 2 * 16)


def test_racks_that_no_plane_separates_are_split_anyhow():
    """Servers on two leaves each are all as near to one neighbour as to another."""
    topology = racks(*[11] * 9, spines=("a", "b"), uplink=10**6, nic=10**6)
    topology["links"] += [
        {"from": f"r{rack}s{slot}", "to": f"r{(rack + 1) % 9}", "mbps": 10**6}
        for rack in range(9)
        for slot in range(2)
    ]
    partition = best_start(problem_of(topology, lattice(9, 9)), starts=3, style="random")
    for _ in range(200):
        partition.repartition_neighbours()
    assert checked_cost(partition) > 0


def test_pairs_that_a_hop_limit_binds_are_never_parted():
    app = lattice(16, 16, shares=True)
    for flow in app["traffic"]:
        one, other = sorted(int(flow[end][1:]) for end in ("from", "to"))
        flow.update({"max_hops": 0, "mbps": 1} if (other - one, one % 2) == (1, 0) else {})
    assert best_start(problem_of(graphs.uniform_tree((8, 16), cpus=2), app)).outcome().violation == 0


def test_an_error_in_partitioning_leaves_the_job_to_annealing(monkeypatch):
    monkeypatch.setattr("app.solver.contradictions.is_fatal", False)
    monkeypatch.setattr(Partition, "start_afresh", lambda *_: 1 / 0)
    assert solve(problem_of(graphs.uniform_tree((9, 9)), lattice(9, 9)), effort(seconds=0.3)).answer


def test_nine_racks_of_shared_servers_take_nine_squares():
    problem = problem_of(graphs.uniform_tree((9, 4), cpus=4), lattice(12, 12, shares=True))
    assert checked_cost(best_start(problem, starts=3, style="slabs")) == 40 * (10 * 12 + 4 * 12)


def test_tensor_rings_stay_whole():
    graph = graphs.lattice((8, 16, 8), (8, 50, 300), rings=(1, 2))
    problem = problem_of(graphs.uniform_tree((32, 32)), graphs.application(graph, np.random.default_rng(0)))
    assert checked_cost(best_start(problem)) == 4 * (8 * 7 * 16 * 8 + 50 * 8 * 4 * 8)


def test_the_roomiest_racks_of_a_busy_fabric_are_filled():
    problem = problem_of(racks(5, 32, 7, 16, 9, 16, 3, uplink=10**6), lattice(8, 8))
    assert checked_cost(best_start(problem)) == 40 * (8 + 4)


@pytest.mark.parametrize("name", ["mixed-servers-2592", "spread-2592", "tight-links-2592"])
def test_kinds_rules_and_links_are_met_near_the_planted_cost(name):
    problem = problem_of(*graphs.PLANTED[name](np.random.default_rng(3)).case)
    partition = best_start(problem, starts=5, style="slabs")
    for _ in range(300):
        if partition.outcome().violation:
            partition.repartition_neighbours()
    for _ in range(300):
        if partition.outcome().violation:
            partition.anneal(0.2, Heat(0.5, 1, 0.02))
    assert checked_cost(partition) < 1.3 * 63_360


def test_new_instances_go_beside_their_running_peers():
    request = lattice(16, 4)
    cells = [int(component["name"][1:]) for component in request["components"]]
    running = [f"r{cell // 8}s{cell % 8}" if cell % 8 < 4 else None for cell in cells]
    problem = problem_of(racks(*[8] * 8, uplink=10**6), request, running, max_moves=0)
    assert checked_cost(best_start(problem, keeps_homes=True)) == 40 * 7 * 4


def test_growth_finds_a_torus_in_a_torus():
    problem = problem_of(*(planted := graphs.torus(np.random.default_rng(0), (8, 8))).case)
    partition = best_start(problem)
    for _ in range(100):
        partition.grow_afresh()
    servers = np.array([problem.fabric.server(planted.servers[name]) for _, name, _ in problem.demand.keys])
    assert partition.is_on_mesh
    assert partition.outcome().cost <= partition.board.check(Assignment(servers, servers[:0])).evaluation.cost


@pytest.mark.parametrize("shares", [True, False])
@pytest.mark.parametrize("max_moves", [20, None])
def test_a_large_change_gains_within_its_budget(shares, max_moves):
    topology = graphs.uniform_tree((32, 4), cpus=4) if shares else graphs.uniform_tree((32, 16))
    problem = problem_of(topology, lattice(32, 16, shares=shares))
    problem = replace(problem, running=np.arange(512) // (4 if shares else 1), max_moves=max_moves)
    before = Board(problem, math.inf, 0, None, UNLIMITED).check(Assignment(problem.running, problem.stored))
    after = solve(problem, effort(seconds=1)).answer.evaluation
    assert after.cost < before.evaluation.cost
    assert after.moves <= (max_moves or 512)
