"""Solvers in which stays are sums of exponentials: the numbers for `system/ode/expansions.py`."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from sojourn.engine.distributions import Duration
from sojourn.engine.exponentials import LEVELS, Sums, fitted
from sojourn.engine.functions import compile_function
from sojourn.engine.solver import Array, Solver, Supply
from sojourn.model import blocks
from sojourn.model.dynamics import at_age
from sojourn.model.errors import InputError
from sojourn.model.evaluate import value_of
from sojourn.model.expr import Expr, name, num, substitute
from sojourn.model.model import Model
from sojourn.system.ode.expansions import Expansion, expansions_of
from sojourn.system.ode.lags import Lags
from sojourn.system.system import System

NEGLIGIBLE = 1e-11  # a share, or a profile beside its largest value
AGES = np.geomspace(1e-6, 1e9, 600)  # at which a profile's extent is sought
# A shape that varies has its own rates in each cell of its logarithm, and weights that are polynomials there.
CELL, DEGREE = 0.25, 6
FINER = 8  # how many times smaller the error of a check's fits must be
_SHAPES = chebyshev.chebpts1(DEGREE + 1)
MOST_SHAPES = 400  # among the strata of one stay


@dataclass(frozen=True, eq=False)
class _Fit:
    sums: Sums
    unit: float  # of age

    def numbers(self, weights: Array) -> Array:
        """The first of an Expansion's inputs, for each row of weights."""
        matrices = self.sums.matrices / self.unit
        first = np.append(abs(np.linalg.eigvals(matrices)).max(), matrices)
        return np.hstack([np.tile(first, (len(weights), 1)), weights.reshape(len(weights), -1)])


def _duration(form: Expr, values: Sequence[float]) -> Duration:
    return Duration(Expr("dist", [*map(num, values)], form.data))


def _none(level: int, functions: int) -> _Fit:
    return _Fit(Sums(np.zeros((LEVELS[level].pairs, 2, 2)), np.zeros((functions, LEVELS[level].pairs, 2)), np.inf), 1.0)


