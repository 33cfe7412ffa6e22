"""What happens inside a step and at its end: switches, peaks, emptying, pulses and output rows."""

import math

from sojourn.engine.ode import tape
from sojourn.engine.ode.clocks import jumps, stepping
from sojourn.engine.ode.state import (
    BLEW_UP,
    CHATTERED,
    DEEP,
    ENDLESS,
    FINISHED,
    MENDED,
    NO_DERIVATIVE,
    OVERFLOW,
    RUNNING,
    UNDERFLOW,
    VIOLATED,
    ModelFunction,
    Problem,
    Run,
    copy,
    interpolate,
    note_emptied,
    shortest_step,
)
from sojourn.jit import Floats
from sojourn.system.ode.kinds import COMPARTMENT, COUNTER, PEAK, RESOLUTION, SIGNED, SWITCH

MOST_CROWDED = 200
MOST_PULSES = 1000  # at one time


def _sign_changed(a: float, b: float) -> bool:
    return (a > 0) != (b > 0)


def _watched_at(p: Problem, run: Run, which: int, t: float) -> float:
    """Watched value `which` at time `t` of the step; after the watches come the variables, negated."""
    interpolate(p, run, t, run.probe)
    if which >= p.watches:
        return -run.probe[which - p.watches]
    p.watch(run.probe, run.slots, run.answer)
    return run.answer[which]


def _locate(p: Problem, run: Run, which: int, a: float, at_a: float, b: float, at_b: float) -> float:
    """The first time found past a change of sign, by the Illinois method (Dowell and Jarratt, BIT 11, 1971)."""
    tolerance = RESOLUTION / 4 * max(abs(b), 1e-9 * (b - a))
    positive, side = at_a > 0, 0
    for attempt in range(400):
        if b - a <= 2 * tolerance:
            break
        t = a + (b - a) * at_a / (at_a - at_b)
        if not a <= t <= b or (attempt > 8 and attempt % 2 == 0):
            t = (a + b) / 2
        t = min(max(t, a + tolerance), b - tolerance)
        value = _watched_at(p, run, which, t)
        if (value > 0) == positive:
            a, at_a, at_b, side = t, value, at_b / 2 if side < 0 else at_b, -1
        else:
            b, at_b, at_a, side = t, value, at_a / 2 if side > 0 else at_a, 1
    return b


def _any_below_zero(p: Problem, point: Floats) -> bool:
    """With no branch, so that a large model's loop runs in vector lanes, and spares it the slower ones."""
    count = 0
    for i in range(p.n):
        count += point[i] < 0
    return count > 0


def _first_event(p: Problem, run: Run) -> float:
    """When a switch first turns or a compartment first goes below zero within the step; else infinity."""
    start, end = run.point[p.size], run.end[p.size]
    first = math.inf
    for j in range(p.watches):
        kind = p.watched[j]
        if kind == PEAK or not _sign_changed(run.watch[j], run.end_watch[j]):
            continue
        if kind == SWITCH:
            first = min(first, _locate(p, run, j, start, run.watch[j], end, run.end_watch[j]))
        elif _sign_changed(run.watch[j], run.watch[kind]):
            # The value headed for zero and turned back, so it may have crossed twice.
            turn = _locate(p, run, j, start, run.watch[j], end, run.end_watch[j])
            value = _watched_at(p, run, kind, turn)
            if _sign_changed(run.watch[kind], value):
                first = min(first, _locate(p, run, kind, start, run.watch[kind], turn, value))
    for i in range(p.n if _any_below_zero(p, run.end) else 0):
        if run.end[i] < 0 and p.roles[i] == COMPARTMENT:
            first = min(first, _locate(p, run, p.watches + i, start, -run.point[i], end, -run.end[i]))
    return first


