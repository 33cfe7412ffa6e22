"""Check-ups of a run that is slow or stuck: stiffness, rounding noise, emptying, blow-up."""

import math

from sojourn.engine.ode.clocks import jumps, stepping
from sojourn.engine.ode.events import restart, time_to_empty
from sojourn.engine.ode.state import (
    BLEW_UP,
    LOOSE,
    NO_DERIVATIVE,
    REVIVED,
    ROUNDED,
    STALLED,
    TOO_LONG,
    Problem,
    Run,
    copy,
    fill,
    note_emptied,
    shallow_floor,
    shortest_step,
    weight,
)
from sojourn.jit import Floats
from sojourn.system.ode.kinds import COMPARTMENT, SIGNED

FEW = 1e-250
MOST_FORCED = 2000


def _scatter(i: int) -> float:
    """Fixed numbers of either sign that no model's structure is likely to match."""
    return 1.5 * math.sin(2.4 * i + 1) + 0.2


def spectral_radius(p: Problem, run: Run) -> float:
    """The Jacobian's largest eigenvalue in size, roughly, by the power method."""
    copy(run.probe, run.point, p.size + 1)
    direction = run.probe + (p.size + 1)
    for i in range(p.n):
        direction[i] = _scatter(i) * (abs(run.point[i]) + run.loose[i] * run.largest[i])
    growth = 0.0
    for iteration in range(24):
        p.tangent(run.probe, run.slots, run.answer)
        norm = 0.0
        for i in range(p.n):
            direction[i] = run.answer[i] if math.isfinite(run.answer[i]) else 0.0
            norm = max(norm, abs(direction[i]) / weight(p, run, i, 0.0) * p.rtol)
        if not 0 < norm < math.inf:
            return 0.0
        for i in range(p.n):
            direction[i] /= norm
        growth += math.log(norm) if iteration >= 8 else 0.0
    return math.exp(growth / 16)


def check_up(p: Problem, run: Run) -> None:
    """Every few hundred steps: choose the method, and see that the tolerance can be met at all."""
    if run.steps > p.most_steps:
        run.status = TOO_LONG
        return
    run.forced = 0
    steps_left = (p.until - run.point[p.size]) / run.h
    stiffness = math.inf if p.clocked else run.h * spectral_radius(p, run)
    if run.implicit:
        run.implicit = stiffness > 0.3
    else:
        run.implicit = stiffness > 1.5 and steps_left > p.fewest_stiff
    if steps_left > 5000:
        _allow_for_rounding(p, run)


def _allow_for_rounding(p: Problem, run: Run) -> None:
    """Loosen the tolerance of a tiny variable whose derivative is a difference of large terms, and so mere noise."""
    direction = run.probe + (p.size + 1)
    copy(run.probe, run.point, p.size + 1)
    for i in range(p.n):
        direction[i] = 1e-8 * _scatter(i) * run.point[i]
    p.tangent(run.probe, run.slots, run.other)
    for i in range(p.n):
        run.probe[i] += direction[i]
    p.derivative(run.probe, run.slots, run.answer)
    for i in range(p.n):
        noise = abs(run.answer[i] - run.slope[i] - run.other[i])
        if noise > 1e-3 * abs(run.other[i]) + 1e-13 * abs(run.slope[i]) and abs(run.point[i]) < 1e-5 * run.largest[i]:
            run.doubts |= ROUNDED if run.loose[i] == 0 and p.roles[i] != SIGNED else 0
            run.loose[i] = max(run.loose[i], LOOSE)


