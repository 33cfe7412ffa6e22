"""A compartment's kernels as piecewise polynomials of age, each good to a relative tolerance.

Pieces shrink towards a singular end of the support. Where they can shrink no further, or next to nobody leaves, a
*flat* piece lets exactly the right share leave at a constant rate.
"""

import math

from sojourn.engine.distributions import kernels
from sojourn.engine.distributions.fields import ATOM_AGE, ATOM_COUNT, ATOM_SHARE, ATOM_SIZE, BODY, HIGH, LOW, MEAN
from sojourn.engine.ode.clocks.polynomials import (
    CHEBYSHEV,
    GAUSS,
    GAUSS_WEIGHTS,
    POINTS,
    POWERS,
    TERMS,
    TRANSFORM,
    apply,
    series,
)
from sojourn.engine.ode.clocks.store import Pool, append, last_not_above, reserve, row
from sojourn.engine.ode.state import copy, fill
from sojourn.jit import Floats, inline, stack, view

# A piece holds these, then for each kernel its series, its moments over all younger ages, and its largest value on
# this piece, and on it or any later one.
BEGIN, END, EDGE, KERNELS = range(4)
MOMENTS = TERMS
BOUND, LATER_BOUND, KERNEL_SIZE = range(TERMS + POWERS, TERMS + POWERS + 3)
# What happens at the end of a piece: nothing, a jump too small to matter, a flat piece's edge, or a true break.
SMOOTH, SLIGHT, FLAT, BREAK = 0.0, 1.0, 2.0, 3.0
# An atom holds its age, then the share that leaves by each clock.

NOBODY = 1e-70  # as a share of those left
ALL_GONE = 1e-290
MOST_PIECES = 200_000
LARGEST_RATIO = 1000.0  # between a kernel's values on one piece


@inline
def kernel_of(piece: Floats, kernel: int) -> Floats:
    return piece + (KERNELS + kernel * KERNEL_SIZE)


@inline
def value_in(piece: Floats, kernel: int, age: float) -> float:
    return series(kernel_of(piece, kernel), (2 * age - piece[BEGIN] - piece[END]) / (piece[END] - piece[BEGIN]))


def value_near(pool: Pool, kernel: int, age: float, nudge: float) -> float:
    """A kernel's value on the piece that holds `age + nudge`, so that each side of a jump can be had."""
    piece = row(pool.pieces, max(last_not_above(pool.pieces, age + nudge), 0))
    if age + nudge >= piece[END]:
        return 0.0
    # Where a density is singular the survival falls visibly within a nudge, so it is followed a little past the end.
    last = piece[END] + (0.02 * (piece[END] - piece[BEGIN]) if kernel == pool.clocks else 0.0)
    return max(value_in(piece, kernel, min(max(age, piece[BEGIN]), last)), 0.0)


def add_moments(piece: Floats, kernel: int, age: float, moments: Floats) -> None:
    """Add the integrals of the kernel times each power of age, from the piece's start to `age`."""
    width = age - piece[BEGIN]
    for g in range(POINTS):
        x = piece[BEGIN] + GAUSS[g] * width
        term = GAUSS_WEIGHTS[g] * width * value_in(piece, kernel, x)
        for power in range(POWERS):
            moments[power] += term
            term *= x


def _exact(pool: Pool, slots: Floats, kernel: int, age: float) -> float:
    logarithm = 0.0
    for j in range(pool.clocks):
        block = slots + pool.blocks[j]
        logarithm += kernels.log_density(block, age) if j == kernel else kernels.log_survival(block, age)
    return math.exp(logarithm)


def _fits(pool: Pool, slots: Floats, piece: Floats, tolerance: float) -> bool:
    begin, end = piece[BEGIN], piece[END]
    values = stack(Floats, TERMS)
    for kernel in range(pool.clocks, -1, -1):
        first, last = _exact(pool, slots, kernel, begin), _exact(pool, slots, kernel, math.nextafter(end, 0.0))
        least, most = min(first, last), max(first, last)
        if not most <= LARGEST_RATIO * least + ALL_GONE * 1e-10 or most == math.inf:
            return False
        for g in range(TERMS):
            values[g] = _exact(pool, slots, kernel, begin + (end - begin) * (CHEBYSHEV[g] + 1) / 2)
            least, most = min(least, values[g]), max(most, values[g])
        c = kernel_of(piece, kernel)
        apply(view(Floats, TRANSFORM), TERMS, values, c)
        c[BOUND] = 2 * most
        error = max(abs(series(c, -1.0) - first), abs(series(c, 1.0) - last), abs(c[TERMS - 1]) / 8)
        rounding = 1e-14 * most * (1 + end / (end - begin))
        if not error <= tolerance * least + rounding + ALL_GONE * 1e-10:
            return False
    return True


def _fall(pool: Pool, slots: Floats, clock: int, piece: Floats) -> float:
    """The integral of a clock's hazard over a piece."""
    block = slots + pool.blocks[clock]
    end = piece[END] if block[ATOM_COUNT] == 0 else math.nextafter(piece[END], 0.0)
    return min(kernels.log_survival(block, piece[BEGIN]) - kernels.log_survival(block, end), 1e3)


