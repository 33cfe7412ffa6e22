"""Fits a model to data: the optimum, then intervals or a posterior, then the band."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import bands, deadline, forms, scores, standing, uncertainty
from sojourn.inference.fit.chance import of_chance, of_noise
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.forecast import Outlook, extended, held_back, outlook
from sojourn.inference.fit.optimum import effective, maximise
from sojourn.inference.fit.options import Options
from sojourn.inference.fit.posterior import require_sampler
from sojourn.inference.fit.priors import require_proper
from sojourn.inference.fit.profile import covariance
from sojourn.inference.fit.result import Estimate, Fit, with_added
from sojourn.inference.fit.space import Axis
from sojourn.inference.fit.uncertainty import Uncertainty
from sojourn.inference.fit.unknown import calls_in
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import TIME
from sojourn.model.model import Model
from sojourn.transforms.paths import require_steps, used_paths

__all__ = ["Options", "fit", "prepared"]


def prepared(
    model: Model, whole: Sequence[Experiment], axes: Sequence[Axis], options: Options
) -> tuple[list[Experiment], list[Axis], list[Notice]]:
    """The experiments less the rows held out, and the axes that matter, after every check that needs no run."""
    experiments = [held_back(x, options.holdout) for x in whole]
    require_steps(model, max(extended(x.rows, options.forecast).until for x in whole))
    free, notices = effective(experiments, axes, priors=options.bayes)
    if not (free or options.evaluate or calls_in(model) or (used_paths(model) and not options.stochastic)):
        remedy = "Give a parameter a range, as in `beta = 0.3 in [0.1, 1]`, name some with --free, or use --evaluate."
        raise InputError("E900", "nothing is free to fit", remedy)
    if options.bayes:
        require_proper(free)
    if options.bayes and not options.stochastic:
        require_sampler()
    return experiments, free, notices


def fit(model: Model, whole: Sequence[Experiment], axes: Sequence[Axis], options: Options) -> Fit:
    """`model` is the one that gets the estimates."""
    generator, (experiments, free, notices) = np.random.default_rng(options.seed), prepared(model, whole, axes, options)
    names = [] if options.evaluate else [axis.name for axis in free]
    with standing.followed(names) as so_far, deadline.within(options.time_limit) as limit:
        optimum = maximise(experiments, free, generator, options.starts, options.workers, evaluate=options.evaluate)
        cut = "the search for the optimum" if limit.reached else ""
        so_far.stage = "sampling the posterior" if options.bayes else "finding intervals and draws"
        if options.evaluate:
            found = uncertainty.evaluated(optimum)
        elif options.bayes:
            found = uncertainty.by_posterior(optimum, generator)
        else:
            found = uncertainty.by_likelihood(optimum, options, generator)
        optimum, likelihood = found.optimum, found.optimum.likelihood
        pooled = None if found.draws is None else likelihood.space.scaled(np.concatenate(found.draws))
        functions, ranks, of_functions = _functions(found, pooled, generator)
        notices += optimum.notices(finished=not cut) + found.notices + of_functions
        is_judged = found.intervals and not (optimum.hopeless or deadline.passed())
        notices += [*of_noise(optimum)] or (of_chance(optimum) if is_judged else ())
    if limit.reached:
        notices.insert(0, _out_of_time(options, found, cut))
    shown = outlook(found, [*whole], options.forecast, generator)
    linearised = pooled is None and likelihood.space.size and not cut
    spread = covariance(optimum.information()) if linearised else None
    table, quantiles = bands.table(shown.likelihood, shown.best, shown.pooled, spread, generator)
    added, of_added = shown.added(options.added)
    forecast, score, of_forecast = scores.outcome(experiments, table, quantiles, options)
    in_priors_alone = len(free) - len(effective(experiments, free)[0]) if options.bayes else 0
    return Fit(
        _fitted=optimum.applied(model, found.values, drawn=pooled is not None),
        _table=with_added(table, added),
        _series=tuple(dict.fromkeys(series.name for series in likelihood.series)),
        _functions=functions,
        _of_time=frozenset(x.name for x, arguments in calls_in(model).items() if {*arguments} == {TIME}),
        _paths=shown.paths(),
        _added=added,
        _forecast=forecast,
        _draws=_named(shown),
        _diverging=found.diverging,
        method=found.method,
        estimates={axis.name: found.estimates.get(axis.name, Estimate(axis.value, (None, None))) for axis in axes},
        intervals=found.intervals,
        log_likelihood=optimum.log_likelihood,
        aic=optimum.aic + 2 * (len(free) * options.evaluate - in_priors_alone),
        observations=likelihood.count,
        converged=False if limit.reached else found.converged,
        divergences=None if found.diverging is None else int(found.diverging.sum()),
        seed=options.seed,
        forms=ranks,
        score=score,
        warnings=(*model.notices, *notices, *of_forecast, *of_added),
    )


def _out_of_time(options: Options, found: Uncertainty, cut: str) -> Notice:
    cause = f"the time limit of {options.time_limit:g} s ended "
    if cut:
        cause += f"{cut}, so the estimates are only the best so far, and the band shows the noise alone"
        cause += "; an unknown function and its band mean little" * bool(found.optimum.smoothed)
    elif options.bayes and found.draws is None:
        cause += "the sampling of the posterior, so the estimates are those at its mode"
    elif options.bayes:
        cause += "the sampling of the posterior, which is shorter than it would have been"
    else:
        cause += "the fit after its search for the optimum"
    lost = ["intervals"] * (options.intervals and not found.intervals)
    lost += ["draws"] * (options.needs_draws and found.draws is None)
    cause += f"; there are no {' and no '.join(lost)}" if lost else ""
    level = found.optimum.effects and found.draws is None and (options.forecast or options.holdout)
    return Notice("W912", cause + ", and the forecast holds each walk level, so its band is too narrow" * bool(level))


def _named(shown: Outlook) -> dict[str, Array] | None:
    """The draws of what the fitted model has, by chain and draw."""
    if (draws := shown.draws) is None:
        return None
    optimum, names = shown.found.optimum, shown.likelihood.space.names
    named = {key: draws[..., k] for k, key in enumerate(names[: optimum.own if optimum.smoothed else None])}
    return named | {key: values for factors in optimum.factors(draws, drawn=True) for key, values in factors.items()}


def _functions(
    found: Uncertainty, draws: Array | None, generator: np.random.Generator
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