def unstick(p: Problem, run: Run) -> None:
    """Error control asks for a step that time cannot resolve. Find out why, and get past it or fail."""
    t = run.point[p.size]
    h = 8 * shortest_step(p, t)
    run.h, run.forced = 8 * h, run.forced + 1
    emptied = False
    for i in range(p.n):
        if p.roles[i] == COMPARTMENT and 0 < run.point[i] < -1e4 * h * run.slope[i]:
            left = time_to_empty(p, run, i, False)
            if left == math.inf and run.point[i] < 1e-6 * run.largest[i] and run.forced > 3:
                left = 0.0  # its hazard has a pole in time
            if left < 1e7 * h:
                _empty(p, run, i)
                note_emptied(p, run, i, t + left)
                emptied = True
    if emptied:
        run.h = max(run.h, 1e-6 * t)
        _resume(p, run)
        return
    eased = False
    for i in range(p.n):
        # A variable that fills anew from next to nothing cannot be followed in relative terms.
        if abs(run.point[i]) < shallow_floor(p, run) and run.floor[i] < shallow_floor(p, run):
            run.floor[i], eased = shallow_floor(p, run), True
    if eased:
        return
    if not run.implicit and h * spectral_radius(p, run) > 1:
        run.implicit = True
        return
    # A step of Euler's method, if it moves nothing that matters.
    for i in range(p.n):
        if not h * abs(run.slope[i]) <= 1e-9 * max(run.population, run.largest[i]) or run.forced > MOST_FORCED:
            grows = run.slope[i] * run.point[i] > 0 and abs(run.point[i]) >= 0.99 * run.largest[i]
            run.status, run.detail = BLEW_UP if grows and run.forced <= MOST_FORCED else STALLED, i
            return
    if p.clocked:
        jumps.skip(p, run, min(t + h, run.stop))
    for i in range(p.n):
        new = run.point[i] + h * run.slope[i]
        run.point[i] = new if p.roles[i] == SIGNED else max(new, 0.0)
    run.point[p.size] = min(t + h, run.stop)
    _resume(p, run)


def _resume(p: Problem, run: Run) -> None:
    """From a state that was forced past a singularity, which derivatives cannot follow."""
    if p.differentiated:
        run.status = NO_DERIVATIVE
    else:
        restart(p, run)


def _empty(p: Problem, run: Run, i: int) -> None:
    """What is left is below the resolution of time; it goes where it was going, so that totals are kept."""
    copy(run.probe, run.point, p.size + 1)
    run.probe[i] = 0.0
    p.derivative(run.probe, run.slots, run.answer)
    lasts = run.point[i] / (run.answer[i] - run.slope[i])
    for j in range(p.n):
        gain = lasts * (run.slope[j] - run.answer[j])
        if 0 < gain <= 2 * run.point[i]:
            run.point[j] += gain
    run.point[i] = 0.0


def doubt_underflow(p: Problem, run: Run) -> None:
    """At the end of a run: would the variables that underflowed be growing again, had they been kept?"""
    lost, direction = run.other, run.probe + (p.size + 1)
    any_lost = False
    for i in range(p.n):
        lost[i] = run.underflowed[i] if run.point[i] == 0 else 0.0
        any_lost = any_lost or lost[i] > 0
    if not any_lost:
        return
    fastest = 0.0
    for i in range(p.n):
        if lost[i]:
            fill(direction, 0.0, p.n)
            direction[i] = 1.0
            _slopes_of_few(p, run, direction)
            fastest = max(fastest, abs(run.answer[i]))
    copy(direction, lost, p.n)
    growth = 0.0
    for _ in range(200):
        _slopes_of_few(p, run, direction)
        growth = 0.0
        for i in range(p.n):
            direction[i] = direction[i] + run.answer[i] / (2 * fastest) if lost[i] else 0.0
            growth = max(growth, direction[i])
        for i in range(p.n):
            direction[i] /= growth
    if growth > 1 + 1e-3:
        run.doubts |= REVIVED


def _slopes_of_few(p: Problem, run: Run, direction: Floats) -> None:
    """The derivatives, per head, were a very few people added in these proportions."""
    copy(run.probe, run.point, p.size + 1)
    for i in range(p.n):
        run.probe[i] += FEW * direction[i]
    stepping.set_typical_outflows(p, run)
    p.derivative(run.probe, run.slots, run.answer)
    for i in range(p.n):
        run.answer[i] /= FEW
