"""Estimates `unknown` functions: first as constants, then as splines over the values that the fitted run visits.

The penalties' weights maximise the Laplace approximation of the marginal likelihood, by the updates of Wood and
Fasiolo (Biometrics 73, 2017). So does the number of pieces, which doubles while the basis looks too small by the
checks of Wood (Generalized Additive Models, 2017, section 5.9).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.analysis.runs import expanded_for
from sojourn.engine.solver import Array, Solver
from sojourn.inference.fit import deadline, doubts, splines
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.magnitudes import search_magnitudes
from sojourn.inference.fit.predictor import ROUGH_RTOL
from sojourn.inference.fit.profile import Z, covariance
from sojourn.inference.fit.search import Optima, local_search, rough_searches
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.splines import FEWEST_PIECES, Spline, with_body
from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import Expr, make, name, names_in, num, walk
from sojourn.model.model import Function, Model, Parameter
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic

FIRST_WEIGHTS = (30.0, 0.1)
LOOSEST, STIFFEST = 1e-2, 1e8
BAND_WEIGHTS = (300.0, 1.0)  # the band allows for at least this much bend and trend, whatever the data chose
EVIDENCE = 4.0  # the AIC that a spline must gain on a constant
TABLE_ROWS, ROWS_EACH = 101, 4  # at least, and for each piece
MOST_PIECES = 144
PRESSING = 0.5  # the share of its parameters that the data may decide before a spline needs more
FINER = 2.0  # the logarithm of the marginal likelihood that more pieces must gain
ROOM = 1.2  # times as many rows as pieces, for more pieces to be worth a fit
RUN = 2  # rows to a piece: with no more than that, a spline can follow any run of residuals
MOST_RANGES = 6  # times that the splines' ranges are renewed
LEVELS = (-32.0, 10.0)  # of the logarithm of a function, while it is a constant


def calls_in(model: Model) -> dict[Function, list[Expr]]:
    """The unknown functions that the model uses, each with the arguments that it is called on."""
    dynamics, functions = Dynamics(model), {x.name: x for x in model.functions}
    roots = [dynamics.expand(x) for x in (*expressions_of(model, used_only=True), *(x.value for x in model.parameters))]
    calls: dict[Function, list[Expr]] = {}
    for node in walk(*roots):
        if node.op == "call":
            function = functions[node.data[0]]
            if len(node.args) != 1:
                remedy = "Write it as a product of unknown functions of one argument, or give it a form with --set."
                raise InputError("E903", f"`{function.name}` has several arguments", remedy, function.span)
            calls.setdefault(function, []).append(node.args[0])
    return calls


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The parameters of `likelihood` are the model's own, then each spline's. A `flat` spline was left constant."""

    experiment: Experiment
    likelihood: Likelihood
    optima: Optima
    splines: tuple[Spline, ...]
    weights: Array  # by spline and penalty
    flat: tuple[bool, ...] = ()
    capped: tuple[int, ...] = ()  # the splines whose data ask for more than MOST_PIECES

    @cached_property
    def information(self) -> Array:
        """At the optimum, with the penalty that the likelihood has when it is first asked for."""
        return np.asarray(self.likelihood.local(self.optima.points[:1], ROUGH_RTOL).information[0])

    def part(self, k: int) -> slice:
        first = self.likelihood.space.size - sum(spline.size for spline in self.splines[k:])
        return slice(first, first + self.splines[k].size)

    def rises(self, k: int) -> slice:
        return slice(self.part(k).start + 1, self.part(k).stop)

    def penalty(self, weights: Array) -> Array:
        matrix = np.zeros_like(self.likelihood.penalty)
        for k, (spline, pair) in enumerate(zip(self.splines, weights, strict=True)):
            matrix[self.rises(k), self.rises(k)] = np.tensordot(pair, spline.penalties, 1)
        return matrix

    def notices(self) -> list[Notice]:
        cause = f"may change faster than its {MOST_PIECES} pieces can follow, which are the most that it may have"
        effect = "so it may be too smooth and its band too narrow; fit a shorter time with --between"
        return [Notice("W921", f"`{self.splines[k].function.name}` {cause}, {effect}") for k in self.capped]

    def loosened(self) -> Likelihood:
        """With the penalties that the band and the draws allow for."""
        likelihood = self.likelihood.over(self.likelihood.space)
        likelihood.penalty = self.penalty(np.minimum(self.weights, BAND_WEIGHTS))
        return likelihood

    def table(self, k: int, draws: Array | None = None) -> dict[str, Array]:
        """A spline with its pointwise 95% band: that of the `draws`, or else Nychka's (J. Amer. Statist. Assoc. 83)."""
        best, x, part = self.optima.points[0], _grid(self.splines[k]), self.part(k)
        basis = self.splines[k].basis(x)
        value = basis @ best[part]
        if draws is not None:
            low, high = np.quantile(np.exp(draws[:, part] @ basis.T), [0.025, 0.975], axis=0)
            return {"x": x, "value": np.exp(value), "low": low, "high": high}
        other, spread = self.loose_optimum()
        error = Z * np.sqrt((basis @ spread[part, part] * basis).sum(axis=1))
        both = np.array([value, basis @ other[part]])
        return {"x": x, "value": np.exp(value), "low": np.exp(both.min(0) - error), "high": np.exp(both.max(0) + error)}

    def loose_optimum(self) -> tuple[Array, Array]:
        """Where the looser penalties put the optimum, whose band is held too, and the covariance there."""
        best = self.optima.points[0]
        local = self.loosened().local(best[None])
        spread = covariance(local.information[0])
        return self.likelihood.space.clipped(best + spread @ local.gradient[0]), spread


