"""The solver's tuning. No value here decides whether an answer is valid or a bound is true.

A `skew` of k picks from a ranked list at position `length * uniform ** k`, so a larger one favours the front.
"""

import math
from dataclasses import dataclass
from typing import Annotated, get_args

Share = Annotated[float, "from 0 to 1", lambda value: 0 <= value <= 1]
Positive = Annotated[float, "positive and finite", lambda value: 0 < value < math.inf]
Count = Annotated[int, "a positive integer", lambda value: isinstance(value, int) and value > 0]


@dataclass(frozen=True)
class Parameters:
    """Checks each field against its annotation, and each `least_x` against its `most_x`."""

    def __post_init__(self) -> None:
        for name, annotation in type(self).__annotations__.items():
            _, wanted, holds = get_args(annotation)
            if not holds(value := getattr(self, name)):
                raise ValueError(f"{name} must be {wanted}, not {value!r}")
            if name.startswith("least_") and value > getattr(self, most := name.replace("least", "most"), value):
                raise ValueError(f"{name} must not exceed {most}")


@dataclass(frozen=True)
class EngineParameters(Parameters):
    """How a solve divides its time. A stage's share is of the time left when it starts."""

    branch_and_bound_share: Share = 0.4
    promising_model_share: Share = 0.7  # reduced RAP-LINI, if branch and bound finished or there is no answer
    doubtful_model_share: Share = 0.3  # the same model otherwise
    exact_model_share: Share = 0.8  # the model that relaxes nothing
    build_share: Share = 0.5  # of a model's time: loading it takes about as long as writing it
    most_build_s: Positive = 2.0  # in `auto`, a model that takes longer to write is too large to help
    small_model: Count = 100  # movable instances times candidates, up to which a model is always tried
    overtime_share: Share = 0.05  # of the time limit, for explaining a solve that used it all
    overtime_s: Positive = 0.05  # added to that
    join_grace_s: Positive = 0.15  # how long to wait for threads after the end
    routing_grace_s: Positive = 0.1  # how long after the deadline an answer may still be routed


@dataclass(frozen=True)
class ProverParameters(Parameters):
    """How branch and bound raises its limit, so that a round takes about three times as long as the last."""

    most_items: Count = 150  # movable instances, beyond which it does not run
    nodes_per_slice: Count = 20_000  # between looks at the clock
    quick_round_s: Positive = 0.005  # shorter rounds count as this long
    slow_growth: Positive = 2  # if a round's time grew by less, the rise is multiplied by `rise_factor`
    fast_growth: Positive = 5  # if by this or more, it is divided
    rise_factor: Positive = 2
    first_rises: Count = 16  # after the first round, the rise is at least the gap over this
    last_rise_stretch: Positive = 1.5  # a rise that would close the gap if stretched so far does close it


@dataclass(frozen=True)
class ConstructionParameters(Parameters):
    """First assignments and the final tightening."""

    kinds_counted: Count = 32  # the commonest kinds of instance, whose room ranks the seed racks
    room_resolution: Count = 16  # room is counted in these parts of an instance
    afresh_every: Count = 2  # every such start ignores homes, if moves are free
    packing_every: Count = 2  # every such start puts large instances first, while nothing fits shared servers
    away_every: Count = 4  # the last of so many starts keeps its seed rack, where others take a home's
    traffic_urgency: Positive = 1e-3  # the weight of all an instance's traffic, against 1 for that with the placed
    least_noise: Share = 0.2  # that urgency is scaled at random by this to 1
    tightening_steps: Count = 20_000  # how many steps tightening may try
    tightening_penalty: Positive = 1e30  # so high that tightening breaks nothing


@dataclass(frozen=True)
class TieParameters(Parameters):
    """Which of equally cheap answers wins: that on the plainest servers, then that which strands the least."""

    sparing_rounds: Count = 3  # searches for an answer on plainer servers than the last
    least_sparing_s: Positive = 0.02  # for each of them
    sparing_share: Share = 0.03  # or this much of the time that the solve took
    stranding_weight: Positive = (
        1.0  # of what a choice of shared server strands, against 1 for what it leaves free
    )
    packing_tries: Count = 8  # the best servers that are tried for one server's load, and as many in its rack
    packing_work: Count = 200_000  # loads times candidates, beyond which the smaller loads stay where they are


@dataclass(frozen=True)
class RestartParameters(Parameters):
    """Where each run of annealing starts, and how long it is. Heat scales the first temperature."""

    first_steps_each: Count = 100  # the shortest run, in steps for each instance
    most_steps_each: Count = 10  # the longest adds this times the count squared: many short runs beat a long one
    shared_steps: Count = 10  # multiplies the longest where servers are shared
    elite_run_divisor: Positive = 5  # a run from the elite takes the time so far over this
    fresh_run_divisor: Positive = 30  # and one from a new construction, over this
    elite_size: Count = 8  # how many of the best outcomes are kept
    least_elite_size: Count = 4  # with fewer, every start is a new construction
    early_exploration: Share = (
        0.6  # the probability of a new construction, early or once runs are at their longest
    )
    late_exploration: Share = 0.1  # the same otherwise
    early_ratio: Positive = 2  # it is early while the time left exceeds this times the time so far
    seeds_in_order: Count = 30  # the best seed racks are taken in turn, and then at random
    skew: Count = 2  # of random seed racks and elite outcomes
    least_reheat: Share = 0.3  # a run from the elite has a random heat from this to 1
    repair_heat: Share = 0.1  # for mending a leaf of branch and bound
    least_silent_share: Share = (
        0.1  # if so many instances of a large request have no traffic, they are placed last
    )
    report_every_s: Positive = 0.5  # between offers of a run's best, each of which is routed