def accept_step(p: Problem, run: Run) -> None:
    """Move the run to the end of the step just taken, or to the first event within it."""
    size = p.size
    mended = False
    for i in range(p.n if _any_below_zero(p, run.end) else 0):
        if run.end[i] < 0 and p.roles[i] != SIGNED and (p.roles[i] == COUNTER or run.end[i] > -MENDED * run.floor[i]):
            run.end[i], mended = -run.end[i], True
    if mended:
        p.watch(run.end, run.slots, run.end_watch)
    start, end = run.point[size], run.end[size]
    event = _first_event(p, run)
    reached = min(event, end)
    tape.write(p, run, tape.STEP, run.point, reached)
    for j in range(p.watches):
        if p.watched[j] == PEAK and run.watch[j] > 0 and not run.end_watch[j] > 0:
            top = _locate(p, run, j, start, run.watch[j], end, run.end_watch[j])
            if top <= reached:
                interpolate(p, run, top, run.probe)
                p.record(run.probe, run.slots, run.answer)
    # A row at the time of an event, give or take rounding, shows the state after it.
    while run.row < p.rows and p.times[run.row] * (1 + RESOLUTION) < reached:
        interpolate(p, run, p.times[run.row], run.probe)
        _write_row(p, run, run.probe)

    interpolate(p, run, reached, run.probe)
    if p.clocked:
        stepping.remember(p, run, reached)
    underflowing = _is_extreme(p, run) and _note_extremes(p, run, reached)
    _note_sizes(p, run)
    copy(run.point, run.probe, size + 1)
    if underflowing:
        for i in range(p.n):
            if run.other[i]:
                _underflow(p, run, i)
        for i in range(p.n):
            run.point[i] = 0.0 if run.other[i] else run.point[i]
        if p.clocked:
            jumps.forget(p, run, run.other)
    if run.status != RUNNING:
        return
    if event <= end or end >= run.stop or underflowing or mended:
        if event <= end:
            _count_event(p, run, reached)
            if run.stop - reached < 1e-12 * reached:
                run.point[size] = run.stop  # or a source that lasts exactly until then would be overdrawn by rounding
        restart(p, run)
    else:
        copy(run.slope, run.end_slope, p.n)
        copy(run.watch, run.end_watch, p.watches)
        _write_rows_due(p, run)


def _is_extreme(p: Problem, run: Run) -> bool:
    """Whether a variable of the new point, in `probe`, has blown up, is negative, or has fallen to next to nothing."""
    old, new, count = run.point, run.probe, 0
    for i in range(p.n):
        count += (new[i] > OVERFLOW) | ((new[i] < UNDERFLOW) & ((old[i] != 0) | (new[i] < 0)))
    return count > 0


def _note_sizes(p: Problem, run: Run) -> None:
    new, largest, floor, risen = run.probe, run.largest, run.floor, run.risen if p.atol == 0 else math.inf
    for i in range(p.n):
        size = abs(new[i])
        largest[i], floor[i] = max(largest[i], size), DEEP if size > risen else floor[i]


def _note_extremes(p: Problem, run: Run, reached: float) -> bool:
    """The answer is whether any variable underflows, and `other` marks those that do."""
    for i in range(p.n):
        old, new = run.point[i], run.probe[i]
        if abs(new) > OVERFLOW:
            run.status, run.detail = BLEW_UP, i
        elif new <= 0 and p.roles[i] == COMPARTMENT:
            run.probe[i] = 0.0
            if old > 1e3 * run.floor[i] and old > 1e20 * UNDERFLOW:
                note_emptied(p, run, i, reached)
    underflowing = False
    for i in range(p.n):
        # One that is only just starting to fill has a tolerance far above its size, and may seem to fall.
        falling = 0 < abs(run.probe[i]) < abs(run.point[i]) and (
            run.floor[i] < UNDERFLOW or run.largest[i] > run.floor[i]
        )
        underflowing |= falling and abs(run.probe[i]) < UNDERFLOW
        # Those close behind go with it: left alone, they would have an infinite ratio to it, as links do to nodes.
        run.other[i] = float(falling and abs(run.probe[i]) < 1e12 * UNDERFLOW)
    return underflowing


def _count_event(p: Problem, run: Run, t: float) -> None:
    run.crowded = run.crowded + 1 if t - run.last_event < 1e-8 * max(t, run.end[p.size] - run.last_event) else 0
    run.last_event = t
    if run.crowded > MOST_CROWDED:
        run.status, run.detail = CHATTERED, -1
        p.watch(run.point, run.slots, run.answer)
        for j in range(p.watches):
            if p.watched[j] == SWITCH and _sign_changed(run.watch[j], run.answer[j]):
                run.detail = j


def time_to_empty(p: Problem, run: Run, i: int, underflowing: bool) -> float:
    """How long compartment `i` lasts if its net outflow goes on as the power of its size that it now is.

    If it is `underflowing`, all that is nearly as small shrinks with it, such as its links or the outflow of its clock.
    """
    copy(run.probe, run.point, p.size + 1)
    p.derivative(run.probe, run.slots, run.answer)
    now = run.answer[i]
    for j in range(p.size):
        if j == i or (underflowing and abs(run.point[j]) < 1e20 * UNDERFLOW):
            run.probe[j] /= 1024
    p.derivative(run.probe, run.slots, run.answer)
    power = math.log(now / run.answer[i]) / math.log(1024)
    return run.point[i] / (-now * (1 - power)) if now < 0 and power < 1 - 1e-6 else math.inf