def _grid(spline: Spline) -> Array:
    return spline.grid(max(TABLE_ROWS, ROWS_EACH * spline.pieces + 1))


def degrees_of_freedom(likelihood: Likelihood, point: Array) -> float:
    """The number of parameters, less the part of them that the penalty decides."""
    if not likelihood.penalty.any():
        return len(point)
    information = likelihood.local(point[None]).information[0]
    return len(point) - float(np.trace(covariance(information) @ likelihood.penalty))


def aic(likelihood: Likelihood, point: Array) -> float:
    return 2 * degrees_of_freedom(likelihood, point) - 2 * float(likelihood.unpenalised(point[None])[0])


def _visited(experiment: Experiment, model: Model, space: Space, point: Array, arguments: Sequence[Expr]) -> Array:
    model, inputs = as_inputs(model, space.names)
    question = deterministic(model, arguments), arguments, (), inputs
    expanded = expanded_for(*question) if experiment.expansion_error else None
    levels = expanded and expanded.levels(experiment.expansion_error)
    solver = expanded.solver(levels) if expanded and levels else Solver(*question)
    times = np.linspace(0, experiment.rows.until, 1001)
    return np.asarray(solver.run(experiment.rows.until, times, space.values(point[None])).table[0])


def _constants(
    experiment: Experiment, axes: Sequence[Axis], functions: Sequence[Function], workers: int | None
) -> Likelihood:
    model, levels = experiment.model, [f"the logarithm of {function.name}" for function in functions]
    for function, level in zip(functions, levels, strict=True):
        model = replace(model, parameters=(*model.parameters, Parameter(level, num(0))))
        model = with_body(model, function, make("exp", name(level)))
    wide = [Axis(level, math.log(0.2), *LEVELS, unit=1.0, linear=True) for level in levels]
    return Likelihood([replace(experiment, model=model, arrays=None)], Space([*axes, *wide]), workers)


