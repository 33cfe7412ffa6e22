"""Whether the cycle that is born at a Hopf point attracts."""

from typing import Any

import numpy as np

from sojourn.analysis.longrun.linear import Linearisation, Local


def first_lyapunov(linear: Linearisation, local: Local, frequency: float) -> float:
    """Kuznetsov's formula (Elements of Applied Bifurcation Theory, 5.4), for an eigenvector of length 1 in the
    compartments. Negative is supercritical. A value that rounding cannot tell from 0 is 0.
    """
    matrix = local.matrix
    unit = np.eye(len(matrix))
    left, _, right = np.linalg.svd(matrix - 1j * frequency * unit)
    q = right[-1].conj()
    q = q / np.linalg.norm((local.lift @ q)[: linear.compartments])
    p = left[:, -1].conj() / (left[:, -1].conj() @ q)

    def square(u: Any, v: Any) -> Any:
        scale = np.linalg.norm(v) / np.linalg.norm(u)
        if not scale:
            return 0 * u
        return np.asarray(linear.bends(local, u + v / scale)[0] - linear.bends(local, u - v / scale)[0]) * scale / 4

    cubes = [linear.bends(local, step)[1] for step in (q + q.conj(), q - q.conj(), q.conj())]
    mean, double = square(q, q.conj()), square(q, q)
    if not np.isfinite(mean).all():
        return np.nan
    mean = np.linalg.lstsq(matrix, mean)[0] if linear.false_zeros else np.linalg.solve(matrix, mean)
    double = np.linalg.solve(2j * frequency * unit - matrix, double)
    terms = np.array([(cubes[0] - cubes[1] - 2 * cubes[2]) / 6, -2 * square(q, mean), square(q.conj(), double)]) @ p
    value = terms.sum().real
    return 0.0 if abs(value) <= 1e-11 * abs(terms).sum() else float(value / (2 * frequency))
