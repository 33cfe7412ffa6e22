"""Whether chance in the epidemic makes the intervals of a deterministic fit too narrow.

By the linear noise approximation (Kurtz, J. Appl. Probab. 8, 1971), a flow that moves n people in a window is off by a
factor with variance 1 / n. The information between those factors and the parameters carries that into the estimates.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn.analysis.traffic import traffic
from sojourn.inference.fit import doubts
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.optimum import Optimum
from sojourn.inference.fit.profile import covariance
from sojourn.inference.fit.space import Axis, Space
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Notice
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ONE, TIME, make, name, names_in
from sojourn.model.model import Kind, Parameter
from sojourn.model.paths import noises_of
from sojourn.transforms.paths import used_paths

WINDOWS, MOST_FACTORS = 24, 600
FEWEST_PEOPLE = 10  # below this, a model's numbers are shares
MANY = 1e4  # people in each window of each flow, from which chance is not looked into
TOO_NARROW, NOTICEABLE = 1.5, 0.01  # a ratio of standard errors, and a standard error on a parameter's scale


def of_noise(optimum: Optimum) -> Iterator[Notice]:
    """A deterministic run takes `noise` at its mean. The factor that `of_chance` estimates leaves it out."""
    space = optimum.likelihood.space
    dynamics = Dynamics(model := optimum.likelihood.experiments[0].model)
    sizes = [dynamics.expand(x.argument("sd")) for x in used_paths(model, among=noises_of(model))]
    fixed = {key: x for key, x in dynamics.parameter_values().items() if key not in space.names} if sizes else {}
    if any(names_in(x) - {*fixed} or value_of(x, fixed) != 0 for x in sizes):
        cause = "`noise` is taken as 1, so the likelihood ignores it and any intervals may be many times too narrow"
        yield Notice("W916", f"{cause}; --stochastic fits the random process itself")


def of_chance(optimum: Optimum) -> Iterator[Notice]:
    """Only the flows with a rate count, so beside an `after` flow the effect is a lower bound."""
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    (experiment, *others), values = likelihood.experiments, space.values(optimum.point)
    model, until = experiment.model, experiment.rows.until
    rated = [k for k, x in enumerate(model.flows) if x.kind in (Kind.PER_CAPITA, Kind.TOTAL) and x.source]
    count = min(WINDOWS, MOST_FACTORS // max(len(rated), 1))
    unsuited = others or model.network or any(x.equation for x in model.variables) or optimum.own < space.size
    if (
        unsuited
        or not (rated and until)
        or count < WINDOWS // 4
        or likelihood.predictors[0].solver.system.by_quadrature
    ):
        return
    found = traffic(model, space.names, values, np.linspace(0, until, count + 1))
    if found is None or found[1].max() < FEWEST_PEOPLE * until / count or (counts := found[0][:, rated].T).min() > MANY:
        return
    keys, flows = [[f"chance {k} {j}" for j in range(count)] for k in rated], [*model.flows]
    for k, own in zip(rated, keys, strict=True):
        flows[k] = replace(
            flows[k], rate=flows[k].rate * make("pick", make("floor", TIME * (count / until)), *map(name, own))
        )
    added = [Parameter(key, ONE) for own in keys for key in own]
    shaken = replace(model, flows=tuple(flows), parameters=(*model.parameters, *added))
    wider = Space([*space.axes, *(Axis(x.name, 1.0, 0.0, np.inf) for x in added)])
    point = np.append(optimum.point, np.zeros(len(added)))
    local = Likelihood([replace(experiment, model=shaken, arrays=None)], wider, likelihood.workers).local(
        point[None], 1e-6
    )
    information, cross = np.split(local.information[0, : space.size], [space.size], axis=1)
    spread = covariance(information)
    with np.errstate(all="ignore"):
        extra = np.nansum(np.where(counts.ravel() > 0, (spread @ cross) ** 2 / counts.ravel(), 0), axis=1)
    ratios = np.sqrt(1 + extra / np.diag(spread))
    if hit := np.flatnonzero((ratios > TOO_NARROW) & (extra > NOTICEABLE**2)).tolist():
        cause = f"chance in the epidemic is left out, and makes the interval{'s' * (len(hit) > 1)} of "
        cause += f"{doubts.listed([space.names[k] for k in hit[:6]])} up to {ratios[hit].max():.2g} times too narrow"
        yield Notice("W916", f"{cause}; --stochastic fits the random process itself")
