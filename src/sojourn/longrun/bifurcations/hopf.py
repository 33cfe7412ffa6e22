"""Whether the cycle that is born at a Hopf point attracts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

CANCELLED = 1e-11  # of its terms: a coefficient below this is 0 but for rounding


def first_lyapunov(
    frequency: float, q: Any, p: Any, along: Callable[[Any], Sequence[Any]], solve: Callable[[complex, Any], Any]
) -> float:
    """Kuznetsov's formula (Elements of Applied Bifurcation Theory, 5.4). Negative is supercritical.

    `q` and `p` are the right and left eigenvectors, `along` gives the second and third derivatives along a complex
    step, and `solve` inverts the Jacobian less a multiple of the identity.
    """

    def square(u: Any, v: Any) -> Any:
        scale = np.linalg.norm(v) / np.linalg.norm(u)
        return (along(u + v / scale)[0] - along(u - v / scale)[0]) * scale / 4 if scale else 0 * u

    cubes = [along(step)[1] for step in (q + q.conj(), q - q.conj(), q.conj())]
    mean, double = square(q, q.conj()), square(q, q)
    if not np.isfinite(mean).all():
        return np.nan
    mean, double = solve(0, mean), -solve(2j * frequency, double)
    terms = np.array([(cubes[0] - cubes[1] - 2 * cubes[2]) / 6, -2 * square(q, mean), square(q.conj(), double)])
    terms = terms @ (p / (p @ q))
    value = terms.sum().real
    return 0.0 if abs(value) <= CANCELLED * abs(terms).sum() else float(value / (2 * frequency))
