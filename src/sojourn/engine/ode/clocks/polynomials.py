"""The polynomials of kernels (Chebyshev series on [-1, 1]) and of inflows (powers on [0, 1])."""

import numpy as np

from sojourn.engine.ode.collocation import NODES, STAGES, flat
from sojourn.jit import Floats, fma, inline, unrolled

TERMS = 12  # of a kernel's piece
POWERS = STAGES + 1  # of the inflow over a step, which is known at the start and at each stage


def _gauss(count: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Nodes and weights on [0, 1], by Golub and Welsch (Math. Comp. 23, 1969)."""
    k = np.arange(1, count)
    nodes, vectors = np.linalg.eigh(np.diag(k / np.sqrt(4.0 * k * k - 1), -1))
    return flat((nodes + 1) / 2), flat(vectors[0] ** 2)


_angles = np.pi * (np.arange(TERMS) + 0.5) / TERMS
CHEBYSHEV = flat(np.cos(_angles))
# From values at those nodes to coefficients. Its transpose takes moments to weights at the nodes.
TRANSFORM = flat(np.cos(np.outer(np.arange(TERMS), _angles)) * np.where(np.arange(TERMS), 2, 1)[:, None] / TERMS)
POINTS = 9  # exact for a kernel times an inflow
GAUSS, GAUSS_WEIGHTS = _gauss(POINTS)
TO_POWERS = flat(np.linalg.inv(np.array([0.0, *NODES[:STAGES]])[:, None] ** np.arange(POWERS)))


@inline
def series(c: Floats, x: float) -> float:
    """Clenshaw's recurrence."""
    a, b = c[TERMS - 1], 0.0
    for k in unrolled(TERMS - 2, 0, -1):
        a, b = fma(2 * x, a, c[k] - b), a
    return fma(x, a, c[0] - b)


@inline
def powers(c: Floats, x: float) -> float:
    value = c[POWERS - 1]
    for k in unrolled(POWERS - 2, -1, -1):
        value = fma(value, x, c[k])
    return value


def apply(matrix: Floats, size: int, x: Floats, out: Floats) -> None:
    for i in range(size):
        out[i] = 0.0
        for j in range(size):
            out[i] += matrix[i * size + j] * x[j]
