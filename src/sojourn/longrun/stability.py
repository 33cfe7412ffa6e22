"""Eigenvalues, and what they say of an equilibrium."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.longrun.clocks import LEVELS, USUAL_LEVELS, Complexes
from sojourn.longrun.linear import HUGE, Linearisation, Local
from sojourn.longrun.resolution import RESOLVED, missed_gain
from sojourn.longrun.rewriting import blocks
from sojourn.longrun.tape import Array
from sojourn.model.errors import Notice

NEGLIGIBLE = 1e-12  # of the fastest rate: a real part below this is 0
AGREEMENT = 1e-8  # between two approximations of an eigenvalue
LARGEST = 900  # eigenvalues, past which the approximation in age is refined no further
MOST_ROOTS = 8  # of a characteristic equation, which has infinitely many
APPROXIMATE = Notice(
    "W610",
    "with `after`, `lag` or `weighted` the characteristic equation has infinitely many roots. The rightmost come "
    f"from an approximation in age, refined until they agree to {AGREEMENT:g}",
)

SLOW = 1e-2  # of the fastest rate: smaller roots must agree absolutely
LIGHTLY_DAMPED = 1e-3  # of a root's frequency
NEGLIGIBLE_IN_AGE = 1e-10  # as NEGLIGIBLE, where ages are approximated
SPLIT = 1e-7  # by which rounding splits a double root, relatively


def eigenvalues(local: Local, false_zeros: int = 0, by_blocks: bool = False) -> Complexes:
    """By falling real part. Those of an infinite rate are infinite, and NaN stands for what is not known."""
    matrix = local.matrix
    if not local.defined:
        return np.full(len(matrix), np.nan, complex)
    if by_blocks:
        matrix = matrix[np.ix_(local.shown, local.shown)]
    if by_blocks or abs(matrix).max(initial=0) > HUGE**0.5:
        values = np.concatenate([[], *(_of_block(matrix[np.ix_(k, k)]) for k in blocks(matrix != 0))])
    else:
        values = np.linalg.eigvals(matrix)
    if false_zeros:
        values = values[np.argsort(abs(values))[false_zeros:]]
    return np.asarray(values[np.lexsort((-values.imag, -values.real))], complex)


def _of_block(block: Array) -> Any:
    infinite = abs(block) > HUGE**0.5
    if not infinite.any():
        return np.linalg.eigvals(block)
    ends = np.diag(infinite)
    if (infinite.sum() == ends.sum()) or len(block) == 1:
        return np.append(np.diag(block)[ends] * np.inf, np.linalg.eigvals(block[np.ix_(~ends, ~ends)]))
    # An infinite gain around a loop of positive links makes the growth infinite.
    grows = not ends.any() and (block - np.diag(np.diag(block)) >= 0).all()
    return np.array([np.inf if grows else np.nan] + [np.nan] * (len(block) - 1))


@dataclass(frozen=True)
class Spectrum:
    """`values` have negligible real parts set to 0. `stability` is None if they do not settle it."""

    values: Complexes
    stability: str | None
    exact: bool

    @property
    def type(self) -> str | None:
        real, turning = self.values.real, self.values.imag != 0
        if self.stability is None or (np.isnan(real).all() and len(real)):
            return None
        if (real == 0).any():
            return "centre" if turning[real == 0].all() else "degenerate"
        if not len(real):
            return "node"
        if (real > 0).any() and ((real < 0).any() or not self.exact):  # memory has decaying modes without end
            return "saddle-focus" if turning[real > 0].any() else "saddle"
        return "focus" if (turning.any() if self.exact else turning[:3].any()) else "node"


def spectrum(linear: Linearisation, point: Array, held: Collection[str] = ()) -> Spectrum:
    """`held` marks variables that a capped flow keeps at 0: they return there in a finite time."""
    pace = linear.pace(point)

    def at(level: int) -> tuple[Local, Complexes]:
        local = linear.at(point, level)
        for k, key in enumerate(linear.free):
            if key in held:
                local.matrix[k, k] = -HUGE
        return local, eigenvalues(local, linear.false_zeros, by_blocks=True)

    local, values = at(0)
    pace = pace or float(abs(values[np.isfinite(values)]).max(initial=0))
    if local.exact:
        values = snapped(values, NEGLIGIBLE * pace)
        return Spectrum(values, verdict(values), exact=True)
    resolved = True
    for level in range(1, len(LEVELS)):
        coarse, was_resolved, (local, values) = values, resolved, at(level)
        with np.errstate(invalid="ignore"):
            gaps = abs(values[:, None] - coarse).min(axis=1)
        settled = (gaps <= AGREEMENT * np.maximum(abs(values), SLOW * pace)) | np.isinf(values)
        resolved = missed_gain(linear, local, values, held) < RESOLVED
        sure, unusual = (
            resolved and settled[values.real > -LIGHTLY_DAMPED * abs(values.imag)].all(),
            level + 1 >= USUAL_LEVELS,
        )
        if (sure and (settled[:2].all() or (unusual and was_resolved))) or (unusual and len(values) > LARGEST):
            break
    values = snapped(values, NEGLIGIBLE_IN_AGE * pace)
    kept = values[settled]
    label = verdict(values) if sure and settled[values.real >= 0].all() and verdict(coarse) else None
    kept = kept[kept.real >= kept.real[:MOST_ROOTS].min(initial=np.inf)]
    if not (settled[0] and resolved):
        kept = np.append(np.nan, kept)  # a root too fast to follow, or the decay of a duration's tail, which is no root
    return Spectrum(kept, "unstable" if (kept.real > 0).any() else label, exact=False)


def snapped(values: Complexes, small: float) -> Complexes:
    found = values.copy()
    found.real[abs(values.real) <= small] = 0
    found.imag[abs(values.imag) <= np.maximum(small, SPLIT * abs(values.real))] = 0
    return found


def verdict(values: Complexes) -> str | None:
    real = values.real
    if (real > 0).any():
        return "unstable"
    return None if np.isnan(real).any() else "marginal" if (real == 0).any() else "stable"
