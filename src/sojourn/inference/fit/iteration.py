"""One iteration of many local searches, as kernels: each proposes a step, and then judges it.

Far from an optimum this is Fisher's scoring, damped in proportion to the gradient (Fan and Yuan, Computing 74, 2005).
Close to one, BFGS updates correct the information (Fletcher and Xu, IMA J. Numer. Anal. 7, 1987). A step is the best
of the damped quadratic within a box, which keeps to the ranges. One that leaves a curved ridge is not given up at
once: a few more from where it landed may climb back, as in the watchdog technique (Chamberlain, Powell, Lemaréchal
and Pedersen, Math. Program. Study 16, 1982).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from sojourn.inference.fit.quadratic import Box, dot, maximise_within
from sojourn.jit import Floats, Ints, Library, Struct, duplicate, inline

FAR = 2.0  # the quadratic is not believed beyond this in any direction
LONGEST_STEP = 3.0  # to a corner of the box
MOST_CORRECTIONS = 3
USUAL_DAMPING, MOST_DAMPING = 0.3, 1e8  # times the gradient's length: the most after a good step, and at all
POOR, GOOD = 0.1, 0.6  # shares of the rise that was predicted
STIFFEN, EASE = 4.0, 1 / 3  # factors of the damping after those
STEEP = 1.0  # after a rise above this the damping follows the gradient, which on a ridge would only shake it
NEAR, MOST_OF_GAIN = 0.2, 0.25  # a rise below the first is close to an optimum if it was to be this share of the gain
NOISE = 1e3  # solver tolerances: a rise below this shows only in the gradient
POWELL = 0.2  # the least share of the expected curvature that an update takes as seen
AT_POINT, AT_DETOUR = 1, 2  # where the information is wanted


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
    steps: Ints
    damping: Floats  # what is added to the curvature's diagonal
    pull: Floats  # the length of the gradient before a steep step, or else 0
    trusted: Ints  # 1 if the last step was good
    promised: Floats  # the rise that the quadratic predicted for the last step from the point
    length: Floats  # of that step
    corrections: Ints  # above 0 while the search goes on from a detour: a trial that was lower than its point
    detour: Floats
    detour_value: Floats
    detour_gradient: Floats
    detour_curvature: Floats
    active: Ints
    trial: Floats
    reduced: Floats  # the curvature, with zeros for the parameters that are held
    stale: Ints  # 0, AT_POINT or AT_DETOUR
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


def propose(s: Searches, box: Box, count: int, eigenvalues: Floats, eigenvectors: Floats) -> int:
    """From those of `reduced`, set each gain. The searches that go on stay active and get a trial: this many."""
    n, going, g = s.size, 0, s.work
    for a in range(count):
        k, curvatures, directions = s.active[a], eigenvalues + a * n, eigenvectors + a * n * n
        for i in range(n):
            g[i] = s.gradient[k * n + i] if _free(s, k, i) else 0.0
        pull, gain, least = 0.0, 0.0, 1e-15 * curvatures[n - 1] + 1e-300
        for j in range(n):
            along, pull = 0.0, math.hypot(pull, g[j])
            for i in range(n):
                along += g[i] * directions[i * n + j]
            gain += along * along / (2 * (max(curvatures[j], 0.0) + least) + abs(along) / FAR)
        s.gain[k], trial = gain, s.trial + going * n
        if s.corrections[k]:
            hope = _step(s, box, k, s.detour, s.detour_gradient, s.detour_curvature, trial)
            if not s.detour_value[k] + hope > s.value[k] - s.promised[k]:
                _reject(s, k)
        if not s.corrections[k]:
            s.damping[k] *= pull / s.pull[k] if s.pull[k] else 1.0
            s.pull[k] = pull
            if s.trusted[k]:
                s.damping[k] = min(s.damping[k], USUAL_DAMPING * pull)
            if not (gain > s.enough and s.damping[k] < MOST_DAMPING * pull):
                continue
            s.damping[k] = max(s.damping[k], least - min(curvatures[0], 0.0))
            s.promised[k] = _step(s, box, k, s.points, s.gradient, s.curvature, trial)
            s.length[k] = math.sqrt(dot(box.step, box.step, n) + 1e-20)
        s.active[going] = k
        going += 1
    return going


def _step(s: Searches, box: Box, k: int, points: Floats, gradients: Floats, curvatures: Floats, trial: Floats) -> float:
    """Set the trial of search `k`, and give the rise that the quadratic predicts.

    The box and the damping are about the search's point, so that from a detour it goes back up, not further along.
    """
    n, x, slope, gone = s.size, points + k * s.size, s.work, s.work + s.size
    for i in range(n):
        reach = 0.0 if s.held[k * n + i] else min(FAR, LONGEST_STEP / math.sqrt(n))
        gone[i] = x[i] - s.points[k * n + i]
        slope[i] = gradients[k * n + i] - s.damping[k] * gone[i]
        box.low[i] = min(max(s.low[i] - x[i], -reach - gone[i]), 0.0)
        box.high[i] = max(min(s.high[i] - x[i], reach - gone[i]), 0.0)
    rise = maximise_within(box, slope, curvatures + k * n * n, s.damping[k])
    for i in range(n):
        step = box.step[i]  # rounding must not leave it just short of an end
        trial[i] = s.low[i] if step <= s.low[i] - x[i] else s.high[i] if step >= s.high[i] - x[i] else x[i] + step
    return rise + s.damping[k] * dot(gone, box.step, n)


def _reject(s: Searches, k: int) -> None:
    """A damping that is small beside the curvature along the step would not shorten it."""
    s.corrections[k], s.trusted[k], s.pull[k] = 0, 0, 0.0
    s.damping[k] = max(STIFFEN * s.damping[k], s.promised[k] / s.length[k] ** 2)


def judge(s: Searches, count: int, values: Floats, gradients: Floats, may_update: bool) -> None:
    """Move each search to its trial if that is higher, and set its damping by how well the rise was predicted."""
    n, step, pushed = s.size, s.work, s.work + s.size
    for a in range(count):
        k, new, trial = s.active[a], gradients + a * n, s.trial + a * n
        old, curvature, corrections = s.gradient + k * n, s.curvature + k * n * n, s.corrections[k]
        for i in range(n):
            step[i] = trial[i] - s.points[k * n + i]
        for i in range(n):
            pushed[i] = dot(curvature + i * n, step, n)
        rise = values[a] - s.value[k]
        blurred = abs(rise) < NOISE * s.rtol
        if blurred:
            rise = (dot(step, old, n) + dot(step, new, n)) / 2
        s.stale[a], s.steps[k] = 0, s.steps[k] + 1
        if rise > 0:
            share = rise / s.promised[k]
            s.damping[k] *= EASE if share > GOOD else 1.0 if share > POOR else STIFFEN
            s.trusted[k], s.corrections[k], s.value[k] = int(share > GOOD), 0, values[a]
            s.pull[k] = s.pull[k] if rise > STEEP else 0.0
            near = rise < NEAR and s.promised[k] > MOST_OF_GAIN * s.gain[k] and may_update and not corrections
            s.stale[a] = 0 if near and _update(s, curvature, old, new) else AT_POINT
            duplicate(s.points + k * n, trial, n)
            duplicate(old, new, n)
        elif (
            not blurred
            and corrections < MOST_CORRECTIONS
            and values[a] > (s.detour_value[k] if corrections else -math.inf)
        ):
            s.corrections[k], s.detour_value[k], s.stale[a] = corrections + 1, values[a], AT_DETOUR
            duplicate(s.detour + k * n, trial, n)
            duplicate(s.detour_gradient + k * n, new, n)
        else:
            _reject(s, k)


def _update(s: Searches, curvature: Floats, old: Floats, new: Floats) -> bool:
    """BFGS, damped as by Powell (1978) so that the matrix stays positive. False if that leaves it not finite."""
    n, step, pushed, change = s.size, s.work, s.work + s.size, s.work + 2 * s.size
    for i in range(n):
        change[i] = old[i] - new[i]
    expected, seen = dot(step, pushed, n) + 1e-300, dot(step, change, n)
    share = (1 - POWELL) * expected / (expected - seen) if seen < POWELL * expected else 1.0
    for i in range(n):
        change[i] = share * change[i] + (1 - share) * pushed[i]
    up, down, finite = 1 / math.sqrt(dot(step, change, n)), 1 / math.sqrt(expected), True
    for i in range(n):
        for j in range(n):
            curvature[i * n + j] += (change[i] * up) * (change[j] * up) - (pushed[i] * down) * (pushed[j] * down)
            finite = finite and math.isfinite(curvature[i * n + j])
    return finite


@functools.cache
def kernels() -> tuple[Callable[..., Any], ...]:
    own: list[Callable[..., Any]] = [reduce, propose, judge]
    return tuple(map(Library(own).function, own))
