"""The maximum of the marginal likelihood of a model with paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, standing
from sojourn.inference.fit.effects import Effect, Joint, with_effects
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.marginal import Marginal
from sojourn.inference.fit.optimum import Optimum
from sojourn.inference.fit.predictor import ROUGH_RTOL
from sojourn.inference.fit.search import SCREENED, Optima, local_search
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.unknown import calls_in
from sojourn.model.errors import InputError
from sojourn.model.expr import num
from sojourn.model.model import Model
from sojourn.model.paths import with_known

STARTS = 3  # a path takes up most of the misfit that makes other optima
FIRST_SD = 0.05  # the least with which a search begins: at 0 the marginal likelihood is level in it
RIVAL = 5.0  # a joint optimum within this of the best is followed up too
MOST_WORK = 3e7  # solver steps of one value of the marginal likelihood, by differences
DIGITS = 10  # of a saved path


@dataclass(frozen=True, eq=False)
class Integrated(Optimum):
    """The `optima` are those of the `marginal`. The paths' values follow the model's own in the `likelihood`."""

    marginal: Marginal
    enough, closeness = 1e-6, 4e-3  # Laplace's own error is larger

    @property
    def objective(self) -> Marginal:
        return self.marginal

    @property
    def effects(self) -> Sequence[Effect]:
        return self.marginal.joint.effects

    def information(self) -> Array:
        found = self.marginal.joint.local(self.point[None]).information[0]
        spreading = np.flatnonzero(self.marginal.joint.spreading)
        found[spreading, spreading] += self.optima.curvature[0][spreading, spreading]
        return np.asarray(found)

    @cached_property
    def point(self) -> Array:
        return self.completed(self.optima.points[0])

    def completed(self, own: Array) -> Array:
        return self.marginal.mode(own).point

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.optima.value[0])

    @property
    def aic(self) -> float:
        return 2 * self.own - 2 * self.log_likelihood

    def applied(self, model: Model, values: Array, *, drawn: bool = False) -> Model:
        known = {}
        for effect in self.effects:
            own = values[effect.part] / (1 if effect.path.walks else values[effect.part].mean())
            known[effect.path.name] = [num(float(f"{x:.{DIGITS}g}")) for x in own]
        return with_known(super().applied(model, values), known)


def maximised(
    experiment: Experiment,
    axes: Sequence[Axis],
    effects: Sequence[Effect],
    generator: np.random.Generator,
    starts: int | None,
    workers: int | None,
) -> Integrated | Likelihood:
    """First the joint density's optimum at the given `sd`, and from there the marginal's.

    If the data are impossible at every start, the answer is the likelihood that shows why.
    """
    for function in calls_in(experiment.model):
        cause = f"the unknown function `{function.name}` cannot be fitted together with `{effects[0].path.op}`"
        raise InputError("E903", cause, "Give the function a form with --set, or make it a `walk` too.", function.span)
    experiment, every = with_effects(experiment, axes, effects)
    likelihood = Likelihood([experiment], Space(every), workers)
    joint, own, first = Joint(likelihood, effects), len(axes), likelihood.space.first
    _require_affordable(likelihood, effects)
    held = np.append(joint.spreading, np.zeros(len(first) - own, bool))
    if joint.sd(first[None]).min() < FIRST_SD:
        first = np.where(held, np.maximum(first, likelihood.space.scaled(np.full(len(first), FIRST_SD))), first)
    points = _starts(likelihood, likelihood.space.clipped(first), held[:own], generator, starts or STARTS)
    found = local_search(joint, points, enough=1e-2, rtol=ROUGH_RTOL, held=np.tile(held, (len(points), 1))).best_first()
    if found.value[0] == -np.inf:
        return likelihood
    distinct = np.append(True, np.diff(found.value) < -0.1) & (found.value > found.value[0] - RIVAL)
    rivals = []
    standing.forget()
    for point in found.points[distinct]:
        marginal = Marginal(joint, point)
        own_point = point[None, :own]
        optima = local_search(marginal, own_point, enough=Integrated.enough, most=100) if own else Optima.at(marginal)
        rivals.append((optima, marginal))
        if deadline.passed():
            break
    optima, marginal = max(rivals, key=lambda x: x[0].value[0])
    return Integrated(likelihood, optima, own, None, False, marginal)


def _require_affordable(likelihood: Likelihood, effects: Sequence[Effect]) -> None:
    count, path = likelihood.space.size - effects[0].part.start, effects[0].path
    if (
        not likelihood.predictors[0].engines.exact
        and 2 * count * likelihood.gradient_cost(likelihood.space.first) > MOST_WORK
    ):
        cause = (
            f"`{path.op}` would take hours to fit here: with a `Fixed` stay, a `lag` by a time, a `speed` or `weighted`"
        )
        remedy = "Write the stay or the lag as `Gamma(mean=…, sd=…)`, or give the walk fewer steps."
        raise InputError("E356", f"{cause}, the model has no exact derivatives", remedy, path.definition.span)


def _starts(likelihood: Likelihood, first: Array, held: Array, generator: np.random.Generator, count: int) -> Array:
    """The `first`, then the best of many others with the same paths. `held` is by own parameter."""
    if count == 1 or held.all():
        return first[None]
    drawn = Space(likelihood.space.axes[: len(held)]).spread(generator, SCREENED * max(count, len(held) * 5))
    points = np.tile(first, (len(drawn), 1))
    points[:, : len(held)] = np.where(held, first[: len(held)], drawn)
    return np.vstack([first, points[np.argsort(-likelihood.value(points, ROUGH_RTOL), kind="stable")[: count - 1]]])
