"""The values of `walk` and `weekday` in a fit: further parameters, whose prior is part of the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sojourn.engine.functions import compile_function
from sojourn.engine.solver import Array
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood, Local, Replicates
from sojourn.inference.fit.predictor import RTOL
from sojourn.inference.fit.priors import Prior
from sojourn.inference.fit.space import Axis, Space
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, Expr, make, name, names_in
from sojourn.model.limits import too_large
from sojourn.model.model import Model
from sojourn.model.paths import Path
from sojourn.transforms.paths import in_terms_of, keys_of, step_of, used_paths, with_inputs

MOST_VALUES = 2000  # of all paths in a fit, whose algebra is dense
LEAST_SD = 1e-6  # at 0 the steps would have no density


@dataclass(frozen=True)
class Effect:
    """`part` says which parameters of the fit are its values. `sd` names no parameters but free ones."""

    path: Path
    step: float
    part: slice
    sd: Expr


def effects_of(experiment: Experiment, axes: Sequence[Axis]) -> list[Effect]:
    """Their values follow the `axes`. One whose `sd` is 0 stays as it is."""
    model, names, effects, first = experiment.model, [axis.name for axis in axes], list[Effect](), len(axes)
    observed = used_paths(replace(model, flows=tuple(replace(x, rate=ONE) for x in model.flows)))
    for path in used_paths(model):
        span, sd = path.definition.span, in_terms_of(model, path.argument("sd"), names)
        for key in names_in(in_terms_of(model, path.argument("every"), names)) & {*names} if path.walks else ():
            raise InputError(
                "E903", f"`{key}` sets the steps of a walk, so it cannot be fitted", "Give it a value.", span
            )
        step = step_of(model, path)
        count = path.count(step, experiment.rows.until, at_end=path in observed)
        if first + count - len(axes) > MOST_VALUES:
            cause = f"with {count:,} in `{path.name}`, the walks have too many steps to fit"
            raise too_large(cause, MOST_VALUES, "Give `every` a longer time, or fit a period with --between.", span)
        if count and (names_in(sd) & {*names} or evaluate(sd, {})):
            effects.append(Effect(path, step, slice(first, first + count), make("sqrt", sd**2 + LEAST_SD**2)))
            first += count
    return effects


def with_effects(
    experiment: Experiment, axes: Sequence[Axis], effects: Sequence[Effect]
) -> tuple[Experiment, list[Axis]]:
    """With a parameter and an axis for each value. A parameter that is an `sd` is kept from going below 0."""
    keys = {x.path.name: keys_of(experiment.model, x.path, x.part.stop - x.part.start) for x in effects}
    model, arrays = with_inputs(experiment.model, keys), experiment.arrays and with_inputs(experiment.arrays, keys)
    spreads, values = {x.path.argument("sd") for x in effects}, Dynamics(model).parameter_values()
    found = [replace(x, low=max(x.low, 0.0)) if name(x.name) in spreads else x for x in axes]
    for effect in effects:
        own = keys[effect.path.name]
        for key, before in zip(own, (ONE, *map(name, own)), strict=False):
            prior = Expr("dist", (before if effect.path.walks else ONE, effect.sd), ("LogNormal", ("median", "sdlog")))
            found.append(Axis(key, values[key], 0.0, math.inf, prior=prior))
    return replace(experiment, model=model, arrays=arrays), found


def level_of(model: Model, path: Path, names: Sequence[str], values: Array) -> Array:
    """A path whose values are among the `names`, by row of the `values` and by step from t = 0 on."""
    places = {key: k for k, key in enumerate(names)}
    own = values[:, [places[x.data] for x in path.known]]
    if not path.walks:
        return np.asarray(own / own.mean(axis=1, keepdims=True))
    start = compile_function([in_terms_of(model, path.argument("start"), names)], names)(values)
    return np.hstack([start, start * own])


class Joint:
    """The log density of the data and of the paths' logarithms together. It stands in for a Likelihood in a search.

    The centres of any Replicates are those of the paths' prior.
    """

    def __init__(self, likelihood: Likelihood, effects: Sequence[Effect]) -> None:
        self.likelihood, self.space, self.effects = likelihood, likelihood.space, effects
        self.experiments = likelihood.experiments
        self.penalty, self.reversible, self.own = likelihood.penalty, likelihood.reversible, effects[0].part.start
        own, names = self.space.axes[: self.own], self.space.names[: self.own]
        self._own_space = Space(own)
        self._prior = Prior([*(replace(x, prior=None) for x in own), *self.space.axes[self.own :]])
        self._sd = compile_function([x.sd for x in effects], names)
        self.spreading = np.array([key in names_in(*(x.sd for x in effects)) for key in names], bool)

    def sd(self, points: Array) -> Array:
        """By point and path."""
        return self._sd(self._own_space.values(points[:, : self.own]))

    def precision(self, sd: Array) -> Array:
        """Of the paths' prior."""
        blocks = []
        for effect, scale in zip(self.effects, sd**-2.0, strict=True):
            count = effect.part.stop - effect.part.start
            beside = effect.path.walks * np.eye(count, k=1)
            blocks.append(scale * (np.diag(1 + beside.sum(axis=1)) - beside - beside.T))
        return np.asarray(linalg.block_diag(*blocks))

    def prior_draws(self, points: Array, generator: np.random.Generator) -> Array:
        steps = []
        for effect, sd in zip(self.effects, self.sd(points).T, strict=True):
            steps.append(sd[:, None] * generator.standard_normal((len(points), effect.part.stop - effect.part.start)))
            steps[-1] = steps[-1].cumsum(axis=1) if effect.path.walks else steps[-1]
        return np.hstack([np.zeros((len(points), self.own)), *steps])

    def _of_paths(self, points: Array, data: Replicates | None) -> tuple[Array, Array]:
        points = points if data is None else points - data.centres
        value, gradient = self._prior.with_gradient(self.space.values(points))
        gradient = gradient * self.space.stretch(points)
        gradient[:, self.own :] += 1
        return value + points[:, self.own :].sum(axis=1), gradient

    def value(self, points: Array, rtol: float = RTOL) -> Array:
        return np.asarray(self.likelihood.unpenalised(points, rtol) + self._of_paths(points, None)[0])

    def with_gradient(self, points: Array, rtol: float = RTOL, data: Replicates | None = None) -> tuple[Array, Array]:
        (value, gradient), prior = self.likelihood.with_gradient(points, rtol, data), self._of_paths(points, data)
        return value + prior[0], gradient + prior[1]

    def local(
        self, points: Array, rtol: float = RTOL, data: Replicates | None = None, *, informed: bool = True
    ) -> Local:
        """The information leaves out that on the `sd`, so a search must hold those that are `spreading`."""
        found, prior = self.likelihood.local(points, rtol, data, informed=informed), self._of_paths(points, data)
        for information, sd in zip(found.information, self.sd(points), strict=True):
            information[self.own :, self.own :] += self.precision(sd)
        return Local(found.value + prior[0], found.gradient + prior[1], found.information)
