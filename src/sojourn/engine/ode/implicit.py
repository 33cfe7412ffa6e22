"""One step of Radau IIA collocation, for stiff runs and for those with `after` clocks.

Newton's method uses the exact Jacobian, in units of each variable's tolerance, so that a compartment of 1e-30
counts as much as a large one. The error is the collocation polynomial's defect, damped
as in Hairer and Wanner (IV.8). It is measured inside the step too, which holds the dense output to the tolerance.
"""

import math

from sojourn.engine.ode.clocks import stepping
from sojourn.engine.ode.collocation import (
    BACK_IM,
    BACK_RE,
    DENSE,
    FORWARD_IM,
    FORWARD_RE,
    NODES,
    SHIFT_IM,
    SHIFT_RE,
    SLOPES,
    STAGES,
    SYSTEMS,
    VALUES,
    combine,
)
from sojourn.engine.ode.linear import factorise, substitute
from sojourn.engine.ode.state import DEGREE, LOOSE, NO_MEMORY, STIFF, Newton, Problem, Run, copy, fill, horizon, weight
from sojourn.jit import Floats, address, inline, view, words_of
from sojourn.jit.arena import take
from sojourn.system.ode.kinds import SIGNED

MOST_ITERATIONS = 12
SLACK = 4.0  # the estimate is some ten times the error of the dense output, and far above that of the step
_NEWTON_WORDS = words_of(Newton)


def _allocate(p: Problem, run: Run) -> bool:
    arena = run.arena
    newton = view(Newton, take(arena, _NEWTON_WORDS))
    if not arena.failed:
        newton.changes = take(arena, STAGES * p.n)
        newton.slopes = take(arena, (STAGES + 1) * 2 * p.size)
        newton.units = take(arena, p.n)
        newton.vectors = take(arena, SYSTEMS * 2 * p.n)
        newton.matrices = take(arena, SYSTEMS * 2 * p.pattern.count)
    run.newton = view(Newton, 0) if arena.failed else newton
    return not arena.failed


@inline
def _changes(run: Run, i: int) -> Floats:
    return run.newton.changes + STAGES * i


@inline
def _slopes(p: Problem, run: Run, stage: int) -> Floats:
    return run.newton.slopes + stage * 2 * p.size


@inline
def _vector(p: Problem, run: Run, system: int) -> Floats:
    return run.newton.vectors + system * 2 * p.n


@inline
def _matrix(p: Problem, run: Run, system: int) -> Floats:
    return run.newton.matrices + system * 2 * p.pattern.count


def attempt(p: Problem, run: Run) -> bool:
    """Try a step of `run.h`, and set the size of the next try. If it is good, it is left in `run.end`."""
    if not address(p.pattern):
        run.status = STIFF
        return False
    if not address(run.newton) and not _allocate(p, run):
        run.status = NO_MEMORY
        return False
    t, stop = run.point[p.size], horizon(p, run)
    stop = stepping.limit(p, run, stop) if p.clocked else stop
    end = stop if t + 1.01 * run.h >= stop else t + run.h
    h = end - t
    _factorise(p, run, h)
    if p.clocked:
        stepping.begin_step(p, run, end)
    iterations = _newton(p, run, end)
    error = _error(p, run, h) if iterations else math.inf
    factor = 0.9 * error ** (-1 / (STAGES + 1)) if iterations else 0.3
    factor = min(factor, 1.0 if iterations > 8 else 5.0) if factor > 0.1 else 0.1
    run.h = min(max(h * factor, run.h if end == stop and error <= 1 else 0.0), p.longest_step)
    if not error <= 1:
        return False
    for i in range(p.n):
        z = _changes(run, i)
        run.end[i] = run.point[i] + z[STAGES - 1]
        for k in range(DEGREE):
            run.dense[k * p.size + i] = combine(view(Floats, DENSE) + STAGES * k, z)
    run.end[p.size] = end
    if p.clocked:
        stepping.end_step(p, run)
    for i in range(p.n):
        if p.roles[i] == SIGNED and min(run.point[i], run.end[i]) < 0 < max(run.point[i], run.end[i]):
            run.loose[i] = max(run.loose[i], LOOSE)
    p.derivative(run.end, run.slots, run.end_slope)
    p.watch(run.end, run.slots, run.end_watch)
    return True


