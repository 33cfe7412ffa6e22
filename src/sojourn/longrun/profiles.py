"""`weighted(X, f)` in the long run.

At rest the ages in X have the density exp(-h a) S(a), up to a factor, where S is the joint survival of its clocks and h
the rate of its other exits. The sum is X times the mean of f over these ages: a `clock` node whose data starts with f.
"""

import functools
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sojourn.longrun import clocks
from sojourn.longrun.clocks import LEVELS, Ages, Array, Complexes, Form
from sojourn.longrun.rewriting import with_ifs
from sojourn.longrun.tape import Tape, root_between
from sojourn.model.dynamics import at_age
from sojourn.model.errors import InputError
from sojourn.model.expr import COMPARISONS, Expr, make, name, total, walk

_CUTS = np.concatenate([[0], np.exp2(np.arange(-90, -12, 2)), np.exp2(np.arange(-12, 40.5, 0.5))])
_SCAN = np.append(0, np.exp2(np.arange(-30, 40, 1 / 16)))  # ages between which a comparison is seen to turn
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_AGE = "#age"
CELL_ERROR = 1e-13  # of the integral up to a cell
MOST_HALVINGS, MOST_CELLS = 50, 20_000
MOST_BREAKS = 200  # of one comparison. Later ones are left to the halving
ACCURACY = 1e-9  # a mean that is less sure than this is NaN
CELLS_PER_PANEL = 12
WAVE_CELLS = 400


def _gauss(low: Array, high: Array) -> tuple[Array, Array]:
    """Ages and weights, with a row for each cell."""
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (_NODES + 1), half * _WEIGHTS


def _spared(values: Array, shares: Array) -> Array:
    """Where nobody is left, the profile need have no value."""
    return np.where(shares > 0, values * shares, 0)


class Profile:
    """`given` are the arguments of the clocks, and then those of the formula."""

    def __init__(self, formula: Expr, forms: tuple[Form, ...], given: tuple[float, ...]) -> None:
        self.durations = clocks.durations_of(forms, given)
        self._constants = given[sum(form[2] for form in forms) :]
        self._inputs = [_AGE, *(f"#{k}" for k in range(len(self._constants)))]
        self._formula = at_age(formula, name(_AGE))
        self._tape = Tape([self._formula], self._inputs)
        with np.errstate(all="ignore"):
            self.cuts, self._errors = self._cells()
            self._ages, weights = _gauss(self.cuts[:-1], self.cuts[1:])
            self._inside = weights * self._survival(self._ages)
            self._weighed = _spared(self(self._ages), self._inside)

    def _of(self, tape: Tape, ages: Array) -> Array:
        rows = np.column_stack([ages.ravel(), np.tile(self._constants, (ages.size, 1))])
        return tape.rows(rows).reshape(ages.shape)

    def __call__(self, ages: Array) -> Array:
        return self._of(self._tape, ages)

    def _survival(self, ages: Array) -> Array:
        shares = [np.ones(ages.size), *(x.survival(ages.ravel()) for x in self.durations)]
        return np.asarray(np.prod(shares, axis=0).reshape(ages.shape))

    def _density(self, ages: Array) -> Array:
        return _spared(self(ages), self._survival(ages))

    def _breaks(self) -> list[float]:
        """The ages at which a comparison turns."""
        found = [float(age) for x in self.durations for age in x.breaks]
        for test in (x for x in walk(with_ifs(self._formula)) if x.op in COMPARISONS):
            tape = Tape([test.args[0] - test.args[1]], self._inputs)

            def gap(age: float, tape: Tape = tape) -> float:
                return float(tape([age, *self._constants])[0])

            gaps = self._of(tape, _SCAN)
            turns = np.flatnonzero(np.sign(gaps[:-1]) != np.sign(gaps[1:]))[:MOST_BREAKS]
            found += [root_between(gap, _SCAN[k], _SCAN[k + 1], gaps[k], gaps[k + 1]) for k in turns]
        return [age for age in found if 0 < age < _CUTS[-1]]

    def _cells(self) -> tuple[Array, Array]:
        """Cuts for Gauss's rule, and each cell's error. Cells are halved until that changes nothing."""
        cuts = np.union1d(_CUTS, self._breaks())
        cuts = cuts[: np.count_nonzero(self._survival(cuts)) + 1]
        low, high, done, allowed = cuts[:-1], cuts[1:], [], np.zeros(0)
        for halvings in range(MOST_HALVINGS + 1):
            middle = (low + high) / 2
            ages, weights = _gauss(np.concatenate([low, low, middle]), np.concatenate([high, middle, high]))
            terms = (self._density(ages) * weights).reshape(3, len(low), -1)
            if not halvings:
                allowed = CELL_ERROR * np.cumsum(abs(terms[0]).sum(axis=1))
            errors = abs((terms[0] - terms[1] - terms[2]).sum(axis=1))
            rough = (errors > allowed) & (low > 0) & (high - low > CELL_ERROR * high) & (halvings < MOST_HALVINGS)
            rough &= np.cumsum(rough) <= MOST_CELLS // MOST_HALVINGS
            done.append(np.stack([low, errors])[:, ~rough])
            if not rough.any():
                break
            ends = np.column_stack([low, middle, high])[rough]
            low, high, allowed = ends[:, :2].ravel(), ends[:, 1:].ravel(), np.repeat(allowed[rough], 2)
        starts, errors = np.hstack(done)
        order = np.argsort(starts)
        return np.append(starts[order], cuts[-1]), errors[order]

    def _masses(self, h: float) -> Array:
        """Of each cell. They are NaN unless the integral is sure."""
        masses = abs(_spared(self._weighed, np.exp(-h * self._ages))).sum(axis=1)
        doubt = _spared(self._errors, np.exp(-h * self.cuts[:-1])).sum() + masses[self.cuts[1:] > _CUTS[-3]].sum()
        return np.where(doubt <= ACCURACY * masses.sum() < math.inf, masses, np.nan)

    def mean(self, h: float, order: int) -> float:
        """The mean at rest, or a derivative of it in h: its two integrals are divided as series."""
        if not (h > 0 or self.durations):
            return math.nan
        with np.errstate(all="ignore"):
            if np.isnan(self._masses(h)).any():
                return math.nan
            spared, stays, means = np.exp(-h * self._ages), list[float](), list[float]()
            above, below = _spared(self._weighed, spared), _spared(spared, self._inside)
            for n in range(order + 1):
                powers = (-self._ages) ** n / math.factorial(n)
                stays.append((below * powers).sum() if self.durations else -((-1 / np.float64(h)) ** (n + 1)))
                means.append(((above * powers).sum() - np.dot(means, stays[:0:-1])) / stays[0])
        return float(means[-1]) * math.factorial(order)

    def as_sum(self, h: Expr) -> Expr:
        """The mean at rest as an expression in h alone."""

        def integral(weights: Array) -> Expr:
            kept = (abs(weights) > CELL_ERROR * np.cumsum(abs(weights)).reshape(weights.shape)) & (self._ages > 1e-12)
            pairs = zip(self._ages[kept].tolist(), weights[kept].tolist(), strict=True)
            return total(weight * make("exp", h * -age) for age, weight in pairs)

        return integral(self._weighed) / integral(self._inside) if self.durations else h * integral(self._weighed)

    def panels(self, h: float, level: int) -> tuple[float, ...] | None:
        with np.errstate(all="ignore"):
            left = np.cumsum(self._masses(h)[::-1])[::-1]
        if np.isnan(left[0]):
            return None

        def age(share: float) -> float:
            return float(self.cuts[(left > share * left[0]).sum()]) or 1.0

        return tuple(clocks.panels(age, *LEVELS[level][1:]))

    def measure(self, edges: tuple[float, ...]) -> tuple[Array, Array]:
        """Ages and weights that integrate the profile, times the survival, against polynomials on these panels."""
        within = (1 - np.cos(np.linspace(0, np.pi, CELLS_PER_PANEL, endpoint=False))) / 2
        cuts = np.concatenate([edges, *(low + (high - low) * within for low, high in pairwise(edges))])
        cuts = np.union1d(cuts, self.cuts[self.cuts < edges[-1]])
        ages, weights = _gauss(cuts[:-1], cuts[1:])
        with np.errstate(all="ignore"):
            return ages.ravel(), (weights * self._density(ages)).ravel()

    def transform(self, end: float, at: Complexes) -> tuple[Complexes, Array]:
        """As `clocks.transforms`."""

        def on(cuts: Array) -> Complexes:
            middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
            with np.errstate(all="ignore"):
                return clocks.filon(middles, widths, widths * self._density(middles), at)[:, None]

        cuts = np.union1d(np.linspace(0, end, WAVE_CELLS), self.cuts[(self.cuts < end) & (self.cuts > 1e-6 * end)])
        coarse, fine = on(cuts), on(np.union1d(cuts, (cuts[1:] + cuts[:-1]) / 2))
        return fine, np.abs(fine - coarse)


