"""The constants of the five-stage Radau IIA method (order 9), derived from its nodes.

Hairer and Wanner, Solving Ordinary Differential Equations II, 2nd edition, sections IV.5 and IV.8. Matrices are flat
tuples, row by row. A step runs over [0, 1], and `z` is a variable's change from the start to each node.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.ode.state import DEGREE
from sojourn.jit import Floats, inline

STAGES = 5
# The zeros of P5 - P4 in 2x - 1, then a point between two of them at which the defect is measured.
NODES = (0.05710419611451768, 0.2768430136381238, 0.5835904323689168, 0.8602401356562195, 1.0, 0.73)


def flat(matrix: NDArray[np.floating]) -> tuple[float, ...]:
    return tuple(matrix.ravel().tolist())


def _powers(x: NDArray[np.float64], lowest: int) -> NDArray[np.float64]:
    return np.asarray(x[:, None] ** np.arange(lowest, lowest + STAGES))


def _slopes(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return _powers(x, 0) * np.arange(1, STAGES + 1) @ _monomials


_nodes = np.array(NODES[:STAGES])
_monomials = np.linalg.inv(_powers(_nodes, 1))  # from z to the coefficients of x, x^2, …
_values, _vectors = np.linalg.eig(_slopes(_nodes))
_kept = sorted((k for k in range(STAGES) if _values[k].imag >= 0), key=lambda k: _values[k].imag)
_forward = np.linalg.inv(_vectors)[_kept]
_back = _vectors[:, _kept] * [1, 2, 2]  # each of the two complex systems stands for its conjugate too
_nested = np.stack([_nodes ** (1 + k // 2) * (1 - _nodes) ** ((k + 1) // 2) for k in range(STAGES)], axis=1)

SLOPES = flat(_slopes(np.array([*NODES, 0.0])))  # from z to the slope at each node, and then at 0
VALUES = flat(_powers(np.array(NODES), 1) @ _monomials)
INTEGRALS = flat(_powers(np.array(NODES), 1) @ _monomials @ np.linalg.inv(_slopes(_nodes)))  # from slopes to values
LAGRANGE = flat(np.linalg.inv(_powers(_nodes, 0)))  # from values at the nodes to the coefficients of 1, x, …
DENSE = flat(np.vstack([np.linalg.inv(_nested), np.zeros((DEGREE - STAGES, STAGES))]))
# Newton's equations split into one system for each eigenvalue; the first is real.
SYSTEMS = len(_kept)
SHIFT_RE, SHIFT_IM = flat(_values[_kept].real), flat(_values[_kept].imag)
FORWARD_RE, FORWARD_IM = flat(_forward.real), flat(_forward.imag)
BACK_RE, BACK_IM = flat(_back.real), flat(_back.imag)


@inline
def combine(row: Floats, z: Floats) -> float:
    result = 0.0
    for j in range(STAGES):
        result += row[j] * z[j]
    return result
