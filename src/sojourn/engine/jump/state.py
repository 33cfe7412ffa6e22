"""What the kernels of a run share."""

from collections.abc import Callable

from sojourn.engine.jit import Floats, Ints, Struct, address, inline, load_fresh, reallocate, view
from sojourn.engine.jump.random import Random

# A run's numbers are one array, `x`. These come first; then the compartments, and one more for the outside.
TIME, SPAN, END, PICK, NEXT_ROW, IDLE, FIRST = range(7)

# Why a run ended early.
STOPPED, WRONG_RATE, WRONG_SHARE, WRONG_PULSE, OVERDRAWN, UNBOUNDED = range(1, 7)
TOO_MANY_EVENTS, TOO_MANY_CLOCKS, NO_MEMORY, NO_GRAPH = range(7, 11)

FOR_SUMMARIES, FOR_NEW = -1, -2  # rows that are not shown

JUST_AFTER = 1 + 1e-14  # a row shows the state after whatever is due at its time, give or take rounding
NODE_BITS = 28
NODE = (1 << NODE_BITS) - 1
AHEAD = 8
MAX_CLOCKS = 30_000_000  # of one compartment

ModelFunction = Callable[[Floats, Floats], None]


class Bag(Struct):
    """A list that grows: the members of a compartment, or a pool of links. `room` counts words."""

    items: Ints
    size: int
    room: int
    listed: bool  # a compartment from which nobody is ever drawn needs no list
    clocked: bool  # the items then form a heap, ordered by `due`
    due: Floats
    tracked: bool  # whether `Net.places` must follow its members
    ahead: Ints  # places drawn in advance, each below `reach`: see `members.draw`
    reach: int
    turn: int
    limit: int  # the size at which a pool is purged
    misses: int  # stale links drawn from a pool since it was last purged
    slot: int  # where a pool's size stands in `x`


BAG_WORDS = len(Bag.__annotations__)


class Net(Struct):
    nodes: int
    heads: Ints  # for each node: where its links start, and their number
    links: Bag
    labels: Ints  # for each node: when it last changed, and its compartment
    states: Ints  # the compartments again, packed so that they stay in the processor's cache
    state_bits: int  # as a power of two
    places: Ints  # for each node: where it stands in its compartment's list
    stamp: int

    given_heads: Ints
    given_links: Ints
    given_size: int  # words; 0 if the graph is drawn
    changes: bool
    slack: int  # room for more links at each node
    chance: float  # of each link in a Poisson graph, or -1
    degree_table: Floats  # else the distribution function of the degree
    degree_count: int
    inverted: bool  # the table is for the links that are missing
    edges: Bag

    filler: int  # the compartment of all nodes that no other takes
    pinned: Ints  # node, compartment, node, …
    pinned_count: int
    unpinned: Ints  # for each compartment: how many are placed at random

    pools: Ints
    pool_count: int
    first_watch: Ints  # for each compartment: the pools with an end in it, and their other ends
    watched_pools: Ints
    watched_keys: Ints
    bins: int  # each kind of link has a pool for each range of weights
    caps: Floats
    weighted: bool
    weights: Floats
    counts_at: int  # where the numbers of links between compartments stand in `x`, or 0 if nothing reads them
    sums_at: int  # and their weights


class Run(Struct):
    """A route is a branch of a flow, or a rule for links. The first `channels` of them have rates."""

    x: Floats
    start: Floats
    slots: int
    out: Floats
    random: Random
    key: int
    stop: Ints
    steps: int
    most_steps: int
    events: int
    fault: int
    culprit: int
    run: int

    rates: ModelFunction
    bounds: ModelFunction
    settle: ModelFunction
    record: ModelFunction
    amounts: ModelFunction
    columns: ModelFunction
    summaries: ModelFunction
    age_at: Callable[[Floats, float], float]
    timed: bool
    latched: bool
    recorded: bool
    width: float

    compartments: int
    bags: Ints
    plain: bool  # nobody needs to be told apart
    channels: int
    routes: int
    moved_at: int
    sources: Ints
    targets: Ints  # -1 for a rule
    kinds: Ints  # of link, or -1
    first_choice: Ints  # for each rule: the compartments from which it draws
    choices: Ints
    first_route: Ints  # for each clock, then each pulse
    first_clock: Ints  # for each compartment
    blocks: Ints  # for each clock: where its distribution stands in `x`
    clocked: Ints
    clocked_count: int

    stop_times: Floats  # ends with infinity
    stop_pulses: Ints  # -1 for the row of a series
    pending: Ints
    transit: Bag

    until: float
    row_times: Floats  # ends with infinity
    row_places: Ints  # in the table, or why it is not shown
    unshown: Floats
    row_count: int
    column_count: int
    table_size: int
    tables: Floats
    summary_count: int
    answers: Floats

    networked: bool
    net: Net


@inline
def bag_at(bags: Ints, k: int) -> Bag:
    return view(Bag, bags + k * BAG_WORDS)


def reserve(s: Run, bag: Bag, words: int) -> bool:
    if words <= bag.room:
        return True
    room = words + words // 2 + 16
    items = reallocate(bag.items, room)
    if address(items):
        bag.items = items
        due = reallocate(bag.due, room if bag.clocked else 1)
        if address(due):
            bag.due, bag.room = due, room
            return True
    s.fault = NO_MEMORY
    return False


@inline
def tick(s: Run) -> bool:
    """Count a step, and say whether the run may go on."""
    s.steps += 1
    if s.steps > s.most_steps:
        s.fault = TOO_MANY_EVENTS
    if load_fresh(s.stop, 0):
        s.fault = STOPPED
    return s.fault == 0
