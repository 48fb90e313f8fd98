"""Any sequence of operations keeps the service in step with a plain model of who holds what."""

from collections import Counter
from itertools import pairwise

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.support.documents import clique, racks, servers_of, unique
from tests.support.site import Site

VCPUS, NIC, UPLINK = 4, 100, 60
SHAPE = racks(3, 2, 2, nic=NIC, uplink=UPLINK, resources={"vcpu": VCPUS})
SERVERS = st.sampled_from([server["name"] for server in SHAPE["servers"]])
BUDGETS = st.sampled_from([0, 1, None])
OPTIONS = {"gap": 0.5}
has_placements = precondition(lambda self: self.seats)


class LifeCycle(RuleBasedStateMachine):
    """The model learns where instances run from the jobs' moves alone."""

    def __init__(self, client):
        super().__init__()
        self.dc = Site(client, SHAPE | {"name": unique()})
        self.seats, self.states = {}, {}

    def follow(self, job):
        assert job["status"] in ("succeeded", "infeasible", "partial"), job
        for move in [] if job["dry_run"] else job["moves"]:
            seats, key = self.seats.setdefault(move["placement"], {}), (move["component"], move["replica"])
            assert seats.pop(key, None) == move["from"]
            if move["to"]:
                assert self.states.get(move["to"], "up") == "up"
                seats[key] = move["to"]
        return job

    def pick(self, index):
        return {"id": sorted(self.seats)[index % len(self.seats)]}

    def cost(self):
        return self.dc.capacity()["reserved_mbps"]["lan"]

    @rule(size=st.integers(1, 3), mbps=st.sampled_from([0.1, 20]), vcpu=st.sampled_from([0, 2, 3]))
    def place(self, size, mbps, vcpu):
        self.follow(self.dc.place(clique(size, mbps, resources={"vcpu": vcpu} if vcpu else {}), options=OPTIONS))

    @has_placements
    @rule(index=st.integers(0, 5), replicas=st.integers(0, 4), max_moves=BUDGETS, dry_run=st.booleans())
    def scale(self, index, replicas, max_moves, dry_run):
        self.follow(
            self.dc.scale(self.pick(index), replicas, max_moves=max_moves, dry_run=dry_run, options=OPTIONS)
        )

    @has_placements
    @rule(index=st.integers(0, 5))
    def release(self, index):
        placement = self.pick(index)
        self.dc.release(placement)
        del self.seats[placement["id"]]

    @has_placements
    @rule(servers=st.sets(SERVERS, max_size=2), state=st.sampled_from(["down", "maintenance"]), max_moves=BUDGETS)
    def fail(self, servers, state, max_moves):
        self.states |= {name: state for name in servers if self.states.get(name) != "down"}
        job = self.follow(self.dc.fail(servers=sorted(servers), state=state, max_moves=max_moves, options=OPTIONS))
        if job["status"] == "succeeded":
            assert not any(servers & set(seats.values()) for seats in self.seats.values())

    @has_placements
    @rule(server=SERVERS, state=st.sampled_from(["up", "down"]))
    def set_state(self, server, state):
        self.dc.set_servers(state, server)
        self.states[server] = state

    @has_placements
    @rule(max_moves=st.integers(0, 3))
    def rebalance(self, max_moves):
        before, job = self.cost(), self.follow(self.dc.rebalance(max_moves, options=OPTIONS))
        assert len(job["moves"]) <= max_moves
        assert self.cost() < before if job["moves"] else self.cost() <= before

    @has_placements
    @rule(servers=st.permutations(SHAPE["servers"]))
    def replace_with_all_up(self, servers):
        assert self.dc.replace(SHAPE | {"servers": servers}).status_code == 200
        self.states = {}

    @invariant()
    def agrees_with_the_model(self):
        placements = self.dc.placements()
        assert {placement["id"]: servers_of(placement) for placement in placements} == self.seats
        vcpus, kbps = Counter(), Counter()
        for placement in placements:
            (definition,), servers = placement["applications"], list(servers_of(placement).values())
            is_hit = any(self.states.get(server) == "down" for server in servers)
            assert placement["status"] == ("degraded" if is_hit else "active")
            for server in servers:
                vcpus[server] += definition["components"][0]["resources"].get("vcpu", VCPUS)
                for arc in (arc for other in servers for arc in _path(server, other)):
                    kbps[arc] += round(1000 * definition["traffic"][0]["mbps"])
        assert max(vcpus.values(), default=0) <= VCPUS
        assert all(load <= 1000 * (UPLINK if "core" in arc else NIC) for arc, load in kbps.items())
        assert self.dc.usage() == {server: {"vcpu": VCPUS - used} for server, used in vcpus.items()} | {
            arc: load / 1000 for arc, load in kbps.items()
        }

    def teardown(self):
        assert self.dc.audit() == {"consistent": True, "faults": []}
        for placement_id in self.seats:
            self.dc.release({"id": placement_id})
        assert self.dc.usage() == {}


def _path(one, other):
    between = [one[:2]] if one[:2] == other[:2] else [one[:2], "core", other[:2]]
    return [] if one == other else pairwise([one, *between, other])


def test_the_whole_life_cycle(rig):
    steps = settings(max_examples=4, stateful_step_count=20, phases=[Phase.generate])
    run_state_machine_as_test(lambda: LifeCycle(rig.client), settings=steps)