def estimate(
    experiment: Experiment, axes: Sequence[Axis], generator: np.random.Generator, starts: int, workers: int | None
) -> Smoothed | Likelihood:
    """If no constant gives the data any likelihood, the answer is the likelihood that shows why."""
    calls = calls_in(experiment.model)
    likelihood, optima = search_magnitudes(_constants(experiment, axes, list(calls), workers), generator, 2 * starts)
    if optima.value[0] == -np.inf:
        return likelihood
    found = Smoothed(experiment, likelihood, optima, (), np.tile(FIRST_WEIGHTS, (len(calls), 1)))
    # The other parameters may have bent to make up for a constant.
    own = Space(likelihood.space.axes[: len(axes)])
    found = _fitted(found, [FEWEST_PIECES] * len(calls), lambda: own.spread(generator, starts // 2 * bool(axes)))
    for k in range(len(calls)):
        found = _refined(found, k)
    return _flattened(found)


def _of_state(experiment: Experiment, arguments: Sequence[Expr]) -> bool:
    return bool(names_in(*arguments) & {*experiment.model.names})


def _fitted(found: Smoothed, pieces: Sequence[int], others: Callable[[], Array] | None = None) -> Smoothed:
    """Go on with splines of so many pieces, until their ranges are those that the fitted run visits.

    If `found` has no splines yet, it has a level for each. `others` gives more starts for the model's own parameters.
    """
    experiment, calls = found.experiment, calls_in(found.experiment.model)
    for attempt in range(MOST_RANGES):
        likelihood, point, fresh = found.likelihood, found.optima.points[0], []
        for (function, arguments), count in zip(calls.items(), pieces, strict=True):
            visited = _visited(experiment, likelihood.experiments[0].model, likelihood.space, point, arguments)
            fresh.append(splines.over(function, visited, not _of_state(experiment, arguments), count))
        if attempt and (all(map(_covers, found.splines, fresh)) or deadline.passed()):
            break
        if found.splines:
            own = found.part(0).start
            curves = [_carried(found.splines[k], new, point[found.part(k)]) for k, new in enumerate(fresh)]
        else:
            own = len(point) - len(fresh)
            curves = [np.append(level, np.zeros(new.size - 1)) for level, new in zip(point[own:], fresh, strict=True)]
        model, axes = experiment.model, [*likelihood.space.axes[:own]]
        for spline, curve in zip(fresh, curves, strict=True):
            model, axes = spline.put_in(model), axes + spline.axes(curve)
        likelihood = Likelihood([replace(experiment, model=model, arrays=None)], Space(axes), likelihood.workers)
        found = replace(found, likelihood=likelihood, splines=tuple(fresh))
        likelihood.penalty = found.penalty(found.weights)
        firsts = np.concatenate([point[None, :own], *([others()] if others and attempt < 2 else [])])
        points = likelihood.space.clipped(np.hstack([firsts, np.tile(np.concatenate(curves), (len(firsts), 1))]))
        found = _smoothed(replace(found, optima=rough_searches(likelihood, points).best_first()))
    return found


def _covers(old: Spline, new: Spline) -> bool:
    return bool((abs(old.position(np.array([new.low, new.high])) - [0, 1]) < 0.25 / FEWEST_PIECES).all())


def _carried(old: Spline, new: Spline, curve: Array) -> Array:
    x = _grid(new)
    return np.asarray(np.linalg.lstsq(new.basis(x), old.basis(x) @ curve, rcond=None)[0])


def _smoothed(found: Smoothed) -> Smoothed:
    likelihood, found = found.likelihood, replace(found, optima=found.optima[:1])
    for _ in range(40):
        point, spread, before = found.optima.points[0], covariance(found.information), found.weights
        weights = before.copy()
        for k, j in np.ndindex(*weights.shape):
            rises, penalty = found.rises(k), found.splines[k].penalties[j]
            used = max(found.splines[k].ranks[j] - weights[k, j] * np.trace(spread[rises, rises] @ penalty), 1e-6)
            least = LOOSEST / found.splines[k].fineness[j]
            wanted = used / (point[rises] @ penalty @ point[rises] + 1e-12)
            weights[k, j] = np.clip(weights[k, j] * np.clip(wanted / weights[k, j], 1 / 30, 30), least, STIFFEST)
        likelihood.penalty = found.penalty(weights)
        curvature = found.information + likelihood.penalty - found.penalty(before)
        optima = local_search(likelihood, found.optima.points, enough=1e-6, most=60, curvature=curvature[None])
        found = replace(found, optima=optima, weights=weights)
        # Past some stiffness a weight no longer matters, and only creeps upwards.
        if (abs(np.log(np.minimum(weights, 1e6) / np.minimum(before, 1e6))) < 0.05).all() or deadline.passed():
            break
    return found


def _evidence(found: Smoothed) -> float:
    """The logarithm of the marginal likelihood, but for a constant that is the same for any number of pieces."""
    penalty, rises = found.likelihood.penalty, map(found.rises, range(len(found.splines)))
    volume = sum(np.linalg.slogdet(x)[1] for x in (covariance(found.information), *(penalty[x, x] for x in rises)))
    return float(found.optima.value[0] + volume / 2)


def _presses(found: Smoothed, k: int) -> bool:
    """Whether the effective degrees of freedom of a spline are near its number of parameters."""
    part, size = found.part(k), found.splines[k].size
    penalised = np.trace((covariance(found.information) @ found.likelihood.penalty)[part, part])
    return bool(size - penalised > PRESSING * size)


def _misses_a_pattern(found: Smoothed) -> bool:
    predictions = found.likelihood.predictions(found.optima.points[:1])
    return any(doubts.in_runs(series.residuals(series.values, a[0], b[0])) for series, a, b in predictions)


def _refined(found: Smoothed, k: int) -> Smoothed:
    """With as many pieces for this spline as the data support, and at most one for each of their times.

    A function of time that swings within a piece looks flat, and then only the residuals show that it needs more.
    """
    experiment, rows, best, tried = found.experiment, len(found.experiment.rows.times), found, found
    timed = not _of_state(experiment, calls_in(experiment.model)[found.splines[k].function])
    while tried.optima.value[0] > -np.inf and not deadline.passed():
        pieces = [spline.pieces for spline in tried.splines]
        pressed = tried is best and _presses(tried, k) and ROOM * pieces[k] < rows
        if not (pressed or (timed and RUN * pieces[k] < rows and _misses_a_pattern(tried))):
            break
        if pieces[k] == MOST_PIECES:
            return replace(best, capped=(*best.capped, k)) if tried is best else best
        pieces[k], weights = min(2 * pieces[k], MOST_PIECES, rows), tried.weights.copy()
        # A stiff weight would hide what the new pieces can show.
        weights[k] = np.minimum(weights[k], FIRST_WEIGHTS / replace(tried.splines[k], pieces=pieces[k]).fineness)
        tried = _fitted(replace(tried, weights=weights), pieces)
        best = tried if tried.optima.value[0] > -np.inf and _evidence(tried) > _evidence(best) + FINER else best
    return best


def _flattened(found: Smoothed) -> Smoothed:
    """Leave each function constant unless the data clearly ask for more."""
    likelihood, flat = found.likelihood, []
    for k, spline in enumerate(found.splines):
        if spline.pieces > FEWEST_PIECES:  # it has beaten fewer pieces, which could have been flat
            flat.append(False)
            continue
        score, weights, point = (
            aic(likelihood, found.optima.points[0]),
            found.weights.copy(),
            found.optima.points.copy(),
        )
        weights[k], point[:, found.part(k)][:, 1:] = STIFFEST, 0.0
        likelihood.penalty = found.penalty(weights)
        held = np.zeros(point.shape, bool)
        held[:, found.part(k)][:, 1:] = True
        constant = local_search(likelihood, point, held=held)
        flat.append(aic(likelihood, constant.points[0]) < score + EVIDENCE)
        found = replace(found, optima=constant, weights=weights) if flat[-1] else found
        likelihood.penalty = found.penalty(found.weights)
    return replace(found, flat=tuple(flat))