def _underflow(p: Problem, run: Run, i: int) -> None:
    """A variable has left the range of doubles: it is either about to empty, or has only underflowed."""
    left = time_to_empty(p, run, i, True) if p.roles[i] == COMPARTMENT else math.inf
    if left < math.inf and run.largest[i] > 1e20 * UNDERFLOW:
        note_emptied(p, run, i, run.point[p.size] + left)
    else:
        run.underflowed[i] = 1.0


def _cross(p: Problem, run: Run, half: ModelFunction) -> None:
    """Correct the sensitivities for the shift of an event."""
    half(run.point, run.slots, run.answer)
    copy(run.point + p.primal, run.answer + p.primal, p.n - p.primal)
    if run.answer[p.n]:
        run.status = NO_DERIVATIVE


def _settle(p: Problem, run: Run) -> None:
    if p.clocked:
        jumps.find_outflows(p, run)  # a switch may depend on them
    p.settle(run.point, run.slots, run.answer)
    if p.clocked:
        jumps.find_outflows(p, run)
        p.settle(run.point, run.slots, run.answer)


def _pulse(p: Problem, run: Run) -> None:
    point = run.point
    tape.write(p, run, tape.JUMP, point, 0.0)
    p.jump(point, run.slots, run.answer)
    if run.answer[p.n] >= 0:
        run.status, run.detail = VIOLATED, int(run.answer[p.n])
        return
    for i in range(p.n):
        if run.answer[i] == 0 and point[i] > 0 and p.roles[i] == COMPARTMENT:
            note_emptied(p, run, i, point[p.size])
        point[i] = run.answer[i]
        run.largest[i] = max(run.largest[i], abs(point[i]))
    if p.clocked:
        jumps.pulse(p, run, run.answer + (p.n + 1))


def restart(p: Problem, run: Run) -> None:
    """Set the switches by the current point, apply the pulses that are due, and check that the run may go on."""
    point, t = run.point, run.point[p.size]
    run.unsettled = True
    if t > 0:
        p.record(point, run.slots, run.answer)
        if p.crosses:
            _cross(p, run, p.arrive)
        tape.write(p, run, tape.ARRIVAL, point, 0.0)
    if p.clocked:
        jumps.begin_restart(p, run)
    _settle(p, run)
    pulses = 0
    while run.answer[1] and run.status == RUNNING:  # one may set off another
        pulses += 1
        _pulse(p, run)
        _settle(p, run)
        run.status = ENDLESS if pulses > MOST_PULSES else run.status
    if run.status != RUNNING:
        return
    run.stop = min(run.answer[0], p.until)
    if p.clocked:
        jumps.restarted(p, run)
    if p.crosses:
        _cross(p, run, p.depart)
        tape.write(p, run, tape.DEPARTURE, point, 0.0)
    if run.status != RUNNING:
        return
    p.record(point, run.slots, run.answer)
    _write_rows_due(p, run)
    if t >= p.until:
        run.status = FINISHED
        return
    p.derivative(point, run.slots, run.slope)
    if t == 0:
        for i in range(p.n):
            if math.isinf(run.slope[i]):
                # A hazard may be infinite at 0 alone. The offset follows the tolerance, so a self-check can doubt it.
                point[p.size] = 1e10 * p.rtol * shortest_step(p, 0.0)
        if point[p.size] > 0:
            p.derivative(point, run.slots, run.slope)
    for i in range(p.primal, p.n):
        run.status = run.status if math.isfinite(run.slope[i]) else NO_DERIVATIVE
    p.check(point, run.slots, run.answer)
    if run.answer[0] >= 0:
        run.status, run.detail = VIOLATED, int(run.answer[0])
    p.watch(point, run.slots, run.watch)


def _write_rows_due(p: Problem, run: Run) -> None:
    while run.row < p.rows and p.times[run.row] <= run.point[p.size] * (1 + RESOLUTION):
        copy(run.probe, run.point, p.size + 1)
        _write_row(p, run, run.probe)
        for i in range(p.n if p.accrues else 0):
            if p.resets[i]:
                run.point[i], run.floor[i] = 0.0, max(run.floor[i], 1e-20 * abs(run.point[i]))
                run.largest[i] = run.population * (i >= p.primal)


def _write_row(p: Problem, run: Run, point: Floats) -> None:
    for i in range(p.n):
        if point[i] < 0 and p.roles[i] != SIGNED:
            point[i] = 0.0  # the interpolant may stray by the tolerance; a real crossing is an event
    point[p.size] = p.times[run.row]
    p.output(point, run.slots, p.table + (run.index * p.rows + run.row) * p.columns)
    tape.write(p, run, tape.ROW, point, run.row)
    run.row += 1
