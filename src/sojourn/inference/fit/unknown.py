"""Estimates `unknown` functions: first as constants, then as splines over the values that the fitted run visits.

The penalties' weights maximise the Laplace approximation of the marginal likelihood, by the updates of Wood and
Fasiolo (Biometrics 73, 2017).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.runs import expanded_for
from sojourn.engine.solver import Array, Solver
from sojourn.inference.fit import deadline, splines
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.magnitudes import search_magnitudes
from sojourn.inference.fit.profile import Z, covariance
from sojourn.inference.fit.search import Optima, local_search, rough_searches
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.splines import PENALTIES, RANKS, RISES, Spline, with_body
from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr, make, name, names_in, num, walk
from sojourn.model.model import Function, Model, Parameter
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic

FIRST_WEIGHTS = (30.0, 0.1)
STIFFEST = 1e8
BAND_WEIGHTS = (300.0, 1.0)  # the band allows for at least this much bend and trend, whatever the data chose
EVIDENCE = 4.0  # the AIC that a spline must gain on a constant
TABLE_ROWS = 101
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

    def part(self, k: int) -> slice:
        end = self.likelihood.space.size - (len(self.splines) - 1 - k) * (RISES + 1)
        return slice(end - RISES - 1, end)

    def penalty(self, weights: Array) -> Array:
        matrix = np.zeros_like(self.likelihood.penalty)
        for k, pair in enumerate(weights):
            rises = slice(self.part(k).start + 1, self.part(k).stop)
            matrix[rises, rises] = pair[0] * PENALTIES[0] + pair[1] * PENALTIES[1]
        return matrix

    def loosened(self) -> Likelihood:
        """With the penalties that the band and the draws allow for."""
        likelihood = self.likelihood.over(self.likelihood.space)
        likelihood.penalty = self.penalty(np.minimum(self.weights, BAND_WEIGHTS))
        return likelihood

    def table(self, k: int, draws: Array | None = None) -> dict[str, Array]:
        """A spline with its pointwise 95% band: that of the `draws`, or else Nychka's (J. Amer. Statist. Assoc. 83)."""
        best, x, part = self.optima.points[0], self.splines[k].grid(TABLE_ROWS), self.part(k)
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
    axes = likelihood.space.axes[: len(axes)]
    if optima.value[0] == -np.inf:
        return likelihood
    count, point = len(axes), optima.points[0]
    curves = [np.append(level, np.zeros(RISES)) for level in point[count:]]
    current: list[Spline] = []
    weights = np.tile(FIRST_WEIGHTS, (len(calls), 1))
    for attempt in range(6):
        model, fresh = likelihood.experiments[0].model, []
        for function, arguments in calls.items():
            visited = _visited(experiment, model, likelihood.space, point, arguments)
            fresh.append(splines.over(function, visited, not names_in(*arguments) & {*experiment.model.names}))
        if current and (all(map(_covers, current, fresh)) or deadline.passed()):
            break
        curves = list(map(_carried, current, fresh, curves)) if current else curves
        current, model, all_axes = fresh, experiment.model, list(axes)
        for spline, curve in zip(current, curves, strict=True):
            model, all_axes = spline.put_in(model), all_axes + spline.axes(curve)
        likelihood = Likelihood([replace(experiment, model=model, arrays=None)], Space(all_axes), workers)
        found = Smoothed(experiment, likelihood, optima, tuple(current), weights)
        likelihood.penalty = found.penalty(weights)
        points = likelihood.space.clipped(np.concatenate([point[:count], *curves]))[None]
        if attempt < 2 and count:  # the other parameters may have bent to make up for a constant
            others = np.tile(points, (starts // 2, 1))
            others[:, :count] = Space(axes).spread(generator, len(others))
            points = np.concatenate([points, others])
        found = _smoothed(replace(found, optima=rough_searches(likelihood, points).best_first()))
        point, weights = found.optima.points[0], found.weights
        curves = [point[found.part(k)] for k in range(len(current))]
    return _flattened(found)


def _covers(old: Spline, new: Spline) -> bool:
    low, high = old.position(np.array([new.low, new.high]))
    return bool(abs(low) < 0.25 and abs(high - splines.PIECES) < 0.25)


def _carried(old: Spline, new: Spline, curve: Array) -> Array:
    x = new.grid(TABLE_ROWS)
    return np.asarray(np.linalg.lstsq(new.basis(x), old.basis(x) @ curve, rcond=None)[0])


def _smoothed(found: Smoothed) -> Smoothed:
    likelihood, weights, optima = found.likelihood, found.weights, found.optima[:1]
    for _ in range(40):
        point = optima.points[0]
        spread, before = covariance(likelihood.local(point[None]).information[0]), weights
        weights = weights.copy()
        for k, j in np.ndindex(*weights.shape):
            rises = slice(found.part(k).start + 1, found.part(k).stop)
            used = max(RANKS[j] - weights[k, j] * np.trace(spread[rises, rises] @ PENALTIES[j]), 1e-6)
            wanted = used / (point[rises] @ PENALTIES[j] @ point[rises] + 1e-12)
            weights[k, j] = np.clip(weights[k, j] * np.clip(wanted / weights[k, j], 1 / 30, 30), 1e-2, STIFFEST)
        likelihood.penalty = found.penalty(weights)
        optima = local_search(likelihood, optima.points, enough=1e-6, most=60)
        # Past some stiffness a weight no longer matters, and only creeps upwards.
        if (abs(np.log(np.minimum(weights, 1e6) / np.minimum(before, 1e6))) < 0.05).all() or deadline.passed():
            break
    return replace(found, optima=optima, weights=weights)


def _flattened(found: Smoothed) -> Smoothed:
    """Leave each function constant unless the data clearly ask for more."""
    likelihood, flat = found.likelihood, []
    for k in range(len(found.splines)):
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
