"""The maximum of a concave quadratic within a box, as a kernel.

This is the primal active-set method (Nocedal and Wright, Numerical Optimization, 2006, section 16.5).
"""

import math

import numpy as np

from sojourn.jit import Floats, Ints, Struct

MOST_CHANGES = 3  # of the active set, for each coordinate. Each one gains, so to stop early is safe


class Box(Struct):
    """It holds 0. `step` is the answer, and the arrays after it are room to work in."""

    size: int
    low: Floats
    high: Floats
    step: Floats
    fixed: Ints
    free: Ints  # the coordinates that are not fixed
    move: Floats  # of those
    factor: Floats


def box_of(size: int) -> Box:
    vectors = {key: np.empty(size) for key in ("low", "high", "step", "move")}
    flags = {key: np.empty(size, np.int64) for key in ("fixed", "free")}
    return Box(size=size, factor=np.empty((size, size)), **vectors, **flags)


def dot(x: Floats, y: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


def maximise_within(box: Box, gradient: Floats, curvature: Floats, shift: float) -> float:
    """With `shift` added to the diagonal of the curvature. The result is the rise without it."""
    n, step = box.size, box.step
    for i in range(n):
        step[i] = 0.0
        box.fixed[i] = int((box.low[i] >= 0 and gradient[i] <= 0) or (box.high[i] <= 0 and gradient[i] >= 0))
    for _ in range(MOST_CHANGES * n):
        count = 0
        for i in range(n):
            if not box.fixed[i]:
                box.free[count], box.move[count] = i, _slope(box, gradient, curvature, shift, i)
                count += 1
        _solve(box, curvature, shift, count)
        if _advance(box, count):
            continue
        released, steepest = -1, 0.0
        for i in range(n):
            if box.fixed[i] and box.low[i] < box.high[i]:
                inward = _slope(box, gradient, curvature, shift, i) * (1.0 if step[i] <= box.low[i] else -1.0)
                if inward > steepest:
                    released, steepest = i, inward
        if released < 0:
            break
        box.fixed[released] = 0
    rise = 0.0
    for i in range(n):
        rise += step[i] * (gradient[i] - dot(curvature + i * n, step, n) / 2)
    return rise


def _slope(box: Box, gradient: Floats, curvature: Floats, shift: float, i: int) -> float:
    return gradient[i] - dot(curvature + i * box.size, box.step, box.size) - shift * box.step[i]


def _solve(box: Box, curvature: Floats, shift: float, count: int) -> None:
    """From the slopes in `move` to Newton's step, by Cholesky's factor."""
    n, move = box.size, box.move
    for a in range(count):
        row, given = box.factor + a * n, curvature + box.free[a] * n
        for b in range(a):
            row[b] = (given[box.free[b]] - dot(row, box.factor + b * n, b)) / box.factor[b * n + b]
        row[a] = math.sqrt(abs(given[box.free[a]] - dot(row, row, a)) + shift)  # rounding may take it below 0
        move[a] = (move[a] - dot(row, move, a)) / row[a]
    for back in range(count):
        a = count - 1 - back
        move[a] /= box.factor[a * n + a]
        for b in range(a):
            move[b] -= box.factor[a * n + b] * move[a]


def _advance(box: Box, count: int) -> bool:
    """Take as much of `move` as the box allows. True if a coordinate met a side, where it is now fixed."""
    share, blocked, side = 1.0, -1, 0.0
    for a in range(count):
        i = box.free[a]
        end = box.high[i] if box.move[a] > 0 else box.low[i]
        if abs(end - box.step[i]) < share * abs(box.move[a]):
            share, blocked, side = abs((end - box.step[i]) / box.move[a]), i, end
    for a in range(count):
        box.step[box.free[a]] += share * box.move[a]
    if blocked >= 0:
        box.step[blocked], box.fixed[blocked] = side, 1
    return blocked >= 0
