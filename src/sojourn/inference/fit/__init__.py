"""Fits a model to data: the optimum, then intervals or a posterior, then the band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import bands, deadline, doubts, forms, standing
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.optimum import Optimum, effective, maximise
from sojourn.inference.fit.profile import Profiles, profiles
from sojourn.inference.fit.result import Estimate, Fit
from sojourn.inference.fit.search import Optima, local_search
from sojourn.inference.fit.space import Axis
from sojourn.inference.fit.unknown import calls_in
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import TIME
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
    intervals: bool = True
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class _Uncertainty:
    optimum: Optimum
    values: Array  # the estimates of all the likelihood's parameters
    estimates: dict[str, Estimate]
    draws: Array | None  # by chain, draw and parameter
    converged: bool | None
    notices: list[Notice]
    method: str = "likelihood"
    intervals: bool = True


def fit(model: Model, experiments: Sequence[Experiment], axes: Sequence[Axis], options: Options) -> Fit:
    """`model` is the one that gets the estimates."""
    generator = np.random.default_rng(options.seed)
    free, notices = effective(experiments, axes, priors=options.bayes)
    if not free and not options.evaluate and not calls_in(model):
        remedy = "Give a parameter a range, as in `beta = 0.3 in [0.1, 1]`, name some with --free, or use --evaluate."
        raise InputError("E900", "nothing is free to fit", remedy)
    if options.bayes:
        from sojourn.inference.fit.priors import require_proper

        require_proper(free)
    names = [] if options.evaluate else [axis.name for axis in free]
    with standing.followed(names) as so_far, deadline.within(options.time_limit) as limit:
        optimum = maximise(experiments, free, generator, options.starts, options.workers, evaluate=options.evaluate)
        cut = "the search for the optimum" if limit.reached else ""
        so_far.stage = "sampling the posterior" if options.bayes else "finding intervals and draws"
        if options.evaluate:
            found = _Uncertainty(optimum, np.zeros(0), {}, None, None, [], "evaluate", intervals=False)
        else:
            found = _posterior(optimum, generator) if options.bayes else _intervals(optimum, options, generator)
        optimum, likelihood = found.optimum, found.optimum.likelihood
        pooled = None if found.draws is None else found.draws.reshape(-1, likelihood.space.size)
        functions, ranks, of_functions = _functions(found, pooled, generator)
        notices += optimum.notices(finished=not cut) + found.notices + of_functions
    if limit.reached:
        notices.insert(0, _out_of_time(options, found, cut))
    table = bands.table(likelihood, optimum.point, pooled, options.forecast, generator, noise_only=bool(cut))
    series = tuple(dict.fromkeys(series.name for series in likelihood.series))
    for key in series if options.forecast and len(experiments) == 1 else ():
        if np.isnan(table[f"{key}_fit"][-1]):
            cause = (
                f"the forecast of `{key}` has empty cells: the run fails, or a `series` ends too soon and needs `hold`"
            )
            notices.append(Notice("W506", cause))
    in_priors_alone = len(free) - len(effective(experiments, free)[0]) if options.bayes else 0
    return Fit(
        _fitted=optimum.applied(model, found.values, drawn=pooled is not None),
        _table=table,
        _series=series,
        _functions=functions,
        _of_time=frozenset(x.name for x, arguments in calls_in(model).items() if {*arguments} == {TIME}),
        _draws=None if found.draws is None else _named(optimum, likelihood.space.values(found.draws)),
        method=found.method,
        estimates={axis.name: found.estimates.get(axis.name, Estimate(axis.value, (None, None))) for axis in axes},
        intervals=found.intervals,
        log_likelihood=optimum.log_likelihood,
        aic=optimum.aic + 2 * (len(free) * options.evaluate - in_priors_alone),
        observations=likelihood.count,
        converged=False if limit.reached else found.converged,
        seed=options.seed,
        forms=ranks,
        warnings=(*model.notices, *notices),
    )


def _out_of_time(options: Options, found: _Uncertainty, cut: str) -> Notice:
    cause = f"the time limit of {options.time_limit:g} s ended "
    if cut:
        cause += f"{cut}, so the estimates are only the best so far, and the band shows the noise alone"
        cause += "; an unknown function and its band mean little" * bool(found.optimum.smoothed)
    elif options.bayes and found.draws is None:
        cause += "the sampling of the posterior, so the estimates are those at its mode"
    else:
        cause += "the fit after its search for the optimum"
    lost = ["intervals"] * (options.intervals and not found.intervals)
    lost += ["draws"] * bool((options.draws or options.bayes or options.forecast) and found.draws is None)
    return Notice("W912", cause + (f"; there are no {' and no '.join(lost)}" if lost else ""))


def _named(optimum: Optimum, draws: Array) -> dict[str, Array]:
    named = {key: draws[..., k] for k, key in enumerate(optimum.likelihood.space.names[: optimum.own])}
    return named | {key: values for factors in optimum.factors(draws, drawn=True) for key, values in factors.items()}


def _functions(
    found: _Uncertainty, draws: Array | None, generator: np.random.Generator
) -> tuple[dict[str, dict[str, Array]], dict[str, tuple[forms.Form, ...]], list[Notice]]:
    """The table of each unknown function, the ranks of its forms, and the warnings."""
    if found.optimum.smoothed is None:
        return {}, {}, []
    smoothed, tables, ranks, notices = replace(found.optimum.smoothed, optima=found.optimum.optima), {}, {}, []
    for k, spline in enumerate(smoothed.splines):
        key = spline.function.name
        tables[key], ranks[key] = smoothed.table(k, draws), forms.ranked(smoothed, k, generator)
        ranks[key] = () if deadline.passed() else ranks[key]
        if found.method == "bayes":
            assert draws is not None
            tables[key]["value"] = np.exp(draws[:, smoothed.part(k)] @ spline.basis(tables[key]["x"]).T).mean(axis=0)
        if smoothed.flat[k] and not deadline.passed():
            cause = f"the data show no clear trend in `{key}`"
            cause += ", so it is left constant, as the intervals assume" * (found.method != "bayes")
            notices.append(Notice("W906", f"{cause}; its band and any draws show what they still allow"))
        if (tables[key]["high"] > 100 * tables[key]["low"]).mean() > 0.5:
            notices.append(Notice("W902", f"the data say little about `{key}`: its band spans over a factor of 100"))
    return tables, ranks, notices


def _profiled(optimum: Optimum) -> tuple[Optimum, Profiles]:
    """A profile may pass a better optimum than the search found; then all starts again from there."""
    which = list(range(optimum.own))
    while (found := profiles(optimum.likelihood, optimum.optima, which)).higher is not None:
        better = local_search(optimum.likelihood, found.higher[None])
        if not better.value[0] > optimum.optima.value[0]:
            better.value[0] = optimum.optima.value[0] + 1e-3  # solver noise: go on from the same height
        optimum = replace(optimum, optima=Optima.joined([better, optimum.optima]))
    return optimum, found


def _at_optimum(optimum: Optimum) -> _Uncertainty:
    space = optimum.likelihood.space
    values = space.values(optimum.point)
    own = zip(space.names[: optimum.own], values.tolist(), strict=False)
    estimates = {key: Estimate(value, (None, None)) for key, value in own}
    return _Uncertainty(optimum, values, estimates, None, optimum.converged, [], intervals=not optimum.own)


def _intervals(optimum: Optimum, options: Options, generator: np.random.Generator) -> _Uncertainty:
    found, plausible = _at_optimum(optimum), optimum.optima.points[:1]
    if optimum.own and options.intervals and not deadline.passed():
        optimum, profiled = _profiled(optimum)
        found = _at_optimum(optimum)
        if not deadline.passed():
            ends, plausible, estimates = optimum.likelihood.space.values(profiled.ends), profiled.inside, {}
            for k, (key, estimate) in enumerate(found.estimates.items()):
                low, high = (None if profiled.open[end, k] else float(ends[end, k, k]) for end in (0, 1))
                estimates[key] = Estimate(estimate.value, (low, high))
            notices = [*doubts.of_profiles(optimum.likelihood, optimum.optima, profiled, list(range(optimum.own)))]
            found = replace(found, estimates=estimates, notices=notices, intervals=True)
    if not (options.draws or options.forecast) or deadline.passed():
        return found
    likelihood, truths = optimum.likelihood, optimum.optima.points[:1]
    if optimum.smoothed:
        smoothed = replace(optimum.smoothed, optima=optimum.optima)
        likelihood = smoothed.loosened()
        truths = np.concatenate([truths, local_search(likelihood, truths, enough=1e-3).points])
    count = bands.affordable_draws(likelihood, optimum.point) if isinstance(options.draws, bool) else options.draws
    draws = bands.bootstrap(likelihood, truths, plausible, generator, count)
    if deadline.passed():  # those that converged first are those nearest to the optimum
        return found
    if len(draws) < 0.98 * count:
        cause = f"{count - len(draws)} of {count} bootstrap fits did not converge and are left out"
        found.notices.append(Notice("W907", f"{cause}, so the draws and the band may be too narrow"))
    return replace(found, draws=draws[None] if len(draws) else None)


def _posterior(optimum: Optimum, generator: np.random.Generator) -> _Uncertainty:
    from sojourn.inference.fit.posterior import GOOD_ESS, GOOD_R_HAT, sample

    likelihood, space, around = optimum.likelihood, optimum.likelihood.space, optimum.optima
    if optimum.smoothed:
        likelihood = optimum.smoothed.loosened()
        around = local_search(likelihood, around.points[:1], enough=1e-3)
    if deadline.passed() or (found := sample(likelihood, around, generator)) is None:
        return _at_optimum(optimum)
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
    return _Uncertainty(optimum, means, estimates, found.points, not (poor or optimum.hopeless), notices, "bayes")