profile_of = functools.lru_cache(64)(Profile)


@functools.lru_cache(4096)
def mean_at_rest(
    data: tuple[Expr, tuple[Form, ...]] | tuple[Expr, tuple[Form, ...], int], h: float, *given: float
) -> float:
    """The value of a `clock` or a `clock_slope` node."""
    try:
        return profile_of(data[0], data[1], given).mean(h, sum(data[2:]))
    except InputError:
        return math.nan


@dataclass(frozen=True, kw_only=True)
class WeighedAges(Ages):
    """Its one exit is the weighted sum."""

    profile: Profile

    def transforms(self, at: Complexes) -> tuple[Complexes, Array]:
        return self.profile.transform(self.edges[-1], at)


def realise(formula: Expr, forms: tuple[Form, ...], given: tuple[float, ...], h: float, level: int) -> Ages | None:
    """As `clocks.realise`. There is none if the profile has no integral."""
    profile = profile_of(formula, forms, given)
    edges = profile.panels(h, level)
    return None if edges is None else on_panels(profile, edges, LEVELS[level][0])


@functools.lru_cache(64)
def on_panels(profile: Profile, edges: tuple[float, ...], order: int) -> Ages:
    ageing, entry = clocks.transport(edges, order)
    ages, weights = profile.measure(edges)
    shifts = np.zeros((len(profile.durations), 2, len(entry)))
    for k in (k for k, x in enumerate(profile.durations) if isinstance(x, clocks.Sped)):
        ends, shares = clocks.exits_of(profile.durations, k, edges)
        with np.errstate(all="ignore"):
            shifts[k, 1] = -clocks.projected(ends, _spared(profile(ends), shares), edges, order)
    exits = clocks.projected(ages, weights, edges, order)[None]
    return WeighedAges(ageing, entry, 0 * entry, exits, edges, shifts=shifts, profile=profile)
