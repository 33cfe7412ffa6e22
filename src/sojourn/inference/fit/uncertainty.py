"""From the optimum to intervals and joint draws: by profiles and a bootstrap, or from a posterior."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.solver import Array
from sojourn.inference.fit import bands, deadline, diagnostics, doubts
from sojourn.inference.fit.laplace import Integrated
from sojourn.inference.fit.optimum import Optimum
from sojourn.inference.fit.options import Options
from sojourn.inference.fit.path_draws import path_draws
from sojourn.inference.fit.profile import Profiles, profiles
from sojourn.inference.fit.result import Estimate
from sojourn.inference.fit.search import SAME, Optima, local_search
from sojourn.model.errors import Notice

VAGUE = 3.0  # the ratio of the ends of an interval
MOST_MODES = 4  # optima of the likelihood from which the posterior's modes are sought


@dataclass(frozen=True, eq=False)
class Uncertainty:
    optimum: Optimum
    values: Array  # the estimates of all the likelihood's parameters
    estimates: dict[str, Estimate]
    draws: Array | None  # their values, by chain, draw and parameter
    converged: bool | None
    notices: list[Notice]
    method: str = "likelihood"
    intervals: bool = True
    diverging: NDArray[np.bool_] | None = None  # by chain and draw


def _at_optimum(optimum: Optimum) -> Uncertainty:
    space = optimum.likelihood.space
    values = space.values(optimum.point)
    own = zip(space.names[: optimum.own], values.tolist(), strict=False)
    estimates = {key: Estimate(value, (None, None)) for key, value in own}
    return Uncertainty(optimum, values, estimates, None, optimum.converged, [], intervals=not optimum.own)


def evaluated(optimum: Optimum) -> Uncertainty:
    return replace(_at_optimum(optimum), converged=None, method="evaluate", intervals=False)


def _profiled(optimum: Optimum) -> tuple[Optimum, Profiles]:
    """A profile may pass a better optimum than the search found; then all starts again from there."""
    which = list(range(optimum.own))
    while (found := profiles(optimum.objective, optimum.optima, which, optimum.closeness)).higher is not None:
        better = local_search(optimum.objective, found.higher[None], enough=optimum.enough)
        if not better.value[0] > optimum.optima.value[0]:
            better.value[0] = optimum.optima.value[0] + 1e-3  # solver noise: go on from the same height
        optimum = replace(optimum, optima=Optima.joined([better, optimum.optima]))
    return optimum, found


def by_likelihood(optimum: Optimum, options: Options, generator: np.random.Generator) -> Uncertainty:
    found, plausible, profiled = _at_optimum(optimum), optimum.optima.points[:1], None
    if optimum.own and options.intervals and not deadline.passed():
        optimum, profiled = _profiled(optimum)
        found = _at_optimum(optimum)
        if not deadline.passed():
            plausible, estimates = profiled.inside, {}
            values = optimum.objective.space.values(profiled.ends)
            for k, (key, estimate) in enumerate(found.estimates.items()):
                low, high = (None if profiled.open[end, k] else float(values[end, k, k]) for end in (0, 1))
                estimates[key] = Estimate(estimate.value, (low, high))
            notices = [*doubts.of_profiles(optimum.objective, optimum.optima, profiled, list(range(optimum.own)))]
            notices += _of_spreads(optimum, estimates) if isinstance(optimum, Integrated) else []
            found = replace(found, estimates=estimates, notices=notices, intervals=True)
    if not (options.needs_draws or (optimum.effects and options.intervals)) or deadline.passed():
        return found
    likelihood, truths = optimum.likelihood, optimum.optima.points[:1]
    if optimum.smoothed:
        smoothed = replace(optimum.smoothed, optima=optimum.optima)
        likelihood = smoothed.loosened()
        truths = np.concatenate([truths, local_search(likelihood, truths, enough=1e-3).points])
    count = options.draws
    if isinstance(count, bool):
        count = bands.affordable_draws(likelihood, optimum.point, informed=not optimum.effects)
    if isinstance(optimum, Integrated):
        draws = path_draws(optimum, profiled, generator, count)
    else:
        draws = bands.bootstrap(likelihood, truths, plausible, generator, count)
    if deadline.passed():  # those that converged first are those nearest to the optimum
        return found
    if len(draws) < 0.98 * count:
        cause = f"{count - len(draws)} of {count} bootstrap fits did not converge and are left out"
        found.notices.append(Notice("W907", f"{cause}, so the draws and the band may be too narrow"))
    return replace(found, draws=likelihood.space.values(draws)[None] if len(draws) else None)


def _of_spreads(optimum: Integrated, estimates: dict[str, Estimate]) -> list[Notice]:
    def vague(low: float | None, high: float | None) -> bool:
        return low is None or high is None or high > VAGUE * low

    spreading = zip(estimates.items(), optimum.marginal.joint.spreading, strict=True)
    keys = [key for (key, x), spreads in spreading if spreads and vague(*x.interval)]
    cause = (
        f"the data say little about the size of the steps, {doubts.listed(keys or [''])}, and the bands and intervals"
    )
    return [Notice("W915", f"{cause} are then often too narrow; give priors, and add --bayes")] * bool(keys)


def by_posterior(optimum: Optimum, generator: np.random.Generator) -> Uncertainty:
    from sojourn.inference.fit.posterior import RIVAL, sample

    likelihood, space, optima, own = optimum.likelihood, optimum.likelihood.space, optimum.optima, optimum.own
    points = optimum.point[None]
    if optimum.smoothed:
        likelihood = optimum.smoothed.loosened()
        points = local_search(likelihood, points, enough=1e-3).points
    elif not optimum.effects:
        points = _apart(optima[(optima.value > optima.value[0] - RIVAL) & (optima.gain < SAME)].points, points)
    if deadline.passed() or (found := sample(likelihood, space.values(points), generator)) is None:
        return _at_optimum(optimum)
    values = found.values.reshape(-1, space.size)
    means, estimates = values.mean(axis=0), diagnostics.estimates(space.names[:own], found.values, found.checks)
    if isinstance(optimum, Integrated):  # the mean of each step alone would not keep to the data
        means = space.values(optimum.completed(optimum.objective.space.scaled(means[:own])))
    notices = found.checks.notices(space.names)
    converged = not (notices or optimum.hopeless or found.unexplained > len(values) / 1000)
    if found.unexplained:
        cause = f"{found.unexplained:,} of {len(values):,} draws ended in a divergence, even with short steps"
        notices.append(Notice("W913", f"{cause}, so a part of the posterior may be missed; give firmer priors"))
    return Uncertainty(optimum, means, estimates, found.values, converged, notices, "bayes", True, found.diverging)


def _apart(candidates: Array, chosen: Array) -> Array:
    for point in candidates:
        if len(chosen) < MOST_MODES and abs(chosen - point).max(axis=1).min() > 0.05:
            chosen = np.vstack([chosen, point])
    return chosen
