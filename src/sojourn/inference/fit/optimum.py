"""The maximum of the likelihood, with or without unknown functions. `fit` and `compare` both start here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine import cluster, failures
from sojourn.inference.fit import doubts, unknown
from sojourn.inference.fit.families import Array
from sojourn.inference.fit.likelihood import RTOL, Experiment, Likelihood
from sojourn.inference.fit.search import Climbs, search
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.splines import TO_POWERS, with_body
from sojourn.inference.fit.unknown import Smoothed
from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error, Notice, RunError
from sojourn.model.expr import name, names_in, num
from sojourn.model.model import Model, Parameter

FEWEST_STARTS = 20


@dataclass(frozen=True, eq=False)
class Optimum:
    """The first `own` parameters of the likelihood are the model's; the rest belong to splines."""

    likelihood: Likelihood
    optima: Climbs
    own: int
    smoothed: Smoothed | None
    searched: bool  # whether many starts were tried

    @property
    def point(self) -> Array:
        return np.asarray(self.optima.points[0])

    @property
    def converged(self) -> bool:
        return bool(self.optima.gain[0] <= doubts.CONVERGED)

    @property
    def log_likelihood(self) -> float:
        return float(self.likelihood.unpenalised(self.optima.points[:1])[0])

    @property
    def aic(self) -> float:
        return unknown.aic(self.likelihood, self.point)

    def notices(self) -> list[Notice]:
        found = doubts.of_search(self.likelihood, self.optima, searched=self.searched)
        runs = [x.run(x.solver, self.point[None], x.experiment.rows, RTOL)[1] for x in self.likelihood.predictors]
        of_runs = [notice for run in runs for notice in run.notices()]
        return [*found, *of_runs, *doubts.of_residuals(self.likelihood, self.point), *cluster.notices()]

    def applied(self, model: Model, values: Array) -> Model:
        """The model with these values of the likelihood's parameters."""
        new = dict(zip(self.likelihood.space.names, map(num, values.tolist()), strict=True))
        parameters = tuple(replace(x, value=new.get(x.name, x.value)) for x in model.parameters)
        variables = tuple(replace(x, initial=new.get(x.name, x.initial)) for x in model.variables)
        model = replace(model, parameters=parameters, variables=variables)
        for k, factors in enumerate(self.factors(values)):
            assert self.smoothed
            spline, keys = self.smoothed.splines[k], [*map(name, factors)]
            note = f"shapes {spline.function.name}"
            added = [Parameter(key, num(float(value)), description=note) for key, value in factors.items()]
            body = keys[0] if self.smoothed.flat[k] else spline.body(keys)
            model = with_body(replace(model, parameters=(*model.parameters, *added)), spline.function, body)
        return model

    def factors(self, values: Array) -> list[dict[str, Array]]:
        """For each spline, the parameters that a saved model has for it, from those of the likelihood."""
        if (smoothed := self.smoothed) is None:
            return []
        model, found = smoothed.experiment.model, []
        taken = [x.name for part in (model.variables, model.parameters, model.definitions) for x in part]
        for k, spline in enumerate(smoothed.splines):
            prefix, curve = spline.function.name + "_", values[..., smoothed.part(k)]
            while any(re.fullmatch(rf"{prefix}\d+", key.partition("[")[0]) for key in taken):
                prefix += "_"
            numbers = np.exp(curve[..., :1]) if smoothed.flat[k] else curve @ TO_POWERS.T
            found.append({f"{prefix}{j}": numbers[..., j] for j in range(numbers.shape[-1])})
        return found


def effective(experiments: Sequence[Experiment], axes: Sequence[Axis]) -> tuple[list[Axis], list[Notice]]:
    """The axes on which anything depends, and a warning for each other one."""
    used = set[str]()
    for experiment in experiments:
        model, dynamics = experiment.model, Dynamics(experiment.model)
        roots = [*expressions_of(model, used_only=True), *(series.distribution for series in experiment.series)]
        direct = names_in(*map(dynamics.expand, roots)) | {*model.names}
        derived = dynamics.in_terms_of([axis.name for axis in axes])
        used |= direct | names_in(*(value for key, value in derived.items() if key in direct))
    idle = [axis.name for axis in axes if axis.name not in used]
    notices = [Notice("W902", f"nothing in the model depends on `{key}`, so it is not fitted") for key in idle]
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
    starts = starts or max(FEWEST_STARTS, 5 * len(axes))
    if not evaluate and unknown.calls_in(experiments[0].model):
        (experiment,) = experiments
        found = unknown.estimate(experiment, axes, generator, starts, workers)
        if isinstance(found, Likelihood):
            raise _impossible(found, "at any start")
        return Optimum(found.likelihood, found.optima, len(axes), found, False)
    likelihood = Likelihood(experiments, Space([] if evaluate else axes), workers)
    if likelihood.space.size:
        optima = search(likelihood, generator, starts)
    else:
        none = np.zeros((1, 0))
        optima = Climbs(none, likelihood.value(none), none, np.zeros((1, 0, 0)), np.zeros(1))
    if optima.value[0] == -np.inf:
        raise _impossible(likelihood, "at any start" if likelihood.space.size else "at these values")
    return Optimum(likelihood, optima, likelihood.space.size, None, likelihood.space.size > 0 and starts > 1)


def _impossible(likelihood: Likelihood, where: str) -> Error:
    """Why the data have no likelihood, as seen at the model's own values."""
    first = likelihood.space.first[None]
    for predictor in likelihood.predictors:
        rows, solver = predictor.experiment.rows, predictor.solver
        batch = predictor.run(solver, first, rows, RTOL)[1]
        if batch.failed[0]:
            return batch.error(0)
        if beyond := failures.outside_series(solver.model, list(solver.system.columns), solver.compiled, rows.until):
            return beyond
        with np.errstate(all="ignore"):
            arguments = predictor.arguments(first, rows)[0]
            for k, series in enumerate(predictor.experiment.series):
                a, b = arguments[series.rows, k].T
                for j in np.flatnonzero(~np.isfinite(series.family.log_density(series.values, a, b)))[:1]:
                    cause = f"`{series.name}` is {series.values[j]:.6g} at t = {rows.times[series.rows[j]]:.6g}"
                    cause += f", where the model expects {series.family.centre(a, b)[j]:.6g} and cannot give that"
                    remedy = "A row at t = 0 has no new cases yet: start the model earlier, or cut it with --between."
                    if rows.times[series.rows[j]] > 0:
                        remedy = "Check the arguments under `observe:`, or add a small background to the mean."
                    return RunError("E906", f"the data are impossible {where}: {cause}", remedy)
    return RunError("E906", f"the likelihood has no finite slope {where}", "Check the ranges and `observe:`.")