@functools.lru_cache(4096)
def _of_stays(form: Expr, cases: tuple[tuple[float, ...], ...], level: int) -> _Fit:
    """The survival functions at these values of the arguments, with the same rates."""
    try:
        durations = [_duration(form, values) for values in cases]
    except InputError:
        return _none(level, len(cases))
    unit, end = durations[len(cases) // 2].mean, max(float(x.age_at(NEGLIGIBLE)) for x in durations)
    leading = slice(None, None, max(len(cases) // 2, 1))
    return _Fit(
        fitted(lambda x: np.array([d.survival(unit * x) for d in durations]), end / unit, LEVELS[level], leading), unit
    )


@functools.lru_cache(256)
def _of_profiles(dist: Expr | None, profiles: tuple[Expr, ...], level: int) -> _Fit:
    """These name nothing but `age`."""
    duration, compiled = dist and Duration(dist), compile_function(profiles, ["age"])

    def functions(ages: Array) -> Array:
        found = compiled(ages[:, None]).T
        return np.vstack([np.ones(len(ages)), found]) * duration.survival(ages) if duration else found

    with np.errstate(all="ignore"):
        mass = np.nan_to_num(abs(functions(AGES))) * AGES
        alive = np.flatnonzero((mass > NEGLIGIBLE * mass.max(axis=1, keepdims=True)).any(axis=0))
        if not len(alive) or alive[-1] == len(AGES) - 1:
            return _none(level, len(mass))
        unit = float((mass @ AGES / mass.sum(axis=1)).min())
        return _Fit(fitted(lambda x: functions(unit * x), AGES[alive[-1] + 1] / unit, LEVELS[level]), unit)


class Expanded:
    """A model's solvers with expansions. `possible` is false if it needs none, or some compartment cannot have one."""

    def __init__(self, model: Model, columns: Sequence[Expr], summaries: Sequence[Expr], varied: Sequence[str]) -> None:
        self._asked, self._varied = (model, columns, summaries, varied), varied
        lags = Lags(model, [*columns, *summaries])
        self._expansions, self._system = expansions_of(lags, varied) or [], System(lags.model)
        self.possible = bool(self._expansions)
        self._solvers: dict[tuple[int, ...], Solver] = {}

    @functools.cached_property
    def _values(self) -> dict[str, Any]:
        return self._system.parameter_values()

    def _constant(self, root: Expr) -> Expr:
        return substitute(root, {key: num(x) for key, x in self._values.items() if isinstance(x, float)})

    def _fits(self, expansion: Expansion, level: int) -> list[_Fit]:
        """One for each element over its axes, if its shape is the same in every run."""
        form = expansion.form
        if expansion.sums or form is None:
            profiles = tuple(self._constant(at_age(x.args[1], name("age"))) for x in expansion.sums)
            return [_of_profiles(form and self._constant(form), profiles, level)]
        columns = (blocks.spread(value_of(x, self._values), expansion.axes).tolist() for x in form.args)
        cases = [*zip(*columns, strict=True)]
        return (
            [_of_stays(form, (case,), level) for case in cases] if len({*cases}) <= MOST_SHAPES else [_none(level, 1)]
        )

    def _error(self, expansion: Expansion, level: int) -> float:
        """Where the shape varies, at its value in the model."""
        if expansion.form and expansion.shape is not None:
            shape = float(value_of(expansion.form.args[expansion.shape], self._values))
            return (
                self._cell(expansion, round(math.log(shape) / CELL), level)[0].sums.error
                if 0 < shape < math.inf
                else 0.0
            )
        return max(x.sums.error for x in self._fits(expansion, level))

    def levels(self, error: float) -> tuple[int, ...] | None:
        """For each expansion the fewest terms that keep to this error, and leave more to check against.

        A shape that varies gets enough for the usual ones, and `errors` says which runs they do not serve.
        """
        found = []
        for expansion in self._expansions:
            good = (k for k in range(len(LEVELS) - 1) if self._error(expansion, k) <= error)
            if (level := next(good, None) if expansion.shape is None else 3 if error > 3e-6 else 4) is None:
                return None
            found.append(level)
        return tuple(found) or None

    def finer(self, levels: tuple[int, ...]) -> tuple[int, ...]:
        """One more pair may gain nothing, and would then only repeat the errors."""
        found, last = [], len(LEVELS) - 1
        for expansion, level in zip(self._expansions, levels, strict=True):
            good = (
                k for k in range(level + 1, last) if FINER * self._error(expansion, k) <= self._error(expansion, level)
            )
            found.append(next(good, last))
        return tuple(found)

    def solver(self, levels: tuple[int, ...]) -> Solver:
        if levels not in self._solvers:
            inputs: dict[str, Any] = {}
            for expansion, level in zip(self._expansions, levels, strict=True):
                if expansion.shape is None:
                    rows = np.vstack([x.numbers(x.sums.weights[None]) for x in self._fits(expansion, level)])
                    values = (
                        blocks.block_or_item(x.reshape([axis.size for axis in expansion.axes]).copy(), expansion.axes)
                        for x in rows.T
                    )
                    inputs |= zip(expansion.inputs(LEVELS[level].pairs), values, strict=True)
            pairs = tuple(LEVELS[level].pairs for level in levels)
            supply = Supply(pairs, inputs, lambda values: self._of_runs(levels, values)[0])
            self._solvers[levels] = Solver(*self._asked, supply=supply)
        return self._solvers[levels]

    def errors(self, levels: tuple[int, ...], values: Array) -> Array:
        """For each run, the error of the fits that depend on it."""
        return self._of_runs(levels, values)[1]

    @functools.cached_property
    def _shapes(self) -> Callable[[Array], Array]:
        derived = self._system.in_terms_of(self._varied)
        fixed = {key: num(x) for key, x in self._values.items() if isinstance(x, float) and key not in self._varied}
        written = (x.form.args[x.shape] for x in self._expansions if x.form and x.shape is not None)
        return compile_function([substitute(substitute(x, derived), fixed) for x in written], self._varied)

    def _of_runs(self, levels: tuple[int, ...], values: Array) -> tuple[Array, Array]:
        """The inputs that follow from what is varied, and the largest error of their fits."""
        varying = [pair for pair in zip(self._expansions, levels, strict=True) if pair[0].shape is not None]
        parts, errors = [np.zeros((len(values), 0))], np.zeros(len(values))
        for (expansion, level), shapes in zip(
            varying, self._shapes(values[:, : len(self._varied)]).T if varying else (), strict=True
        ):
            with np.errstate(all="ignore"):
                logs = np.log(shapes)
            parts.append(np.full((len(values), len(expansion.inputs(LEVELS[level].pairs))), np.nan))
            errors[~np.isfinite(logs)] = math.inf
            cells = np.round(logs / CELL)
            for cell in np.unique(cells[np.isfinite(cells)]).tolist():
                fit, series, own = *self._cell(expansion, cell, level), cells == cell
                basis = chebyshev.chebvander(2 * (logs[own] / CELL - cell), DEGREE)
                slopes = basis[:, :-1] @ chebyshev.chebder(series, scl=2 / CELL)
                parts[-1][own] = np.column_stack([fit.numbers(basis @ series), logs[own], slopes])
                errors[own] = np.maximum(errors[own], fit.sums.error)
        return np.hstack(parts), errors

    @functools.cache  # noqa: B019, since it lives no longer than the recent models do
    def _cell(self, expansion: Expansion, cell: float, level: int) -> tuple[_Fit, Array]:
        """The fit of one cell, and the Chebyshev series of its weights."""
        form, k = expansion.form, expansion.shape
        assert form and k is not None
        given = [float(value_of(x, self._values)) for x in form.args]
        cases = tuple((*given[:k], x, *given[k + 1 :]) for x in np.exp(CELL * (cell + _SHAPES / 2)).tolist())
        fit = _of_stays(form, cases, level)
        return fit, np.asarray(chebyshev.chebfit(_SHAPES, fit.sums.weights.reshape(len(cases), -1), DEGREE), float)
