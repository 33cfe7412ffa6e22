"""Every real root of a few equations, with proof: exactly for polynomials, else by Krawczyk's test on boxes."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_poly

from sojourn.longrun.algebra import Deadline, OutOfReach, Poly, generators
from sojourn.longrun.balls import Ball, balls
from sojourn.longrun.intervals import Interval, add, intervals, mul, neg
from sojourn.longrun.rewriting import jacobian
from sojourn.longrun.tape import Array, Tape, solve_each
from sojourn.model.expr import Expr

BITS = 400
LARGEST, SMALLEST = 1e30, 1e-100
"""Boxes cover sizes up to the first. A variable that is known to be positive is followed down to the second."""
MOST_UNKNOWNS = 6
MOST_BOXES = 60_000
MOST_RESULTANT_DEGREE = 150


def real_roots(poly: Poly) -> list[Ball]:
    """Of a polynomial in one generator, isolated by FLINT."""
    if poly.is_constant():
        return []
    (k,) = generators(poly)
    weights = {powers[k]: weight for powers, weight in poly.terms()}
    dense = fmpq_poly([weights.get(power, 0) for power in range(max(weights) + 1)])
    return [root.real for root, _ in dense.complex_roots() if root.imag.is_zero()]


def polynomial_candidates(equations: Sequence[Poly], unknowns: Sequence[int]) -> list[tuple[Ball, ...]] | None:
    """Points among which are all the roots, for one unknown or, by resultants, two. None for more."""
    if len(unknowns) == 1:
        return [(root,) for root in real_roots(functools.reduce(lambda a, b: a.gcd(b), equations))]
    if len(unknowns) > 2:
        return None
    a, b = sorted(equations, key=lambda poly: poly.total_degree())[:2]
    if a.total_degree() * b.total_degree() > MOST_RESULTANT_DEGREE:
        return None
    shadows = []
    for other in reversed(unknowns):
        free = [poly for poly in (a, b) if poly.degrees()[other] <= 0]
        shadows.append(free[0] if free else a.resultant(b, other))
    return None if any(x.is_zero() for x in shadows) else list(itertools.product(*map(real_roots, shadows)))


class Boxes:
    """Branch and prune (Krawczyk, 1969; Moore, 1977). A box goes if an equation cannot vanish in it, or a `bound`
    is negative throughout. It is done when the test shows that a slightly larger one holds exactly one root.
    """

    def __init__(self, equations: Sequence[Expr], bounds: Sequence[Expr], names: Sequence[str]) -> None:
        if len(names) > MOST_UNKNOWNS:
            raise OutOfReach(f"{len(names)} unknowns are left once all that is linear is solved for")
        self.n, self.count = len(names), len(equations)
        square = equations[: self.n]
        self._tests, self._square = Tape([*equations, *bounds], names), Tape(square, names)
        self._jacobian = Tape(jacobian(square, names), names)

    def roots(self, low: Array, high: Array, positive: Any, scale: float, deadline: Deadline) -> list[tuple[Ball, ...]]:
        low, high = low[None], high[None]
        found: list[tuple[Ball, ...]] = []
        with np.errstate(all="ignore"):
            while len(low):
                deadline.check()
                if len(low) > MOST_BOXES:
                    raise OutOfReach("the search by intervals needs too many boxes")
                keep = self._possible(low, high) & ~(positive & (high < SMALLEST)).any(axis=1)
                low, high = low[keep], high[keep]
                margin = (high - low) / 16 + 1e-13 * np.maximum(abs(low), abs(high))
                wide = low - margin, high + margin
                image = self._krawczyk(*wide)
                single = ((image[0] > wide[0]) & (image[1] < wide[1])).all(axis=1)
                found += [self._refined(a, b) for a, b in zip(wide[0][single], wide[1][single], strict=True)]
                keep = ~single & ((image[0] <= high) & (image[1] >= low)).all(axis=1)
                low, high = _halved(low[keep], high[keep], scale)
        return found

    def _possible(self, low: Array, high: Array) -> Any:
        keep = np.ones(len(low), bool)
        for k, (least, most) in enumerate(self._tests.run(list(zip(low.T, high.T, strict=True)), intervals)):
            keep &= (most >= 0) & ((least <= 0) | (k >= self.count))
        return keep

    def _krawczyk(self, low: Array, high: Array) -> Interval:
        n, middle = self.n, (low + high) / 2

        def stacked(parts: list[Interval]) -> Interval:
            least, most = (np.stack([np.broadcast_to(x[end], len(low)) for x in parts], axis=1) for end in (0, 1))
            return least, most

        values = stacked(self._square.run(list(zip(middle.T, middle.T, strict=True)), intervals))
        matrix = [
            x.reshape(-1, n, n) for x in stacked(self._jacobian.run(list(zip(low.T, high.T, strict=True)), intervals))
        ]
        unit = np.broadcast_to(np.eye(n), matrix[0].shape)
        inverse = np.nan_to_num(solve_each((matrix[0] + matrix[1]) / 2, unit), posinf=0, neginf=0)
        image: Interval = middle, middle
        rest: Interval = unit, unit
        for k in range(n):
            column = inverse[:, :, k]
            image = add(image, neg(mul((column, column), (values[0][:, k, None], values[1][:, k, None]))))
            row = matrix[0][:, None, k], matrix[1][:, None, k]
            rest = add(rest, neg(mul((column[..., None], column[..., None]), row)))
        offset = add((low, high), (-middle, -middle))
        for k in range(n):
            image = add(image, mul((rest[0][..., k], rest[1][..., k]), (offset[0][:, k, None], offset[1][:, k, None])))
        return image

    def _refined(self, low: Array, high: Array) -> tuple[Ball, ...]:
        """The one root of a box, by Newton's method in high precision."""
        x, n = [arb(value) for value in ((low + high) / 2).tolist()], self.n
        radii = [arb(width) * arb(2) ** (-BITS // 2) for width in (high - low).tolist()]
        for _ in range(60):
            matrix, values = (tape.run(x, balls) for tape in (self._jacobian, self._square))
            step = arb_mat(n, n, matrix).mid().solve(arb_mat(n, 1, values).mid(), nonstop=True).entries()
            x = [(value - change).mid() for value, change in zip(x, step, strict=True)]
            if all(abs(change) < radius for change, radius in zip(step, radii, strict=True)):
                if all(a <= float(value) <= b for a, value, b in zip(low, x, high, strict=True)):
                    return tuple(arb(value, radius) for value, radius in zip(x, radii, strict=True))
                break
        raise OutOfReach("a root could not be refined")


def _halved(low: Array, high: Array, scale: float) -> tuple[Array, Array]:
    """Cut each box across its widest side. Sizes far from `scale` are cut by their exponents."""
    if not len(low):
        return low, high
    far, near = np.maximum(abs(low), abs(high)), np.where(low * high > 0, np.minimum(abs(low), abs(high)), 0)
    widths = (high - low) / far
    if (widths.max(axis=1) < 1e-11).any() or (far.max(axis=1) < 1e-3 * SMALLEST).any():
        raise OutOfReach("a root is multiple, or too close to another")
    # A side that touches 0 is always as wide as its far end, so it is weighed against the box's other sides.
    widths = np.where(near == 0, (high - low) / np.minimum(far.max(axis=1, keepdims=True), scale), widths)
    widths = np.where(far > 8 * np.maximum(near, scale), far, widths)
    rows, side = np.arange(len(low)), widths.argmax(axis=1)
    a, b, far, near = low[rows, side], high[rows, side], far[rows, side], near[rows, side]
    inner = np.where(far > 8 * scale, 4 * scale, far * np.where(far < 1e-6 * scale, far / scale, 0.47))
    size = np.where(near == 0, inner, np.where(far > 4 * near, np.sqrt(far) * np.sqrt(near), 0.53 * far + 0.47 * near))
    cut = np.where(b >= -a, size, -size)
    lows, highs = np.tile(low, (2, 1)), np.tile(high, (2, 1))
    highs[rows, side], lows[rows + len(low), side] = cut, cut
    return lows, highs
