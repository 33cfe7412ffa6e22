"""What the kernels of a run share."""

import math
from collections.abc import Callable

from sojourn.engine.jump.random import Random
from sojourn.jit import Floats, Ints, Struct, address, inline, load_fresh, reallocate, view

# A run's numbers are one array, `x`. These come first; then the compartments, and one more for the outside.
TIME, SPAN, END, PICK, NEXT_ROW, IDLE, FIRST = range(7)

# Why a run ended early.
STOPPED, WRONG_RATE, WRONG_SHARE, WRONG_PULSE, OVERDRAWN, UNBOUNDED = range(1, 7)
TOO_MANY_EVENTS, TOO_MANY_CLOCKS, NO_MEMORY, NO_GRAPH = range(7, 11)
ENDLESS, NEGATIVE_SPEED, UNDEFINED_SPEED = range(11, 14)

FOR_SUMMARIES, FOR_NEW = -1, -2  # rows that are not shown
NO_PICK, FOR_PEAKS = -1.0, -2.0  # see `sums.squeeze`

SAME_TIME = 1e-14  # relative
JUST_AFTER = 1 + SAME_TIME  # a row shows the state after whatever is due at its time, give or take rounding
NODE_BITS = 28
NODE = (1 << NODE_BITS) - 1
AHEAD = 8  # places that a bag draws in advance
SUM = -1  # in place of a formula
BOUND_SLACK = 1 + 1e-9  # by which rounding may take a propensity over its bound
_SHORTEST_WINDOW = 4e-15  # relative to the time; a propensity that has no bound even there is taken as constant in it
_SHORTEST_AT_ZERO = 1e-40
PAST_ZERO = 1e-300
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
    tracked: bool  # whether a list such as `Net.places` must follow its members
    followed: bool  # whether they have timers, or their times of entry are logged
    reach: int  # the places drawn in advance are below this, and follow the fields: see `members.draw`
    turn: int
    limit: int  # the size at which a pool is purged
    misses: int  # stale links drawn from a pool since it was last purged
    slot: int  # where a pool's size stands in `x`, or a clocked compartment's first expiry in `Run.expiries`


class State(Struct):
    """How far a run has come. With its stream, numbers, bags and network, this is all that tells it from another."""

    t: float  # of the last event, or the end of the last window
    row: int  # the next to write
    stop: int  # the next pulse
    steps: int
    width: float  # of the next window
    stamp: int  # of the last change of a node

    waiting: bool  # whether the run is paused before this candidate:
    due: float
    pick: float  # a point below the rate of candidates
    end: float  # it is void if it is not due before this
    bound: float  # that rate, if it is a bound on a total that varies in time, or 0

    bounded: bool  # whether the rejection method's bounds hold
    horizon: float  # until when they do
    horizon_width: float
    wasted: int  # rejections less acceptances, never below 0
    rejected: int  # the node of the last

    triggered_at: float  # when a `when` pulse last came
    rounds: int  # how many came before it with next to no time between them


class Interval(Struct):
    low: float
    high: float
    terms_low: float  # of a sum: the running bounds from the intervals of its terms
    terms_high: float
    exact_moves: float


_BAG_FIELDS = len(Bag.__annotations__)
BAG_WORDS = _BAG_FIELDS + AHEAD
STATE_WORDS = len(State.__annotations__)
RANDOM_WORDS = len(Random.__annotations__)
INTERVAL_WORDS = len(Interval.__annotations__)


class Functions(Struct):
    """The code of a formula, and of its bounds."""

    value: ModelFunction
    bounds: ModelFunction


class Graph(Struct):
    """The dependency graph. Its nodes are the slots, then from `first_node` sums and formulas, and last channels."""

    first_node: int
    first_channel: int
    node_count: int
    formulas: Ints  # for each node: its place in `functions`, or SUM
    functions: Ints
    timed: Ints  # for each node: whether it depends on the time
    any_timed: bool
    first_operand: Ints
    operands: Ints
    weights: Floats
    first_reader: Ints  # the same edges, by operand
    readers: Ints
    reader_weights: Floats

    first_change: Ints  # for each route: the slots that it changes, and the steps that are still to be added to them
    changed: Ints
    steps: Floats
    first_latch: int
    latch_count: int
    first_total: int
    total_count: int
    first_member: Ints  # for each total
    members: Ints

    intervals: Floats
    intervals_at: int
    tree: Floats  # the sum tree of the upper bounds: the parts of place `k` are at `2k` and `2k + 1`
    tree_at: int
    leaves: int

    # Scratch, which holds nothing while a run is paused.
    queue: Ints  # a ring
    head: int
    tail: int
    stale_channels: Ints
    stale_count: int
    queued: Ints
    arguments: Floats
    values: Floats
    evaluated: Ints  # for each node: the visit in which `values` was set
    visit: int
    narrowed: Ints
    narrowing: int


