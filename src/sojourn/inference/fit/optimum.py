"""The maximum of the likelihood, with or without unknown functions. `fit` and `compare` both start here."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sojourn.engine import cluster, failures
from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, doubts, unknown
from sojourn.inference.fit.effects import Effect, effects_of
from sojourn.inference.fit.experiment import EXPANSION_ERRORS, Experiment, Series
from sojourn.inference.fit.likelihood import Likelihood, Objective
from sojourn.inference.fit.magnitudes import search_magnitudes
from sojourn.inference.fit.profile import CLOSENESS
from sojourn.inference.fit.search import Optima, most_starts
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.splines import HELPERS, with_body
from sojourn.inference.fit.unknown import Smoothed
from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error, Notice, RunError
from sojourn.model.expr import name, names_in, num
from sojourn.model.model import Model, Parameter
from sojourn.transforms.paths import noise_of


@dataclass(frozen=True, eq=False)
class Optimum:
    """The first `own` parameters of the likelihood are the model's; the rest belong to splines."""

    likelihood: Likelihood
    optima: Optima
    own: int
    smoothed: Smoothed | None
    searched: bool  # whether many starts were tried

    enough: ClassVar[float] = 1e-9  # what a search may leave to gain
    closeness: ClassVar[float] = CLOSENESS

    @property
    def objective(self) -> Objective:
        """What the `optima` maximise."""
        return self.likelihood

    @property
    def effects(self) -> Sequence[Effect]:
        return ()

    def information(self) -> Array:
        """On all the parameters of the likelihood."""
        return np.asarray(self.likelihood.local(self.point[None]).information[0])

    @property
    def point(self) -> Array:
        return np.asarray(self.optima.points[0])

    @property
    def converged(self) -> bool:
        return bool(self.optima.gain[0] <= doubts.CONVERGED) and not self.hopeless

    @cached_property
    def _predictions(self) -> list[tuple[Series, Array, Array]]:
        return [(series, a[0], b[0]) for series, a, b in self.likelihood.predictions(self.point[None])]

    @cached_property
    def hopeless(self) -> list[Notice]:
        return [*doubts.of_misfit(self._predictions)] if self.likelihood.space.size else []

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.likelihood.unpenalised(self.optima.points[:1])[0])

    @property
    def aic(self) -> float:
        return unknown.aic(self.likelihood, self.point)

    def notices(self, *, finished: bool = True) -> list[Notice]:
        """A search that was not `finished` has its own warning."""
        found = [*doubts.of_search(self.objective, self.optima, searched=self.searched)] if finished else []
        runs = [x.run(self.point[None], x.experiment.rows) for x in self.likelihood.predictors]
        found += [notice for run in runs for notice in run.notices()]
        found += self.hopeless or (doubts.of_residuals(self.likelihood, self._predictions) if finished else [])
        found += self.smoothed.notices() if self.smoothed else []
        return [*found, *cluster.notices()]

    def applied(self, model: Model, values: Array, *, drawn: bool = False) -> Model:
        """The model with these values of the likelihood's parameters; if `drawn`, with all that draws vary."""
        model = with_estimates(model, dict(zip(self.likelihood.space.names, values.tolist(), strict=True)))
        for k, factors in enumerate(self.factors(values, drawn=drawn)):
            assert self.smoothed
            spline, first = self.smoothed.splines[k], next(iter(factors))
            note = f"shapes {spline.function.name}"
            added = [Parameter(key, num(float(value)), description=note) for key, value in factors.items()]
            model = replace(model, parameters=(*model.parameters, *added))
            if len(factors) > 1:
                model = spline.spelt_in(model, first.removesuffix("0"))
            else:
                model = with_body(model, spline.function, name(first))
        return model

    def factors(self, values: Array, *, drawn: bool) -> list[dict[str, Array]]:
        """For each spline, the parameters that a saved model has for it, from those of the likelihood."""
        if (smoothed := self.smoothed) is None:
            return []
        model, found = smoothed.experiment.model, []
        parts = model.variables, model.parameters, model.definitions, model.functions, model.flows
        taken = [x.name for part in parts for x in part if x.name]
        for k, spline in enumerate(smoothed.splines):
            prefix = spline.function.name + "_"
            while any(re.fullmatch(rf"{prefix}(\d+|{'|'.join(HELPERS)})", key.partition("[")[0]) for key in taken):
                prefix += "_"
            numbers = np.exp(values[..., smoothed.part(k)] @ spline.to_coefficients.T)
            count = 1 if smoothed.flat[k] and not drawn else spline.size
            found.append({f"{prefix}{j}": numbers[..., j] for j in range(count)})
        return found


def with_estimates(model: Model, values: Mapping[str, float]) -> Model:
    new = {key: num(value) for key, value in values.items()}
    parameters = tuple(replace(x, value=new.get(x.name, x.value)) for x in model.parameters)
    variables = tuple(replace(x, initial=new.get(x.name, x.initial)) for x in model.variables)
    return replace(model, parameters=parameters, variables=variables)


