"""A block of runs, from stop to stop. A stop is the end of a step."""

import math
from collections.abc import Callable

from sojourn.engine.jump.state import FOR_SUMMARIES, JUST_AFTER, PAST_ZERO
from sojourn.engine.leap.draws import Source, seed
from sojourn.engine.swarm import Mover
from sojourn.jit import Floats, Ints, Struct, load_fresh, view

HEAD = ("t", "@step", "@start", "@end", "@span")  # the first slots of `work`
TIME, STEP, START, END, SPAN = range(len(HEAD))
STOPPED = -1  # in place of a fault
_MOST_ROUNDS = 1000  # of triggers at one stop, beyond one for each pulse
_AGE_GRAIN = 2.0**-20  # of the first step. Ages are multiples of it, so that even steps give the very same ones

Function = Callable[[Floats, Floats, Source], None]


class Block(Struct):
    """What one thread needs to run blocks. A field that ends in `_at` is a place in `work`."""

    x: Floats  # slot by lane
    work: Floats
    source: Source
    lanes: int
    used: int  # the lanes whose runs count
    stop: Ints

    prepare: Function
    start: Function
    tabulate: Function
    step: Function
    settle: Function
    pulse: Function
    record: Function
    columns: Function
    summaries: Function

    input_count: int  # a run's values are its inputs and then its counts
    value_count: int
    shared: bool  # whether all runs have the same inputs
    inputs_at: int
    faults_at: int  # by lane, and then by lane whether a `when` has come true
    due_at: int
    pulse_count: int
    ages_at: int  # by class: at the start of the step, and then at its end
    class_count: int
    columns_at: int
    column_count: int
    summaries_at: int
    summary_count: int

    times: Floats  # of the stops
    first_due: Ints  # for each stop
    due: Ints
    row_stops: Ints  # ends with one that never comes
    row_times: Floats
    row_places: Ints
    last_stop: int

    fault: int
    lane: int  # at fault
    run: int  # the first of the block

    states: Floats  # of a filter: block by slot by lane
    state_size: int


def prepare(s: Block, values: Floats) -> None:
    for j in range(s.input_count if s.shared else 0):
        s.work[s.inputs_at + j] = values[j]
    s.prepare(s.x, s.work, s.source)
    _forget_ages(s)


def _forget_ages(s: Block) -> None:
    if s.class_count:
        s.work[s.ages_at + s.class_count + 1] = math.nan


def take_values(s: Block, values: Floats, first: int, last_row: int, count: int) -> None:
    """The first `count` values of each run. Runs past the last row have that row."""
    skipped = s.input_count if s.shared else 0
    for lane in range(s.lanes):
        own = values + min(first + lane, last_row) * s.value_count
        for j in range(skipped, count):
            s.x[(j - skipped) * s.lanes + lane] = own[j]


def _flagged(s: Block, at: int) -> int:
    whole = 0.0
    for lane in range(s.used):
        whole = max(whole, s.work[at + lane])
    if whole:
        s.lane = 0
        while s.work[at + s.lane] == 0:
            s.lane += 1
    return int(s.work[at + s.lane]) if whole else 0


def _age(s: Block, stop: int) -> None:
    """The entrants of a step came at its middle. Those of the last have not yet had their chance to leave."""
    times, starts, ends, changed = s.times, s.work + s.ages_at, s.work + (s.ages_at + s.class_count), False
    grain = _AGE_GRAIN * times[1]
    for k in range(1, s.class_count):
        entry = (times[stop - k] + times[stop - k + 1]) / 2 if k <= stop else (stop - k + 0.5) * times[1]
        start = math.floor((times[stop] - entry) / grain + 0.5) * grain if k > 1 else 0.0
        end = math.floor((times[stop + 1] - entry) / grain + 0.5) * grain
        changed |= (start != starts[k]) | (end != ends[k])
        starts[k], ends[k] = start, end
    if changed:
        s.tabulate(s.x, s.work, s.source)


def _leap(s: Block, stop: int) -> None:
    """From a stop to the next."""
    work, start, end = s.work, s.times[stop], s.times[stop + 1]
    work[TIME], work[STEP], work[START], work[END] = (start + end) / 2, end - start, start, end
    if s.class_count:
        _age(s, stop)
    s.step(s.x, work, s.source)
    s.fault = STOPPED if load_fresh(s.stop, 0) else _flagged(s, s.faults_at)