@dataclass(frozen=True)
class CoolingParameters(Parameters):
    """The geometric schedule of one run."""

    hot: Positive = 0.6  # the first temperature, times mean edge weight and the root of the mean degree
    shared_heat: Positive = 3  # multiplies it: packing servers as well as racks makes for higher barriers
    cold: Positive = 0.5  # the last temperature, times a light edge's weight
    light_quantile: Share = 0.25  # which edge counts as light
    least_range: Positive = 10  # the least ratio of hot to cold
    silent_hot_divisor: Positive = 2  # without traffic, the first temperature is the unit penalty over this
    silent_cold_divisor: Positive = 100  # and the last, over this
    steps_per_stage: Count = 2000  # the aim, within the next three limits
    least_stages: Count = 12
    most_stages: Count = 40
    least_stage_steps: Count = 10
    time_share: Share = 0.9  # of the time left, the most that a run plans to use
    first_steps_per_second: Positive = 1e6  # assumed until it is measured


@dataclass(frozen=True)
class PenaltyParameters(Parameters):
    """The weight of violation and the price of a move, which adapt after each stage."""

    first_weight: Positive = 2.0
    least_weight: Positive = 0.5
    most_weight: Positive = 20
    valid_share: Share = 0.5  # the weight falls if more of a stage's steps broke nothing, and else rises
    weight_fall: Positive = 0.9
    weight_rise: Positive = 1.15
    first_move_price: Positive = 0.5  # in unit penalties
    most_move_price: Positive = 100  # likewise; the least is the last temperature
    move_price_rise: Positive = 1.25  # after a stage that ends over the budget
    move_price_fall: Positive = 0.85  # after any other
    tie_move_price: Positive = 1e-3  # where no budget binds, so that moves only break ties
    feasibility_runs: Share = 0.5  # while nothing fits, the share of runs that heed constraints nearly alone
    feasibility_scale: Positive = 30.0  # multiplies their penalties and temperatures
    most_excess_hops: Count = 8  # beyond a distance limit, further hops add no violation
    hops_per_unit: Count = 2  # so many excess hops make one unit penalty


@dataclass(frozen=True)
class ProposalParameters(Parameters):
    """The probabilities and sizes of the neighbourhood moves in `local_search/proposals.py`."""

    # Which neighbourhood. Relocation takes what the others leave.
    file_when_valid: Share = 0.01  # move a file, while nothing is broken
    file_when_broken: Share = 0.2  # the same otherwise
    rack_swap: Share = 0.002  # swap contents, for a whole-server instance
    server_swap: Share = 0.03  # the same for one that shares
    least_swapping: Share = 0.05  # each run draws its probability of either kind of swap from this range
    most_swapping: Share = 0.35
    tiny_rack: Positive = 1.5  # whole-server peer sets are not swapped if the mean rack is no larger
    # Which target. Roaming is leaving the peer's rack.
    go_home: Share = 0.2  # for an instance that is away
    least_roaming: Share = 0.03  # each run draws its probability from this range
    most_roaming: Share = 0.15
    tiny_rack_roaming: Share = 0.8  # over the mean rack size squared, is added: a tiny rack has little to find
    roaming_cap: Share = 0.9  # on that sum
    roam_anywhere: Share = 0.15  # of roaming, the part that goes to any rack rather than a near one
    anywhere_skew: Count = 2  # toward roomy racks
    near_skew: Count = 3  # toward the nearest racks
    near_racks: Count = 64  # how many count as near
    join_peer: Share = 0.5  # the most often that a sharing instance aims at its peer's own server
    # Relocation onto a shared server.
    no_eviction: Share = 0.8  # where there is room already
    second_eviction: Share = 0.3  # two occupants leave rather than one
    evict_to_origin: Share = 0.8  # the evicted takes the newcomer's place
    evicted_roaming: Share = 0.3  # its roaming otherwise
    # Swapping peer sets.
    peer_set_sizes: Count = 12  # how many sizes there are, from 2 up
    peer_set_skew: Count = 2  # toward small sets
    draws_per_member: Count = 3  # random peers tried while gathering a set
    server_return_tries: Count = 4  # sets gathered to make room on a shared server
    rack_return_tries: Count = 6  # and in a rack
    extra_return: Share = 0.15  # more come back than must
    most_extra_returned: Count = 3  # how many more
    # Swapping contents.
    contents_roaming: Share = 0.9  # its roaming
    refuse_smaller: Share = 0.9  # a smaller, empty target leaves no room to grow, so it is seldom tried


ENGINE = EngineParameters()
PROVER = ProverParameters()
CONSTRUCTION = ConstructionParameters()
TIES = TieParameters()
RESTARTS = RestartParameters()
COOLING = CoolingParameters()
PENALTIES = PenaltyParameters()
PROPOSALS = ProposalParameters()