class Net(Struct):
    nodes: int
    heads: Ints  # for each node: where its links start, and their number
    links: Bag
    labels: Ints  # for each node: when it last changed, and its compartment
    states: Ints  # the compartments again, packed so that they stay in the processor's cache
    state_bits: int  # as a power of two
    places: Ints  # for each node: where it stands in its compartment's list
    heads_at: int  # in a row of words
    labels_at: int
    states_at: int
    places_at: int

    shared: bool  # whether all runs read the given graph itself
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
    """A route is a branch of a flow, or a rule for links. The first `channels` of them have propensities."""

    numbers: Floats  # a row for each state: `x`, `expiries`, and the graph's intervals and tree
    number_count: int
    words: Ints  # a row for each state: `random`, `state`, `bags`, and the network's arrays
    word_count: int
    state: State  # this and the others point into the rows that `select` chose
    random: Random
    x: Floats
    start: Floats
    slots: int
    own_slots: Ints  # those that each run starts at its own values
    own_count: int
    own_values: Floats  # a row for each run from `first_own` on
    first_own: int
    last_own: int
    out: Floats
    key: int
    stop: Ints
    most_steps: int
    events: int
    fault: int
    culprit: int
    run: int

    propensities: ModelFunction
    bounds: ModelFunction
    update_latches: ModelFunction
    record: ModelFunction
    amounts: ModelFunction
    columns: ModelFunction
    summaries: ModelFunction
    age_at: Callable[[Floats, float], float]
    timed: bool
    latched: bool
    recorded: bool
    by_rejection: bool
    graph: Graph

    compartments: int
    bags: Ints
    own_bags: int  # in a row of words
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
    expiries: Floats  # a tournament tree of when the first clock of each of those runs out
    expiries_at: int
    clock_leaves: int
    shares: Floats  # what `amounts` gives
    shares_vary: bool

    stop_times: Floats  # ends with infinity
    stop_pulses: Ints  # -1 for the row of a series
    pending: Ints
    transit: Bag
    pulse_count: int
    firing: Floats  # for each pulse: how often it is to come now

    extended: bool  # whether there is any of what follows
    scratch: Floats
    triggers: ModelFunction
    triggered: bool

    timer_count: int  # all the clocks of a followed compartment are timers
    first_timer: Ints  # for each compartment
    timer_clocks: Ints
    speeds: Ints
    timed_speeds: Ints  # for each timer: whether its speed follows the time
    summed_speeds: Ints  # and whether it reads a sum
    timers_at: int  # among the bags, of which these and all later ones are copied whole
    own_times_at: int

    lag_count: int
    lag_subjects: ModelFunction
    before_start: ModelFunction
    delays: Floats  # infinite for a distribution
    lag_blocks: Ints  # where that stands in `x`, or -1
    lags_at: int  # among the bags
    lagged_at: int

    sum_count: int
    rosters: Ints  # for each compartment: the bag that logs its members, or 0
    sum_logs: Ints  # for each sum: its bag
    profiles: Ints
    only_bounds: Ints  # for each sum: whether only windows read it
    sums_at: int
    watched_count: int
    watched_sums: Ints  # those that the bounds of a window read
    sums_in_conditions: bool
    sums_in_amounts: bool
    sums_in_records: bool
    undecided: ModelFunction

    until: float
    row_times: Floats  # ends with infinity
    row_places: Ints  # in the table, or why it is not shown
    unshown: Floats
    row_count: int
    column_count: int
    table_size: int
    tables: Floats
    first_place: int  # the row with which they start
    summary_count: int
    answers: Floats

    networked: bool
    net: Net


@inline
def bag_at(bags: Ints, k: int) -> Bag:
    return view(Bag, bags + k * BAG_WORDS)


@inline
def functions_at(table: Ints, k: int) -> Functions:
    return view(Functions, table + 2 * k)


@inline
def drawn_ahead(bag: Bag) -> Ints:
    return view(Ints, bag) + _BAG_FIELDS


def select(s: Run, k: int) -> None:
    """Turn to the state in row `k`."""
    words, net = s.words + k * s.word_count, s.net
    s.x = s.numbers + k * s.number_count
    s.expiries, s.graph.intervals, s.graph.tree = s.x + s.expiries_at, s.x + s.graph.intervals_at, s.x + s.graph.tree_at
    s.random, s.state = view(Random, words), view(State, words + RANDOM_WORDS)
    if s.own_bags:
        s.bags = words + (RANDOM_WORDS + STATE_WORDS)
    if s.networked:
        net.links, net.pools = bag_at(s.bags, s.compartments + 1), s.bags + (s.compartments + 2) * BAG_WORDS
        net.labels, net.states, net.places = words + net.labels_at, words + net.states_at, words + net.places_at
        if not net.shared:
            net.heads = words + net.heads_at


@inline
def window_limit(s: Run) -> float:
    """No window need go further than just past the last row."""
    return s.until * JUST_AFTER * JUST_AFTER + PAST_ZERO


@inline
def last_instant(s: Run, start: float, end: float) -> float:
    """A window does not hold its end."""
    return min(max(math.nextafter(end, 0.0), start), s.until)


@inline
def is_shortest(start: float, end: float) -> bool:
    return end - start <= max(start * _SHORTEST_WINDOW, _SHORTEST_AT_ZERO)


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
    s.state.steps += 1
    if s.state.steps > s.most_steps:
        s.fault = TOO_MANY_EVENTS
    if load_fresh(s.stop, 0):
        s.fault = STOPPED
    return s.fault == 0
