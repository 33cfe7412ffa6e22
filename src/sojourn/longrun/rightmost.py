"""The rightmost eigenvalues of a sparse matrix."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sojourn.longrun.clocks import Complexes
from sojourn.longrun.factors import factorised, members
from sojourn.longrun.stability import NEGLIGIBLE
from sojourn.longrun.tape import Array
from sojourn.model.errors import Notice
from sojourn.system.jacobian import Matrix

BASES = (20, 30, 45, 65, 95, 140, 200, 300, 450, 600)  # the sizes at which Arnoldi's method looks at its Ritz values
CONVERGED = 1e-11  # the residual of a Ritz value, relative to its distance from the image of infinity
MISSED = 1e-6  # the chance, over the starts of Arnoldi's method, that it overlooks a growing mode
SAME = 1e-6  # the distance within which two Ritz values count as one
OFF_CENTRE = 1.0137  # keeps a pole off the round numbers that eigenvalues often are
SMALL_BLOCK = 60  # rows of a block whose Perron root comes from a dense matrix
MOST_SHIFTS, SOLVES_PER_SHIFT = 60, 12
ABOVE_ROOT = 1e-9  # of the fastest rate: how far the shift of an inverse iteration stays from the root
PERRON_ERROR = 1e-15  # of the fastest rate
LEAST = 1e-250  # stands for an entry of a positive vector that has underflowed
BY_ITERATION = Notice(
    "W615",
    "stability comes from the rightmost eigenvalues alone, by iteration on the sparse Jacobian. The chance that it "
    f"overlooks a growing mode is about {MISSED:g}",
)


class Eigenvalues(NamedTuple):
    """By falling real part, after a NaN if a growing one may be missing.

    They are all that there are if `whole`. Of one that is not `accurate`, only the sign of the real part is known.
    """

    values: Complexes
    accurate: Any
    whole: bool

    @staticmethod
    def ordered(values: Any, accurate: Any = True, *, whole: bool) -> "Eigenvalues":
        values = np.asarray(values, complex)
        order = np.lexsort((-values.imag, -values.real, ~np.isnan(values)))
        return Eigenvalues(values[order], np.broadcast_to(accurate, len(values))[order], whole)


UNKNOWN = Eigenvalues.ordered([np.nan], False, whole=False)


def pace_of(jacobian: Matrix) -> float:
    """The fastest rate, beside which an eigenvalue is small or not."""
    return float(abs(jacobian.diagonal()).max(initial=0)) or 1.0


def all_eigenvalues(matrix: Matrix, laws: Matrix, most_dense: int) -> Eigenvalues | None:
    """Those where `laws @ x` is 0, unless that costs more than a dense matrix of `most_dense` rows.

    The laws share no column, and `laws @ matrix` is 0.
    """
    if not np.isfinite(matrix.data).all():
        return UNKNOWN
    blocks = members(connected_components(abs(matrix) + _chained(laws), connection="strong")[1])
    several = [k for k in blocks if len(k) > 1]
    if sum(len(k) ** 3 for k in several) > most_dense**3 or len(several) > most_dense:
        return None
    alone = np.array([k[0] for k in blocks if len(k) == 1], int)
    parts = [matrix.diagonal()[np.setdiff1d(alone, laws.indices)]]
    parts += [_dense(matrix[k][:, k].toarray(), laws[:, k]) for k in several]
    return Eigenvalues.ordered(np.concatenate(parts), whole=True)


def _chained(laws: Matrix) -> Matrix:
    """Links that keep the members of a law in one block."""
    first = np.repeat(laws.indices[laws.indptr[:-1]], np.diff(laws.indptr))
    links = sparse.csr_array((np.ones(laws.nnz), (first, laws.indices)), shape=(laws.shape[1],) * 2)
    return links + links.T


def _dense(matrix: Array, laws: Matrix) -> Any:
    """Each law is solved for its largest term."""
    rows = laws[np.flatnonzero(np.diff(laws.indptr))].toarray()
    bound = abs(rows).argmax(axis=1)
    free = np.setdiff1d(np.arange(len(matrix)), bound)
    weights = rows[:, free] / rows[np.arange(len(rows)), bound][:, None]
    return np.linalg.eigvals(matrix[np.ix_(free, free)] - matrix[np.ix_(free, bound)] @ weights)


def rightmost(matrix: Matrix, laws: Matrix, accurate: int) -> Eigenvalues:
    """Arnoldi's method on the Cayley transform, which maps growing modes outside the unit circle (Meerbergen and
    Roose, 1996). The pole lies between the slowest rate and the fastest, as an endemic oscillation's frequency does.

    The basis grows until the signs are settled, and the first `accurate` values too. A multiple one is given once.
    """
    n, rates, pace = matrix.shape[0], abs(matrix.diagonal()), pace_of(matrix)
    pole = OFF_CENTRE * math.sqrt(rates[rates > NEGLIGIBLE * pace].min(initial=pace) * pace)
    if (factors := factorised(matrix - pole * sparse.eye_array(n))) is None:
        return UNKNOWN
    squares, across = (laws * laws).sum(axis=1), sparse.csr_array(laws.T)

    def projected(vector: Array) -> Array:
        return np.asarray(vector - across @ (laws @ vector / squares)) if len(squares) else vector

    if not (most := min(BASES[-1], n - len(squares))):
        return Eigenvalues.ordered([], whole=True)
    basis, hessenberg = np.empty((most + 1, n)), np.zeros((most + 1, most))
    start = projected(np.random.default_rng(0).standard_normal(n))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, most + 1):
        vector = basis[size - 1] + 2 * pole * factors.solve(basis[size - 1])
        for _ in range(2):  # once leaves it far from orthogonal
            parts = basis[:size] @ (vector := projected(vector))
            vector = vector - parts @ basis[:size]
            hessenberg[:size, size - 1] += parts
        hessenberg[size, size - 1] = length = np.linalg.norm(vector)
        if size in (*BASES, most) or length < CONVERGED:
            found = _ritz_values(hessenberg[: size + 1, :size], pole, n)
            settled = not np.isnan(found.values[0]) or (found.values.real > 0).sum() > 2
            if length < CONVERGED or (settled and found.accurate[~np.isnan(found.values)][:accurate].all()):
                break
        basis[size] = vector / length
    return found


def _ritz_values(hessenberg: Array, pole: float, n: int) -> Eigenvalues:
    """Their polynomial p bounds what was overlooked (as in van Dorsselaer, Hochstenbach and van der Vorst, 2000).

    The start's part along the left eigenvector of an eigenvalue z is at most the product of the subdiagonal over
    |p(z)|. That of a random start is seldom so small. Outside the circle |p| is least on it, or beside a Ritz value.
    """
    ritz, vectors = np.linalg.eig(hessenberg[:-1])
    converged = hessenberg[-1, -1] * abs(vectors[-1]) <= CONVERGED * abs(ritz - 1)
    circle = np.exp(1j * np.append(np.angle(ritz), np.linspace(0, np.pi, 4 * len(ritz))))
    distances = np.maximum(abs(circle[:, None] - ritz), np.where(converged, SAME, LEAST))
    part = np.log(np.diag(hessenberg, -1) + LEAST).sum() - np.log(distances).sum(axis=1).min()
    certain = part < math.log(MISSED / math.sqrt(n)) and converged[abs(ritz) >= 1].all()
    repeats = np.triu((abs(ritz[:, None] - ritz) <= SAME * abs(ritz + 1)) & converged[:, None], 1).any(axis=0)
    kept = (converged | certain) & ~repeats
    values = np.append(pole * (ritz[kept] + 1) / (ritz[kept] - 1), [np.nan] * (not certain))
    return Eigenvalues.ordered(values, np.append(converged[kept], np.zeros(int(not certain), bool)), whole=False)


class Invasion(NamedTuple):
    """The compartments at `places` grow at `rate`, in the proportions of `vector`."""

    rate: float
    places: Any
    vector: Array


def invasions(matrix: Matrix) -> list[Invasion]:
    """The Perron root of each irreducible block of a matrix with nothing negative off its diagonal, by falling size."""
    diagonal, found, one = matrix.diagonal().tolist(), [], np.ones(1)
    for k in members(connected_components(matrix, connection="strong")[1]):
        rate, vector = (diagonal[k[0]], one) if len(k) == 1 else _perron(matrix[k][:, k])
        found.append(Invasion(rate, k, vector))
    return sorted(found, key=lambda x: (not math.isnan(x.rate), -x.rate))


def _perron(matrix: Matrix) -> tuple[float, Array]:
    """Inverse iteration from the upper bound of Collatz and Wielandt, which falls to the root (Noda, 1971)."""
    n, pace = matrix.shape[0], pace_of(matrix)
    vector, links = np.ones(n), matrix - sparse.diags_array(matrix.diagonal())
    if not np.isfinite(matrix.data).all() or links.min() < -NEGLIGIBLE * pace:
        return math.nan, vector
    if n <= SMALL_BLOCK:
        values, vectors = np.linalg.eig(matrix.toarray())
        vector = abs(vectors[:, values.real.argmax()])
        return float(values.real.max()), vector / vector.max()
    bound = float((matrix @ vector).max())
    for _ in range(MOST_SHIFTS):
        shift = bound + ABOVE_ROOT * pace
        if (factors := factorised(shift * sparse.eye_array(n) - matrix)) is None:
            break
        for _ in range(SOLVES_PER_SHIFT):
            image = np.maximum(abs(factors.solve(vector)), LEAST)
            gap, bound = vector.sum() / image.sum(), min(bound, shift - (vector / image).min())
            before, vector = vector, image / image.max()
            if abs(vector - before).max() * gap < PERRON_ERROR * pace:
                return float(shift - gap), vector
    return math.nan, vector
