"""Sparse LU factors, what they would cost, and the graph of a sparse matrix."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from sojourn.system.jacobian import Matrix

DIAGONAL_PIVOT = 0.01  # of the largest in its column: a diagonal entry this large is the pivot, which limits the fill
HUB = 10  # times the root of the size: a row with more entries goes last, as in COLAMD (Davis and others, 2004)


def factorised(matrix: Matrix) -> Any:
    """None if it is singular."""
    if not np.isfinite(matrix.data).all():
        return None
    try:
        return splu(sparse.csc_array(matrix), diag_pivot_thresh=DIAGONAL_PIVOT)
    except RuntimeError:
        return None


def work_to_factorise(matrix: Matrix) -> float:
    """About how many operations: those of the envelope in the reverse order of Cuthill and McKee (1969)."""
    links = sparse.csr_array(abs(matrix) + abs(matrix.T) + sparse.eye_array(matrix.shape[0]))
    hubs = np.diff(links.indptr) > HUB * math.sqrt(len(links.indptr))
    rest = np.flatnonzero(~hubs)
    if not len(rest):
        return len(hubs) ** 3 / 3
    order = rest[reverse_cuthill_mckee(links[rest][:, rest], symmetric_mode=True)]
    links = links[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(links.indices, links.indptr[:-1])
    return float(((widths + float(hubs.sum())) ** 2).sum() + float(hubs.sum()) ** 3 / 3)


def members(labels: Any) -> list[Any]:
    """The places of each label, counted from 0."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]) if len(labels) else []


def downstream(jacobian: Matrix, starts: Any) -> Any:
    """The places of the variables that those in a mask feed, at once or by way of others, and their own."""
    links = sparse.vstack([jacobian.T > 0, sparse.csr_array(starts[None])], format="csr")
    links.resize(len(starts) + 1, len(starts) + 1)
    return np.sort(breadth_first_order(links, len(starts), return_predecessors=False)[1:])