def _flatten(pool: Pool, slots: Floats, piece: Floats, fall: float) -> None:
    fill(piece + KERNELS, 0.0, (pool.clocks + 1) * KERNEL_SIZE)
    left = _exact(pool, slots, pool.clocks, piece[BEGIN])
    leaving = -left * math.expm1(-fall)
    for j in range(pool.clocks):
        c = kernel_of(piece, j)
        c[0] = c[BOUND] = leaving / (piece[END] - piece[BEGIN]) * _fall(pool, slots, j, piece) / fall if fall else 0.0
    c = kernel_of(piece, pool.clocks)
    c[0], c[1], c[BOUND] = left - leaving / 2, -leaving / 2, left


def _next_break(pool: Pool, slots: Floats, age: float) -> float:
    found = math.inf
    for j in range(pool.clocks):
        block = slots + pool.blocks[j]
        found = min(found, block[LOW] if block[LOW] > age else block[HIGH])
    following = last_not_above(pool.atoms, age) + 1
    return min(found, row(pool.atoms, following)[0]) if following < pool.atoms.count else found


def _list_atoms(pool: Pool, slots: Floats) -> bool:
    """Where two clocks run out together, the flow that is written first takes the people."""
    age = -1.0
    while True:
        previous, age = age, math.inf
        for j in range(pool.clocks):
            block = slots + pool.blocks[j]
            for k in range(int(block[ATOM_COUNT])):
                if block[BODY + ATOM_SIZE * k + ATOM_AGE] > previous:
                    age = min(age, block[BODY + ATOM_SIZE * k + ATOM_AGE])
                    break
        if age == math.inf:
            return True
        if not reserve(pool.atoms, 1):
            return False
        atom = append(pool.atoms)
        atom[0] = age
        for j in range(pool.clocks):
            atom[1 + j] = _atom_share(slots + pool.blocks[j], age)
            for other in range(pool.clocks):
                block = slots + pool.blocks[other]
                if other != j:
                    atom[1 + j] *= kernels.survival(block, age) + (_atom_share(block, age) if other > j else 0.0)


def _atom_share(block: Floats, age: float) -> float:
    for k in range(int(block[ATOM_COUNT])):
        if block[BODY + ATOM_SIZE * k + ATOM_AGE] == age:
            return block[BODY + ATOM_SIZE * k + ATOM_SHARE]
    return 0.0


def tabulate(pool: Pool, slots: Floats, until: float, rtol: float) -> bool:
    """Fill `pool.pieces` and `pool.atoms` for ages up to `until`. The answer is false if they take too much room."""
    pool.pieces.count, pool.atoms.count, pool.longest = 0, 0, math.inf
    if not _list_atoms(pool, slots):
        return False
    until = until if until > 0 else 1.0
    scale = until
    for j in range(pool.clocks):
        scale = min(scale, (slots + pool.blocks[j])[MEAN])
        pool.longest = min(pool.longest, (slots + pool.blocks[j])[HIGH])
    pool.instant = 0.3 * math.sqrt(rtol) * scale  # the error goes as its square
    narrowest, tolerance = max(rtol * scale, min(1e-11 * until, 1e-6 * scale)), max(rtol / 4, 1e-11)
    age, width = 0.0, scale
    while age <= 1.001 * until and (age == 0 or _exact(pool, slots, pool.clocks, age) > ALL_GONE):
        if pool.pieces.count == MOST_PIECES or not reserve(pool.pieces, 1):
            return False
        piece, limit = append(pool.pieces), _next_break(pool, slots, age)
        piece[BEGIN] = age
        while True:
            piece[END] = limit if age + 1.2 * width >= limit else age + width
            width, fall = piece[END] - age, 0.0
            for j in range(pool.clocks):
                fall += _fall(pool, slots, j, piece)
            if not fall < NOBODY and _fits(pool, slots, piece, tolerance):
                piece[EDGE] = SMOOTH
                break
            if fall < NOBODY or width <= narrowest:
                _flatten(pool, slots, piece, fall)
                piece[EDGE] = SLIGHT if fall < NOBODY else FLAT
                if pool.pieces.count > 1:
                    (piece + -pool.pieces.width)[EDGE] = max((piece + -pool.pieces.width)[EDGE], piece[EDGE])
                break
            width *= 0.6
        age, width = piece[END], 2 * width
        if age == limit:
            piece[EDGE], width = BREAK, scale
    _accumulate(pool)
    return True


def _accumulate(pool: Pool) -> None:
    pieces = pool.pieces
    for kernel in range(pool.clocks + 1):
        fill(kernel_of(row(pieces, 0), kernel) + MOMENTS, 0.0, POWERS)
        for k in range(1, pieces.count):
            before, moments = row(pieces, k - 1), kernel_of(row(pieces, k), kernel) + MOMENTS
            copy(moments, kernel_of(before, kernel) + MOMENTS, POWERS)
            add_moments(before, kernel, before[END], moments)
        bound = 0.0
        for k in range(pieces.count - 1, -1, -1):
            c = kernel_of(row(pieces, k), kernel)
            c[LATER_BOUND] = bound = max(c[BOUND], bound)
