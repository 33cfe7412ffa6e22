"""The dominant eigenvalue of an operator that keeps vectors non-negative, by Arnoldi's method in ARPACK."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from sojourn.longrun.tape import Array

TOLERANCE = 1e-12
EVERYWHERE = 0.01  # is added to a start, which may lack the part of the model that dominates
BASIS = 40  # vectors; many alike regions crowd the eigenvalues, which a wide basis tells apart sooner
MOST_RESTARTS = 300


class Eigen(NamedTuple):
    """`vector` has length 1, and `residual` is the length of what the operator leaves of it."""

    value: float
    vector: Array
    residual: float


def dominant(apply: Callable[[Array], Array], start: Array, restarts: int = MOST_RESTARTS) -> Eigen | None:
    """The eigenvalue with the greatest real part, which is real. None if it is not found."""

    def judged(vector: Array) -> Eigen:
        vector = vector / np.linalg.norm(vector) * (np.sign(vector.sum()) or 1.0)
        image = apply(vector)
        return Eigen(value := float(vector @ image), vector, float(np.linalg.norm(image - value * vector)))

    size, first = len(start), judged(start)
    # Only the dominant eigenvector is positive, and then its ratios bound the value (Collatz and Wielandt).
    gaps = abs(apply(first.vector) - first.value * first.vector)
    if (first.vector > 0).all() and (gaps <= TOLERANCE * abs(first.value) * first.vector).all():
        return first
    start = abs(first.vector) + EVERYWHERE / math.sqrt(size)
    if size <= BASIS:
        values, vectors = np.linalg.eig(np.column_stack([*map(apply, np.eye(size))]))
        return judged(vectors[:, np.argmax(values.real)].real)
    operator = LinearOperator((size, size), apply, dtype=float)
    try:
        _, vectors = eigs(operator, 1, which="LR", v0=start, ncv=BASIS, tol=TOLERANCE, maxiter=restarts)
    except ArpackError:
        return None
    return judged(vectors[:, 0].real)