def _arrive(s: Block, stop: int) -> None:
    """Pulses and triggers, in the order of exact runs, and then the records."""
    work, t, planned = s.work, s.times[stop], s.first_due[stop + 1] > s.first_due[stop]
    for k in range(s.first_due[stop], s.first_due[stop + 1]):
        work[s.due_at + s.due[k]] += 1
    for rounds in range(_MOST_ROUNDS + s.pulse_count + 1):
        work[TIME] = t * JUST_AFTER + PAST_ZERO
        s.settle(s.x, work, s.source)
        work[TIME], work[SPAN] = t, 0.0
        triggered = _flagged(s, s.faults_at + s.lanes)
        if not (planned or triggered):
            break
        if t > 0 and rounds == 0:
            s.record(s.x, work, s.source)
        s.pulse(s.x, work, s.source)
        s.fault, planned = triggered if rounds == _MOST_ROUNDS + s.pulse_count else _flagged(s, s.faults_at), False
        for k in range(s.pulse_count):
            work[s.due_at + k] = 0.0
        if s.fault:
            return
    work[SPAN] = s.times[min(stop + 1, s.last_stop)] - t
    s.record(s.x, work, s.source)


def advance(s: Block, row: int) -> None:
    """From the row before, or from the start, to this one, whose columns are then in `work`."""
    if row == 0:
        s.start(s.x, s.work, s.source)
        _arrive(s, 0)
    for stop in range(s.row_stops[row - 1] if row else 0, s.row_stops[row]):
        if s.fault == 0:
            _leap(s, stop)
        if s.fault:
            return
        _arrive(s, stop + 1)
    if s.fault == 0:
        s.work[TIME], s.work[SPAN] = s.row_times[row], float(s.row_places[row] != FOR_SUMMARIES)
        s.columns(s.x, s.work, s.source)


def whole_runs(
    s: Block, values: Floats, last_row: int, key: int, first: int, count: int, tables: Floats, rows: int, out: Floats
) -> None:
    """`tables` is by run, row and column, and `out` by run and summary."""
    prepare(s, values)
    for k in range(0, count, s.lanes):
        s.run, s.used, row = first + k, min(s.lanes, count - k), 0
        seed(s.source, key, s.run)
        take_values(s, values, k, last_row, s.value_count)
        if not s.shared:
            _forget_ages(s)
        while s.row_stops[row] <= s.last_stop:
            advance(s, row)
            if s.fault:
                return
            if s.row_places[row] >= 0:
                first_cell = tables + (k * rows + s.row_places[row]) * s.column_count
                _by_run(s, s.work + s.columns_at, s.column_count, first_cell, rows * s.column_count)
            row += 1
        s.summaries(s.x, s.work, s.source)
        _by_run(s, s.work + s.summaries_at, s.summary_count, out + k * s.summary_count, s.summary_count)


def _by_run(s: Block, values: Floats, count: int, out: Floats, stride: int) -> None:
    for lane in range(s.used):
        for j in range(count):
            out[lane * stride + j] = values[j * s.lanes + lane]


def move(record: Ints, first: int, last: int, mark: int) -> None:
    """This and the next are those of a `Mover`."""
    m = view(Mover, record)
    s = view(Block, m.engine)
    prepare(s, m.values)
    for k in range(first, last, s.lanes):
        s.x, s.run, s.used = s.states + k // s.lanes * s.state_size, k, min(s.lanes, last - k)
        seed(s.source, m.key, mark * m.particles + k)
        if mark == 0 or m.revalued:
            take_values(s, m.values, k, m.last_row, s.input_count if mark else s.value_count)
        if not s.shared:
            _forget_ages(s)
        advance(s, mark)
        if s.fault:
            m.failed = True
            return
        m.events += s.used * (s.row_stops[mark] - (s.row_stops[mark - 1] if mark else 0))
        for j in range(s.column_count):
            for lane in range(s.lanes):
                m.table[j * m.stride + k + lane] = s.work[s.columns_at + j * s.lanes + lane]


def reorder(record: Ints, ancestors: Ints) -> None:
    m = view(Mover, record)
    s = view(Block, m.engine)
    lanes, slots = s.lanes, s.state_size // s.lanes
    for k in range(m.particles):
        parent = ancestors[k]
        if parent != k:
            own = s.states + ((k & -lanes) * slots + (k & lanes - 1))  # the lanes are a power of two
            other = s.states + ((parent & -lanes) * slots + (parent & lanes - 1))
            for j in range(0, s.state_size, lanes):
                own[j] = other[j]
