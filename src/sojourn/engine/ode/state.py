"""What the solver's kernels share: the problem, and the state of one run.

A *point* is an array of `size` variables followed by the time. The first `n` variables have derivatives; the others
are the outflows of `after` clocks. *Slots* hold all that stays put during a step: parameters, the positions of
switches, and the records that summaries keep.
"""

import math
from collections.abc import Callable

from sojourn.engine.ode.linear import Pattern
from sojourn.jit import Floats, Ints, Struct, address, inline
from sojourn.jit.arena import Arena
from sojourn.system.ode.kinds import RESOLUTION, SIGNED

ModelFunction = Callable[[Floats, Floats, Floats], None]
"""Takes a point and the slots, and writes to the third array. `system/ode/hybrid.py` says what each one writes."""

# How a run stands. A STIFF one must be run again with a `pattern`, which most problems never need.
RUNNING, FINISHED, VIOLATED, BLEW_UP, STALLED, CHATTERED, TOO_LONG, NO_MEMORY, STIFF, UNBEGUN = range(10)
NO_DERIVATIVE, TAPE_FULL, ENDLESS = range(10, 13)
# Of a Clock: its compartment's number among those with clocks, that compartment's variable, the slot of its
# distribution's block, and the variable of its own time. The last two are -1 where there is none.
POOL, SOURCE, BLOCK, OWN_TIME, ITEMS = range(5)
IDLE = -1  # the index of a Run that no lane is working on
# Doubts about a finished run, as bits.
ROUNDED, REVIVED, LEAKED = 1, 2, 4

SHALLOW = 1e-50  # of the population: the absolute tolerance of a variable that has not yet risen
DEEP = 1e-290  # its absolute tolerance from then on
RISEN = 1e-40  # of the population
UNDERFLOW = 1e-280
LOOSE = 1e-12  # of its largest size: the absolute tolerance of a variable that has changed sign
OVERFLOW = 1e300
MENDED = 10.0  # tolerances: a compartment this far below 0 is mirrored, since at 0 it could not grow again
DEGREE = 7  # of the dense output


class Problem(Struct):
    n: int
    size: int
    slots: int
    watches: int
    roles: Ints
    resets: Ints  # 1 for a variable that starts from zero after each row
    # The variables from here on are sensitivities. They may be all rounding error, so the population weighs theirs.
    primal: int
    watched: Ints
    people: int  # how many variables, from the first, count towards the population
    start: ModelFunction
    settle: ModelFunction
    jump: ModelFunction
    release: ModelFunction
    check: ModelFunction
    derivative: ModelFunction
    tangent: ModelFunction
    watch: ModelFunction
    record: ModelFunction
    output: ModelFunction
    summary: ModelFunction
    weigh: ModelFunction
    arrive: ModelFunction
    depart: ModelFunction
    differentiated: bool  # whether derivatives are taken of the run, forward or in reverse
    crosses: bool  # whether the time of an event then depends on what is varied
    pattern: Pattern  # of the Jacobian, or null
    within_pattern: ModelFunction  # as `tangent`, less what the pattern leaves out
    fewest_stiff: int  # explicit steps that must lie ahead for the implicit method to pay

    clocked: int  # compartments with `after` flows or `weighted` sums
    clocks: Ints  # by Clock and its ITEMS

    rtol: float
    atol: float  # 0 for the default, which is all but purely relative
    rough_start: float  # the share of the least initial value below which what starts from 0 may be rough
    longest_step: float
    most_steps: int
    most_spans: int  # that quadrature may integrate for one compartment, or 0 for any number
    until: float
    pause: float  # the time at which runs are left as they stand, if they are `kept`
    kept: Ints  # the address of each run's own Run, or null: runs then take turns in those of the lanes
    rows: int
    times: Floats
    accrues: bool  # whether each row ends a step, as it must if any variable resets

    inputs: int
    modes: int  # how many slots after the inputs hold the run's own state
    defaults: Floats
    varied: int
    given: int  # values of a run: the varied ones, then those that follow from them
    varied_slots: Ints
    values: Floats  # run by given
    stop_requested: Ints
    patience: int  # check-ups until the batch requests its own stop, or 0 for never

    columns: int
    summaries: int
    table: Floats  # run by row by column
    answers: Floats  # run by summary
    emptied: Floats  # run by variable, or null
    outcomes: Ints  # run by (status, detail or doubts, steps)
    ended: Floats
    tapes: Floats  # by run, or null
    tape_room: int