def effective(
    experiments: Sequence[Experiment], axes: Sequence[Axis], *, priors: bool = False
) -> tuple[list[Axis], list[Notice]]:
    """The axes on which anything depends, through `priors` too if they count, and a warning for each other one."""
    used = set[str]()
    for experiment in experiments:
        model, dynamics = experiment.model, Dynamics(experiment.model)
        roots = [
            *expressions_of(model, used_only=True),
            *noise_of(model),
            *(series.distribution for series in experiment.series),
        ]
        direct = names_in(*map(dynamics.expand, roots)) | {*model.names}
        derived = dynamics.in_terms_of([axis.name for axis in axes])
        used |= direct | names_in(*(value for key, value in derived.items() if key in direct))
    reached = set(used)
    while more := names_in(*(axis.prior for axis in axes if axis.prior and axis.name in reached)) - reached:
        reached |= more
    used, notices = reached if priors else used, []
    for key in (axis.name for axis in axes if axis.name not in used):
        cause = f"nothing in the model depends on `{key}`, so it is not fitted"
        if key in reached:
            cause = f"only a prior names `{key}`, so it is not fitted: priors play a part with --bayes alone"
        notices.append(Notice("W902", cause))
    return [axis for axis in axes if axis.name in used], notices


def maximise(
    experiments: Sequence[Experiment],
    axes: Sequence[Axis],
    generator: np.random.Generator,
    starts: int | None,
    workers: int | None,
    *,
    evaluate: bool = False,
) -> Optimum:
    """With `evaluate`, or nothing free, it is simply the model as it stands."""
    once = evaluate and not effects_of(experiments[0], [])  # paths need a search even so
    for error, finer in itertools.pairwise([*EXPANSION_ERRORS[2 * once :], 0.0]):
        found = _maximised(
            [replace(x, expansion_error=error) for x in experiments], axes, generator, starts, workers, evaluate
        )
        likelihood = found.likelihood
        if not any(x.engines.expanded for x in likelihood.predictors) or deadline.passed():
            break
        # For the integral equations arrays must be written out, and quadrature is slow: more terms are their check.
        costly = [x.experiment.arrays or x.engines.unexpanded.system.by_quadrature for x in likelihood.predictors]
        checks = [
            replace(x, expansion_error=finer * bool(y)) for x, y in zip(likelihood.experiments, costly, strict=True)
        ]
        height = Likelihood(checks, likelihood.space, workers).unpenalised(found.point[None])[0]
        if abs(height - likelihood.unpenalised(found.point[None])[0]) <= doubts.CONVERGED:
            break
    return found


def _maximised(
    experiments: Sequence[Experiment],
    axes: Sequence[Axis],
    generator: np.random.Generator,
    starts: int | None,
    workers: int | None,
    evaluate: bool,
) -> Optimum:
    if effects := effects_of(experiments[0], [] if evaluate else axes):
        from sojourn.inference.fit import laplace

        (experiment,) = experiments
        integrated = laplace.maximised(experiment, [] if evaluate else axes, effects, generator, starts, workers)
        if isinstance(integrated, Likelihood):
            raise _impossible(integrated, "at any start")
        return integrated
    if not evaluate and unknown.calls_in(experiments[0].model):
        (experiment,) = experiments
        found = unknown.estimate(experiment, axes, generator, starts or most_starts(len(axes)), workers)
        if isinstance(found, Likelihood):
            raise _impossible(found, "at any start")
        return Optimum(found.likelihood, found.optima, len(axes), found, False)
    likelihood = Likelihood(experiments, Space([] if evaluate else axes), workers)
    if likelihood.space.size:
        likelihood, optima = search_magnitudes(likelihood, generator, starts)
    else:
        optima = Optima.at(likelihood)
    if optima.value[0] == -np.inf:
        raise _impossible(likelihood, "at any start" if likelihood.space.size else "at these values")
    return Optimum(likelihood, optima, likelihood.space.size, None, likelihood.space.size > 0 and starts != 1)


def out_of_time() -> Error:
    return RunError("E906", "the time limit came before any point with a likelihood", "Give a longer --time-limit.")


def _impossible(likelihood: Likelihood, where: str) -> Error:
    """Why the data have no likelihood, as seen at the model's own values."""
    if deadline.passed() and likelihood.space.size:
        return out_of_time()
    first = likelihood.space.first[None]
    for predictor in likelihood.predictors:
        rows, solver = predictor.experiment.rows, predictor.solver
        batch = predictor.run(first, rows)
        if batch.failed[0]:
            return batch.error(0)
        if beyond := failures.outside_series(solver.model, list(solver.system.columns), solver.compiled, rows.until):
            return beyond
        with np.errstate(all="ignore"):
            arguments = predictor.arguments(first, rows)[0]
            for k, series in enumerate(predictor.experiment.series):
                a, b = arguments[series.rows, k].T
                for j in np.flatnonzero(~np.isfinite(series.log_density(series.values, a, b)))[:1]:
                    cause = f"`{series.name}` is {series.values[j]:.6g} at t = {rows.times[series.rows[j]]:.6g}"
                    cause += f", where the model expects {series.family.centre(a, b)[j]:.6g} and cannot give that"
                    remedy = "A row at t = 0 has no new cases yet: start the model earlier, or cut it with --between."
                    if rows.times[series.rows[j]] > 0:
                        remedy = "Check `observe:`, add a small background to the mean, or try --stochastic."
                    return RunError("E906", f"the data are impossible {where}: {cause}", remedy)
    return RunError("E906", f"the likelihood has no finite slope {where}", "Check the ranges and `observe:`.")
