"""One iteration of many local searches, as kernels: each proposes a step, and then judges it.

Far from an optimum this is Fisher's scoring, damped in proportion to the gradient (Fan and Yuan, Computing 74, 2005).
Close to one, BFGS updates correct the information (Fletcher and Xu, IMA J. Numer. Anal. 7, 1987). A parameter at an
end of its range is held there while the gradient points out of it.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from sojourn.jit import Floats, Ints, Library, Struct, duplicate, inline

LONGEST_STEP = 2.0  # in any coordinate
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.3, 1e-12, 1e8
POOR, GOOD = 0.1, 0.6  # shares of the rise that was predicted
STIFFEN, EASE = 4.0, 0.15  # factors of the damping after those
NEAR = 0.2  # a rise below this is close to an optimum
NOISE = 1e3  # solver tolerances: a rise below this shows only in the gradient
POWELL = 0.2  # the least share of the expected curvature that an update takes as seen


class Searches(Struct):
    """The first arrays are by search, and those from `trial` on by `active` search."""

    size: int
    low: Floats
    high: Floats
    enough: float  # a search ends when less is left to gain
    rtol: float
    held: Ints
    points: Floats
    value: Floats
    gradient: Floats
    curvature: Floats
    gain: Floats
    damping: Floats
    active: Ints
    trial: Floats
    reduced: Floats  # the curvature, with zeros for the parameters that are held
    stale: Ints  # 1 where the curvature is to be replaced by the information
    work: Floats  # three vectors


@inline
def _free(s: Searches, k: int, i: int) -> bool:
    x, g = s.points[k * s.size + i], s.gradient[k * s.size + i]
    return not (s.held[k * s.size + i] or (x <= s.low[i] and g < 0) or (x >= s.high[i] and g > 0))


def reduce(s: Searches, count: int) -> None:
    n = s.size
    for a in range(count):
        k = s.active[a]
        for i in range(n):
            for j in range(n):
                free = _free(s, k, i) and _free(s, k, j)
                s.reduced[(a * n + i) * n + j] = s.curvature[(k * n + i) * n + j] if free else 0.0


def propose(s: Searches, count: int, eigenvalues: Floats, eigenvectors: Floats) -> int:
    """From those of `reduced`, set each gain. The searches that go on stay active and get a trial: this many."""
    n, going, g, step = s.size, 0, s.work, s.work + s.size
    for a in range(count):
        k, curvatures, directions = s.active[a], eigenvalues + a * n, eigenvectors + a * n * n
        pull, gain, longest = 0.0, 0.0, LONGEST_STEP
        for i in range(n):
            g[i], step[i] = s.gradient[k * n + i] if _free(s, k, i) else 0.0, 0.0
            pull = math.hypot(pull, g[i])
        for j in range(n):
            curvature, along = max(curvatures[j], 0.0) + 1e-15 * curvatures[n - 1] + 1e-300, 0.0
            for i in range(n):
                along += g[i] * directions[i * n + j]
            gain += along * along / (2 * curvature + abs(along) / LONGEST_STEP)
            for i in range(n):
                step[i] += directions[i * n + j] * (along / (curvature + s.damping[k] * pull))
        s.gain[k] = gain
        if gain > s.enough and s.damping[k] < MOST_DAMPING:
            for i in range(n):
                step[i] = step[i] if _free(s, k, i) else 0.0
                longest = max(longest, abs(step[i]))
            for i in range(n):
                moved = s.points[k * n + i] + step[i] * (LONGEST_STEP / longest)
                s.trial[going * n + i] = min(max(moved, s.low[i]), s.high[i])
            s.active[going] = k
            going += 1
    return going


def judge(s: Searches, count: int, values: Floats, gradients: Floats, may_update: bool) -> None:
    """Move each search to its trial if that is higher, and set its damping by how well the rise was predicted."""
    n, step, pushed = s.size, s.work, s.work + s.size
    for a in range(count):
        k, new = s.active[a], gradients + a * n
        old, curvature = s.gradient + k * n, s.curvature + k * n * n
        for i in range(n):
            step[i] = s.trial[a * n + i] - s.points[k * n + i]
        for i in range(n):
            pushed[i] = _dot(curvature + i * n, step, n)
        rise = values[a] - s.value[k]
        if abs(rise) < NOISE * s.rtol:
            rise = (_dot(step, old, n) + _dot(step, new, n)) / 2
        s.stale[a] = 0
        if not rise > 0:
            s.damping[k] = max(STIFFEN * s.damping[k], 2 / math.sqrt(_dot(step, step, n) + 1e-20))
            continue
        share = rise / (_dot(step, old, n) - _dot(step, pushed, n) / 2)
        s.damping[k] = max(s.damping[k] * (EASE if share > GOOD else 1.0 if share > POOR else STIFFEN), LEAST_DAMPING)
        s.stale[a] = int(not (rise < NEAR and may_update and _update(s, curvature, old, new)))
        s.value[k] = values[a]
        duplicate(s.points + k * n, s.trial + a * n, n)
        duplicate(old, new, n)


def _dot(x: Floats, y: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


def _update(s: Searches, curvature: Floats, old: Floats, new: Floats) -> bool:
    """BFGS, damped as by Powell (1978) so that the matrix stays positive. False if that leaves it not finite."""
    n, step, pushed, change = s.size, s.work, s.work + s.size, s.work + 2 * s.size
    for i in range(n):
        change[i] = old[i] - new[i]
    expected, seen = _dot(step, pushed, n) + 1e-300, _dot(step, change, n)
    share = (1 - POWELL) * expected / (expected - seen) if seen < POWELL * expected else 1.0
    for i in range(n):
        change[i] = share * change[i] + (1 - share) * pushed[i]
    up, down, finite = 1 / math.sqrt(_dot(step, change, n)), 1 / math.sqrt(expected), True
    for i in range(n):
        for j in range(n):
            curvature[i * n + j] += (change[i] * up) * (change[j] * up) - (pushed[i] * down) * (pushed[j] * down)
            finite = finite and math.isfinite(curvature[i * n + j])
    return finite


@functools.cache
def kernels() -> tuple[Callable[..., Any], ...]:
    own: list[Callable[..., Any]] = [reduce, propose, judge]
    return tuple(map(Library(own).function, own))
