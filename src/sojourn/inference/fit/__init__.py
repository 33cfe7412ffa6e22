"""Fits a model to data: the optimum, then intervals or a posterior, then the band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.inference.fit import bands, doubts, forms
from sojourn.inference.fit.families import Array
from sojourn.inference.fit.likelihood import Experiment
from sojourn.inference.fit.optimum import Optimum, effective, maximise
from sojourn.inference.fit.profile import Profiles, profiles
from sojourn.inference.fit.result import Estimate, Fit
from sojourn.inference.fit.search import Climbs, climb
from sojourn.inference.fit.space import Axis
from sojourn.inference.fit.unknown import calls_in
from sojourn.model.errors import InputError, Notice
from sojourn.model.model import Model


@dataclass(frozen=True, kw_only=True)
class Options:
    """`draws` is how many bootstrap draws are wanted; True leaves the number to the cost of the model."""

    evaluate: bool = False
    bayes: bool = False
    forecast: float | None = None
    draws: int = False
    starts: int | None = None
    seed: int
    workers: int | None = None


@dataclass(frozen=True, eq=False)
class _Uncertainty:
    optimum: Optimum
    values: Array  # the estimates of all the likelihood's parameters
    estimates: dict[str, Estimate]
    draws: Array | None  # by chain, draw and parameter
    converged: bool | None
    notices: list[Notice]


def fit(model: Model, experiments: Sequence[Experiment], axes: Sequence[Axis], options: Options) -> Fit:
    """`model` is the one that gets the estimates."""
    generator = np.random.default_rng(options.seed)
    free, notices = effective(experiments, axes)
    if not free and not options.evaluate and not calls_in(model):
        remedy = "Give a parameter a range, as in `beta = 0.3 in [0.1, 1]`, name some with --free, or use --evaluate."
        raise InputError("E900", "nothing is free to fit", remedy)
    if options.bayes:
        from sojourn.inference.fit.posterior import require_prior

        for axis in free:
            require_prior(axis)
    optimum = maximise(experiments, free, generator, options.starts, options.workers, evaluate=options.evaluate)
    if options.evaluate:
        found = _Uncertainty(optimum, np.zeros(0), {}, None, None, [])
    else:
        found = _posterior(optimum, generator) if options.bayes else _intervals(optimum, options, generator)
    optimum, likelihood, smoothed = found.optimum, found.optimum.likelihood, found.optimum.smoothed
    notices += optimum.notices() + found.notices
    pooled = None if found.draws is None else found.draws.reshape(-1, likelihood.space.size)
    table = bands.table(likelihood, optimum.point, pooled, options.forecast, generator)
    series = tuple(dict.fromkeys(series.name for series in likelihood.series))
    for key in series if options.forecast and len(experiments) == 1 else ():
        if np.isnan(table[f"{key}_fit"][-1]):
            cause = (
                f"the forecast of `{key}` has empty cells: the run fails, or a `series` ends too soon and needs `hold`"
            )
            notices.append(Notice("W506", cause))
    result = Fit(
        _fitted=optimum.applied(model, found.values),
        _table=table,
        _series=series,
        _draws=None if found.draws is None else _named(optimum, likelihood.space.values(found.draws)),
        method="evaluate" if options.evaluate else "bayes" if options.bayes else "likelihood",
        estimates={axis.name: found.estimates.get(axis.name, Estimate(axis.value, (None, None))) for axis in axes},
        log_likelihood=optimum.log_likelihood,
        aic=optimum.aic + 2 * len(free) * options.evaluate,
        observations=likelihood.count,
        converged=found.converged,
        seed=options.seed,
        warnings=(*model.notices, *notices),
    )
    return (
        result
        if smoothed is None
        else _with_functions(result, optimum, pooled if options.bayes else None, options, generator)
    )


def _named(optimum: Optimum, draws: Array) -> dict[str, Array]:
    named = {key: draws[..., k] for k, key in enumerate(optimum.likelihood.space.names[: optimum.own])}
    return named | {key: values for factors in optimum.factors(draws) for key, values in factors.items()}


def _with_functions(
    result: Fit, optimum: Optimum, posterior: Array | None, options: Options, generator: np.random.Generator
) -> Fit:
    assert optimum.smoothed
    smoothed, tables, ranks, notices = replace(optimum.smoothed, optima=optimum.optima), {}, {}, []
    for k, spline in enumerate(smoothed.splines):
        key = spline.function.name
        tables[key], ranks[key] = smoothed.table(k), forms.ranked(smoothed, k, generator)
        if smoothed.flat[k]:
            cause = f"the data show no clear trend in `{key}`, so it is left constant"
            notices.append(Notice("W906", f"{cause}; its band shows what they still allow"))
        elif posterior is not None:
            curves = np.exp(posterior[:, smoothed.part(k)] @ spline.basis(tables[key]["x"]).T)
            low, high = np.quantile(curves, [0.025, 0.975], axis=0)
            tables[key] |= {"value": curves.mean(axis=0), "low": low, "high": high}
        if (tables[key]["high"] > 100 * tables[key]["low"]).mean() > 0.5:
            notices.append(Notice("W902", f"the data say little about `{key}`: its band spans over a factor of 100"))
    return replace(result, _functions=tables, forms=ranks, warnings=(*result.warnings, *notices))


def _profiled(optimum: Optimum) -> tuple[Optimum, Profiles]:
    """A profile may pass a better optimum than the search found; then all starts again from there."""
    which = list(range(optimum.own))
    while (found := profiles(optimum.likelihood, optimum.optima, which)).higher is not None:
        better = climb(optimum.likelihood, found.higher[None])
        if not better.value[0] > optimum.optima.value[0]:
            better.value[0] = optimum.optima.value[0] + 1e-3  # solver noise: go on from the same height
        optimum = replace(optimum, optima=Climbs.joined([better, optimum.optima]))
    return optimum, found


def _intervals(optimum: Optimum, options: Options, generator: np.random.Generator) -> _Uncertainty:
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    estimates, notices, plausible = {}, list[Notice](), optimum.optima.points[:1]
    if optimum.own:
        optimum, found = _profiled(optimum)
        ends, plausible = space.values(found.ends), found.inside
        for k, value in enumerate(space.values(optimum.point)[: optimum.own].tolist()):
            low, high = (None if found.open[end, k] else float(ends[end, k, k]) for end in (0, 1))
            estimates[space.names[k]] = Estimate(value, (low, high))
        notices += doubts.of_profiles(likelihood, optimum.optima, found, list(range(optimum.own)))
    draws = None
    if options.draws or options.forecast:
        count = bands.affordable_draws(likelihood, optimum.point) if isinstance(options.draws, bool) else options.draws
        draws = bands.bootstrap(likelihood, optimum.point, plausible, generator, count)
        if len(draws) < 0.98 * count:
            cause = f"{count - len(draws)} of {count} bootstrap fits did not converge and are left out"
            notices.append(Notice("W907", f"{cause}, so the draws and the band may be too narrow"))
    chains = draws[None] if draws is not None and len(draws) else None
    return _Uncertainty(optimum, space.values(optimum.point), estimates, chains, optimum.converged, notices)


def _posterior(optimum: Optimum, generator: np.random.Generator) -> _Uncertainty:
    from sojourn.inference.fit.posterior import GOOD_ESS, GOOD_R_HAT, sample

    space = optimum.likelihood.space
    found = sample(optimum.likelihood, optimum.optima, generator)
    values = space.values(found.points).reshape(-1, space.size)
    means, ends = values.mean(axis=0), np.quantile(values, [0.025, 0.975], axis=0).T.tolist()
    estimates = {
        key: Estimate(float(means[k]), (ends[k][0], ends[k][1]), float(found.r_hat[k]), float(found.ess[k]))
        for k, key in enumerate(space.names[: optimum.own])
    }
    poor = [key for k, key in enumerate(space.names) if found.r_hat[k] > GOOD_R_HAT or found.ess[k] < GOOD_ESS]
    notices = []
    if poor:
        cause = f"the sampler has not converged for {doubts.listed(poor[:6])}"
        figures = f"R-hat up to {found.r_hat.max():.3f}, effective sample size down to {found.ess.min():.0f}"
        notices.append(Notice("W908", f"{cause} ({figures}); fix a parameter, or give firmer priors"))
    return _Uncertainty(optimum, means, estimates, found.points, not poor, notices)