class Newton(Struct):
    """The memory of the implicit method. Vectors and matrices are complex, with one for each system."""

    changes: Floats  # by variable and stage
    slopes: Floats  # by node, each with the loads of the clocks
    units: Floats
    vectors: Floats
    matrices: Floats


class Run(Struct):
    """`memory.py` gives the size of each array."""

    arena: Arena
    index: int
    status: int
    detail: int
    doubts: int
    steps: int
    next_check_up: int
    row: int
    stop: float  # the next time at which a switch, a pulse or the end is known to come
    h: float
    population: float
    shallow: float  # SHALLOW and RISEN, as sizes
    risen: float
    implicit: bool
    unsettled: bool  # the slots changed since the lanes copied them
    crowded: int  # events in a row with next to no time between them
    forced: int  # steps in a row that error control could not take
    last_event: float
    slots: Floats
    point: Floats
    slope: Floats
    floor: Floats  # each variable's absolute tolerance
    loose: Floats
    largest: Floats
    underflowed: Floats  # 1 for a variable that has underflowed
    watch: Floats
    # The step that was just taken, from `point` to `end`.
    end: Floats
    end_slope: Floats
    end_watch: Floats
    dense: Floats  # by coefficient and variable
    # Scratch.
    probe: Floats  # a point, then a direction
    answer: Floats
    other: Floats
    newton: Newton  # made on first use
    memory: int  # the address of the `after` clocks' state


@inline
def copy(target: Floats, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def fill(target: Floats, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


def interpolate(p: Problem, run: Run, t: float, point: Floats) -> None:
    """The point at time `t` of the step just taken, in the nested form of DOP853's dense output."""
    size = p.size
    if t == run.end[size]:
        copy(point, run.end, size + 1)
        return
    x = (t - run.point[size]) / (run.end[size] - run.point[size])
    rest = 1 - x
    for i in range(size):
        c = run.dense + i
        change = c[3 * size] + x * (c[4 * size] + rest * (c[5 * size] + x * c[6 * size]))
        point[i] = run.point[i] + x * (c[0] + rest * (c[size] + x * (c[2 * size] + rest * change)))
    # What cannot be negative must not seem to cross 0 by mere error, or a switch on it would chatter.
    for i in range(p.n):
        mended = (p.roles[i] != SIGNED) & (point[i] > -MENDED * run.floor[i])
        point[i] = abs(point[i]) if mended else point[i]
    for i in range(p.n, size, 2):
        point[i] = abs(point[i])
    point[size] = t


@inline
def weight(p: Problem, run: Run, i: int, new: float) -> float:
    """The error that an implicit step may make in variable `i`. It cannot be less than the rounding of time brings."""
    blur = 10 * RESOLUTION * run.point[p.size] * abs(run.slope[i]) if p.clocked else 0.0
    return p.rtol * max(abs(run.point[i]), abs(new)) + run.floor[i] + run.loose[i] * run.largest[i] + blur


def shortest_step(p: Problem, t: float) -> float:
    return RESOLUTION * abs(t) + 1e-60 * p.until


def shallow_floor(p: Problem, run: Run) -> float:
    return p.atol if p.atol > 0 else run.shallow


def horizon(p: Problem, run: Run) -> float:
    """The time that the next step must not pass."""
    if p.accrues and run.row < p.rows:
        return min(run.stop, p.pause, p.times[run.row])
    return min(run.stop, p.pause)


def note_emptied(p: Problem, run: Run, i: int, t: float) -> None:
    if address(p.emptied) and t <= p.until * (1 + 1e-12) and math.isnan(p.emptied[run.index * p.n + i]):
        p.emptied[run.index * p.n + i] = t
