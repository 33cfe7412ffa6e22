"""The coefficients of the normal forms at points of codimension 2.

The centre manifold and the flow on it are solved for together, order by order, with no change of coordinates
(Kuznetsov, 1999, Numerical normalization techniques for all codim 2 bifurcations of equilibria in ODE's).
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.longrun.bifurcations.dense import DenseFrame
from sojourn.longrun.tape import Array

Powers = tuple[int, ...]
Coefficients = dict[str, float | None]

SIMPLE = 1e-4  # of the next eigenvalue's size: one that counts as critical
ROUNDING = 1e-9  # of a unit vector's entry


class _Expansion:
    """The dynamics about an equilibrium, to some order."""

    def __init__(self, frame: DenseFrame, point: Array, order: int) -> None:
        self._linear, self._order, self._infected = frame.system.linear, order, frame.system.infected
        self._local = self._linear.at(point, frame.level)
        self.matrix, self.unit = self._local.matrix, np.eye(len(self._local.matrix))

    def length(self, step: Any) -> float:
        """Over the compartments, with the sign that makes the infected rise, or else the largest entry positive."""
        shown = (self._local.lift @ step)[: self._linear.compartments]
        size, rise = float(np.linalg.norm(shown)), shown.real[self._infected].sum()
        return math.copysign(size, rise if abs(rise) > ROUNDING * size else shown.real[abs(shown).argmax()])

    def has_zeros(self, count: int) -> bool:
        """Whether so many eigenvalues, and no more, are 0."""
        sizes = np.sort(abs(np.linalg.eigvals(self.matrix)))
        return not self._linear.false_zeros and (len(sizes) == count or sizes[count - 1] < SIMPLE * sizes[count])

    def null_vectors(self, value: complex) -> tuple[Any, Any]:
        """The right one, of length 1, and the left one."""
        left, _, right = np.linalg.svd(self.matrix - value * self.unit)
        return right[-1].conj() / self.length(right[-1].conj()), left[:, -1].conj()

    def solve(self, shift: complex, side: Any) -> Any:
        return self._linear.solve(self._local, shift, side)

    def form(self, *steps: Any) -> Any:
        """The derivative along each step in turn, by polarisation."""
        sizes, n = [float(np.linalg.norm(x)) for x in steps], len(steps)
        if not all(sizes):
            return 0 * steps[0]
        units, found = np.array(steps) / np.array(sizes)[:, None], 0
        for signs in itertools.product((1, -1), repeat=n - 1):
            along = self._linear.higher_derivatives(self._local, np.array([1, *signs]) @ units, self._order)
            found += math.prod(signs) * along[n - 2]
        return found * math.prod(sizes) / (2 ** (n - 1) * math.factorial(n))

    def term(self, manifold: Mapping[Powers, Any], powers: Powers) -> Any:
        """The coefficient of a monomial in the nonlinear part of the dynamics, on a manifold known to lower order."""
        return sum(
            self.form(*(manifold[x] for x in parts)) / math.prod(map(math.factorial, Counter(parts).values()))
            for parts in _partitions(powers, [*manifold])
        )


def _partitions(powers: Powers, parts: Sequence[Powers]) -> Iterator[tuple[Powers, ...]]:
    for count in range(2, sum(powers) + 1):
        for chosen in itertools.combinations_with_replacement(parts, count):
            if tuple(map(sum, zip(*chosen, strict=True))) == powers:
                yield chosen


def _bordered(matrix: Any, column: Any, row: Any, side: Any) -> Any:
    """For a singular matrix: the solution at right angles to `row`, once `column` has taken up what has none."""
    whole = np.block([[matrix, column[:, None]], [row[None], np.zeros((1, 1))]])
    return np.linalg.solve(whole, np.append(side, 0))[:-1]


def _cubic(near: _Expansion) -> list[float]:
    """x' = c x^3."""
    if not near.has_zeros(1):
        return [math.nan]
    q, p = near.null_vectors(0)
    manifold: dict[Powers, Any] = {(1,): q}
    manifold[2,] = _bordered(near.matrix, q, p, -near.term(manifold, (2,)))
    return [(p @ near.term(manifold, (3,)) / (p @ q)).real]


def _bogdanov_takens(near: _Expansion) -> list[float]:
    """x' = y, y' = a x^2 + b x y."""
    if not near.has_zeros(2):
        return [math.nan, math.nan]
    q0, p1 = near.null_vectors(0)
    q1 = _bordered(near.matrix, p1, q0, q0)
    p1 = p1 / (p1 @ q1)
    p0 = _bordered(near.matrix.T, q0, q1, p1)
    square = near.form(q0, q0)
    return [(p1 @ square).real / 2, (p0 @ square + p1 @ near.form(q0, q1)).real]


def _bautin(near: _Expansion) -> list[float]:
    """z' = i w z + c1 z |z|^2 + c2 z |z|^4, with l2 = Re c2 / w."""
    values = np.linalg.eigvals(near.matrix)
    frequency = min(values[values.imag > 0], key=lambda x: abs(x.real) / x.imag, default=math.nan).imag
    if not frequency > 0:
        return [math.nan]
    q, p = near.null_vectors(1j * frequency)
    p, c1 = p / (p @ q), 0j
    manifold: dict[Powers, Any] = {(1, 0): q, (0, 1): q.conj()}
    for j, k in ((2, 0), (1, 1), (3, 0), (2, 1), (3, 1), (2, 2)):
        side = near.term(manifold, (j, k))
        if (j, k) == (2, 1):  # the resonant term
            c1, found = p @ side, _bordered(near.matrix - 1j * frequency * near.unit, q, p, -side)
        else:
            carried = ((j - 1) * c1 + (k - 1) * c1.conjugate()) * manifold.get((j - 1, k - 1), 0)
            found = near.solve(1j * frequency * (j - k), carried - side)
        manifold[k, j], manifold[j, k] = found.conj(), found
    return [(p @ near.term(manifold, (3, 2))).real / frequency]


_FORMS: dict[str, tuple[Callable[[_Expansion], list[float]], int, tuple[str, ...]]] = {
    "cusp": (_cubic, 3, ("c",)),
    "degenerate-transcritical": (_cubic, 3, ("c",)),
    "bogdanov-takens": (_bogdanov_takens, 2, ("a", "b")),
    "bautin": (_bautin, 5, ("l2",)),
}


def normal_form(kind: str, frame: DenseFrame, point: Array) -> Coefficients | None:
    """A coefficient is None where a rate lacks the derivatives, or more eigenvalues are 0 than the kind has."""
    if kind not in _FORMS:
        return None
    method, order, keys = _FORMS[kind]
    try:
        values = method(_Expansion(frame, point, order))
    except np.linalg.LinAlgError:
        return dict.fromkeys(keys)
    return {key: float(x) if math.isfinite(x) else None for key, x in zip(keys, values, strict=True)}