def _factorise(p: Problem, run: Run, h: float) -> None:
    n, pattern, units, direction = p.n, p.pattern, run.newton.units, run.probe + (p.size + 1)
    for i in range(n):
        units[i] = weight(p, run, i, h * run.slope[i])
    jacobian = _matrix(p, run, 0)
    fill(jacobian, 0.0, pattern.count)
    for colour in range(pattern.colours):
        copy(run.probe, run.point, p.size + 1)
        for j in range(n):
            direction[j] = pattern.colour_of[j] == colour
        p.within_pattern(run.probe, run.slots, run.answer)
        differenced = False
        for k in range(pattern.colour_starts[colour], pattern.colour_starts[colour + 1]):
            i, place = pattern.entries[2 * k], pattern.entries[2 * k + 1]
            change = run.answer[i] * units[pattern.columns[place]]
            if not math.isfinite(change):
                # At a singular rate, such as the root of an empty compartment, a secant serves Newton better.
                if not differenced:
                    for j in range(n):
                        run.probe[j] += direction[j] * units[j]
                    p.derivative(run.probe, run.slots, run.other)
                change, differenced = run.other[i] - run.slope[i], True
            entry = -h * change / units[i]
            jacobian[place] = entry if math.isfinite(entry) else 0.0
    for system in range(SYSTEMS - 1, -1, -1):
        matrix = _matrix(p, run, system)
        copy(matrix, jacobian, pattern.count)
        fill(matrix + pattern.count, 0.0, pattern.count)
        for row in range(n):
            matrix[pattern.diagonals[row]] += SHIFT_RE[system]
            matrix[pattern.count + pattern.diagonals[row]] = SHIFT_IM[system]
        factorise(pattern, matrix, n, _vector(p, run, 0))


def _evaluate(p: Problem, run: Run, stage: int, end: float) -> None:
    """The derivative at a node of the collocation polynomial."""
    t = run.point[p.size]
    for i in range(p.n):
        z = _changes(run, i)
        run.probe[i] = run.point[i] + (
            z[stage] if stage < STAGES else combine(view(Floats, VALUES) + STAGES * stage, z)
        )
    run.probe[p.size] = end if stage == STAGES - 1 else t + NODES[stage] * (end - t)
    if p.clocked:
        stepping.evaluate(p, run, stage, _slopes(p, run, stage))
    else:
        p.derivative(run.probe, run.slots, _slopes(p, run, stage))


def _newton(p: Problem, run: Run, end: float) -> int:
    """Solve the collocation equations. The answer is the number of iterations, or 0 if they do not converge."""
    n, h, units = p.n, end - run.point[p.size], run.newton.units
    fill(_changes(run, 0), 0.0, STAGES * n)
    previous = math.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        fill(_vector(p, run, 0), 0.0, 2 * SYSTEMS * n)
        for stage in range(STAGES):
            _evaluate(p, run, stage, end)
            for i in range(n):
                slope = combine(view(Floats, SLOPES) + STAGES * stage, _changes(run, i))
                residual = (h * _slopes(p, run, stage)[i] - slope) / units[i]
                for system in range(SYSTEMS):
                    _vector(p, run, system)[i] += FORWARD_RE[system * STAGES + stage] * residual
                    _vector(p, run, system)[n + i] += FORWARD_IM[system * STAGES + stage] * residual
        for system in range(SYSTEMS):
            substitute(p.pattern, _matrix(p, run, system), n, _vector(p, run, system))
        norm = stepping.iterated(p, run) if p.clocked else 0.0
        for i in range(n):
            z, largest = _changes(run, i), 0.0
            for stage in range(STAGES):
                change = 0.0
                for system in range(SYSTEMS):
                    x = _vector(p, run, system)
                    change += BACK_RE[stage * SYSTEMS + system] * x[i] - BACK_IM[stage * SYSTEMS + system] * x[n + i]
                z[stage] += change * units[i]
                largest += abs(change)
            norm += largest * units[i] / weight(p, run, i, run.point[i] + z[STAGES - 1])
        if norm < 1e-2 + 1e-14 * n / p.rtol:
            return iteration
        if not norm < (previous if iteration > 3 else math.inf):
            return 0
        previous = norm
    return 0


def _error(p: Problem, run: Run, h: float) -> float:
    n, units, x = p.n, run.newton.units, _vector(p, run, 0)
    _evaluate(p, run, STAGES, run.point[p.size] + h)
    worst = stepping.error(p, run) if p.clocked else 0.0
    for place in range(STAGES, STAGES + 2):
        slope = _slopes(p, run, STAGES) if place == STAGES else run.slope
        for i in range(n):
            x[i] = (h * slope[i] - combine(view(Floats, SLOPES) + STAGES * place, _changes(run, i))) / units[i]
            x[n + i] = 0.0
        substitute(p.pattern, _matrix(p, run, 0), n, x)
        for i in range(n):
            error = abs(x[i]) * units[i] / weight(p, run, i, run.point[i] + _changes(run, i)[STAGES - 1])
            if math.isnan(error):
                return math.inf
            worst = max(worst, error / SLACK)
    return worst
