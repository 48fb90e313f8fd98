"""What branch and bound keeps while it searches. docs/solver.md derives the bounds from these fields."""

from typing import NamedTuple

from app.model.arrays import NONE, Bools, Ints
from app.solver.records import Record, Table


class Item(Record):
    """A movable instance."""

    instance: int  # in `Arena.instances`
    kind: int  # its row of `SearchStack.admits`
    group: int  # its component
    most_in_bin: int  # how many replicas of that component one bin may hold
    in_budget: int  # whether leaving home counts toward the state's `move_limit`
    home_bin: int  # the bin of its home, or NONE
    is_twin: int  # whether it is interchangeable with the item before it
    traffic: int  # with all its peers
    pinned_cost: int = 0  # the least that its traffic with pinned instances costs, in any bin that admits it
    bin: int = NONE  # where it was last placed


class Bin(Record):
    """A rack, or one server where servers are shared."""

    first: int  # its servers, a half-open range
    last: int
    rack: int  # the rack that it is, or is in
    most: int  # no more items than this fit
    constraint: int  # on traffic that leaves exactly this bin, and the next row on what enters; or NONE
    twin: int  # the last earlier server of its rack that is interchangeable with it, or NONE
    used: int = 0  # whether it has been filled, and so takes no more


class RackUse(Record):
    """A rack, for breaking the symmetry between racks."""

    twin: int  # the last earlier rack that is interchangeable with it, or NONE
    used: int = 0  # how many of its bins are filled


class Level(Record):
    """The filling of one bin."""

    bin: int = NONE  # the one being tried
    free: int = 0  # how many more items it could take
    room_elsewhere: int = 0  # how many items the bins not yet used could take
    exit_hops: int = 0  # the least that a path out of the bin adds to `hops_within`
    base_cost: int = 0  # the cost among the placed, and `hops_within` for all traffic among the rest
    floor: int = 0  # a bound on every completion, whichever bin is chosen
    decided_cost: int = 0  # `base_cost`, and the cost of each decided item on its side
    moves: int = 0  # made by the items of earlier levels
    is_filled: int = 0  # whether every item is decided and the bin's items are in the state


class Cell(Record):
    """One item at one level."""

    side: int = 0  # OPEN, IN or OUT of the level's bin, or PLACED at an earlier level
    admitted: int = 0  # whether some server of the bin suits it
    can_enter: int = 0  # admitted, the bin is not full, and no twin before it is out
    cost_elsewhere: int = 0  # the least cost of its traffic with the placed, in any unused bin
    cost_inside: int = 0  # that cost in this bin, and `exit_hops` for its traffic with the items OUT
    cost_outside: int = 0  # `cost_elsewhere`, and `exit_hops` for its traffic with the items IN


class Frame(Record):
    """One branching on the path from the root."""

    kind: int = 0  # it chooses a bin for a level's leader, or decides an item's side
    item: int = 0  # the one branched on
    tried: int = 0  # the last bin tried, or how many of the two sides were
    side: int = 0  # of the branch in force; OPEN if there is none to take back
    can_enter: int = 0  # the cell's, when the frame was pushed


class Control(Record):
    """The search's constants, its limits, and where it stands."""

    hops_within: int  # between two items of one bin: 2 in a rack, 0 on a server
    least_exit_hops: int  # no bin's `exit_hops` is less
    room: int  # the sum of the bins' `most`
    largest_bin: int  # the greatest of them
    limit: int = 0  # only leaves that cost less are sought
    found: int = NONE  # the cost of `SearchStack.best`
    top: int = NONE  # the current frame; NONE before and after a round
    depth: int = 0  # the current level
    nodes: int = 0  # how many more to visit before returning to Python


class SearchStack(NamedTuple):
    """The constants and the explicit stacks of a depth-first search that can be interrupted and resumed."""

    items: Table[Item]  # heaviest first
    weights: Ints  # the traffic between two items, in both directions together
    by_weight: Ints  # by item, the others from the heaviest down
    bins: Table[Bin]  # in the order to try them
    racks: Table[RackUse]  # as in `Arena.racks`
    admits: Bools  # by kind and bin, whether some server suits
    matching: Ints  # by server, its instance, where bins are racks
    levels: Table[Level]  # one for each bin in use
    cells: Table[Cell]  # by level and item
    frames: Table[Frame]
    regrets: Ints  # scratch: what staying out would add, for each item that is cheaper inside
    best: Ints  # by instance, its server in the cheapest leaf found
    control: Table[Control]  # one record
