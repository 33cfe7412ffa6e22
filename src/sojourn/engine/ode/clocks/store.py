"""What a run remembers about its clocks."""

from sojourn.jit import Floats, Ints, Struct, address, inline, reallocate, view, words_of

NEAR = 1e-13  # times closer than this, relatively, are one: sums of delays gather rounding error


class Rows(Struct):
    """A table that grows."""

    data: Floats
    width: int
    count: int
    room: int


@inline
def row(rows: Rows, k: int) -> Floats:
    return rows.data + k * rows.width


def reserve(rows: Rows, more: int) -> bool:
    """Make room for more rows. The answer is false if memory has run out."""
    if rows.count + more > rows.room:
        room = 2 * (rows.count + more) + 32
        data = reallocate(rows.data, room * rows.width)
        if not address(data):
            return False
        rows.data, rows.room = data, room
    return True


@inline
def append(rows: Rows) -> Floats:
    rows.count += 1
    return row(rows, rows.count - 1)


def last_not_above(rows: Rows, x: float) -> int:
    """The last row whose first item is at most `x`, or -1."""
    low, high = -1, rows.count
    while high - low > 1:
        middle = (low + high) >> 1
        if row(rows, middle)[0] <= x:
            low = middle
        else:
            high = middle
    return low


class Pool(Struct):
    """A compartment with clocks. Kernel `j` is the density of exits by clock `j`, and kernel `clocks` is `Q`."""

    variable: int
    clocks: int
    flows: Ints  # each clock's number among all `after` flows
    blocks: Ints  # and the slot of its distribution, or -1 for a `weighted` sum
    times: Ints  # and the variable of its own time, or -1
    general: bool  # whether any has a speed or is a sum: there is then no convolution, and `quadrature.py` serves
    spans: int  # how many that has integrated
    pieces: Rows
    atoms: Rows
    nodes: Rows
    cohorts: Rows
    longest: float  # the age by which all have left, if the run is that long; else infinite
    instant: float  # a stay so short that no clock plays a part in it
    fleeting: bool  # whether the other exits take everyone within an instant: then all count as new, and none is kept
    exposure: float  # L
    inflow: float
    hazard: float
    recent: float  # its size of late
    offset: float  # how far it is from its integral after a restart, until the next step mends that
    drift: float  # what the integral has added to the differential equation's solution
    # The step being tried.
    inflows: Floats  # by node, as are the next two
    hazards: Floats
    exposures: Floats  # from the start of the step
    w: Floats  # in powers of the share of the step
    past: Floats  # by node and kernel: the integral over earlier steps
    weights: Floats  # by node, kernel and power: the integral over this one
    stepped: float  # its size at the end of the step, by the differential equation
    held: float  # and by the integral
    seen: Floats  # by node and clock: the own time for which `past` holds, if it is `general`
    arrived: bool  # whether a cohort has just reached an age at which a survival function breaks


class Memory(Struct):
    pools: Floats
    stops: Rows
    h: float
    change: float  # in the inflows, over one iteration
    deepest: float  # a jump is followed until it shows only in the derivative of this order


ROWS_SIZE, POOL_SIZE, MEMORY_SIZE = map(words_of, (Rows, Pool, Memory))


@inline
def pool_at(memory: Memory, k: int) -> Pool:
    return view(Pool, memory.pools + k * POOL_SIZE)
