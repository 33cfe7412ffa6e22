"""Fits the random process itself: the maximum, then intervals or a posterior, then the filtered states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, diagnostics, prepared, scores, standing
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.forecast import extended
from sojourn.inference.fit.optimum import effective, with_estimates
from sojourn.inference.fit.options import Options
from sojourn.inference.fit.profile import Z
from sojourn.inference.fit.result import Estimate, Fit, with_added
from sojourn.inference.fit.space import Axis
from sojourn.inference.stochastic import chains
from sojourn.inference.stochastic.maximum import Maximum, maximise
from sojourn.inference.stochastic.profiles import profile
from sojourn.inference.stochastic.states import states
from sojourn.inference.stochastic.surface import peak
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import ops_in
from sojourn.model.model import Model

DRAWS = 1000
HIGHER = 0.7  # a profile that rises by more has passed a better optimum
CHAIN_SPREAD = 1.0  # of a filter's log-likelihood, at which a chain is most efficient (Pitt and others, 2012)


@dataclass(frozen=True, eq=False)
class Found:
    maximum: Maximum
    estimates: dict[str, Estimate]
    converged: bool
    notices: list[Notice]
    draws: Array | None = None  # values, by chain, draw and parameter
    method: str = "likelihood"
    intervals: bool = False


def _at_maximum(maximum: Maximum) -> Found:
    space = maximum.noisy.space
    values = zip(space.names, space.values(maximum.peak.point).tolist(), strict=True)
    return Found(maximum, {key: Estimate(x, (None, None)) for key, x in values}, maximum.peak.settled, [])


def _by_profiles(maximum: Maximum, options: Options) -> Found:
    noisy, space, profiles = maximum.noisy, maximum.noisy.space, []
    for again in (True, False) if options.intervals else ():
        profiles = [None if deadline.passed() else profile(noisy, maximum.peak, k) for k in range(space.size)]
        higher = [x for x in profiles if x and x.rise > HIGHER * max(1, 2 * noisy.spread)]
        if not (higher and again) or deadline.passed():
            break
        maximum = maximum.at(peak(noisy, max(higher, key=lambda x: x.rise).best))
    found, centre, root = _at_maximum(maximum), maximum.peak.point, maximum.peak.root
    if deadline.passed():
        return found
    errors = np.linalg.norm(root, axis=1)
    ends = centre + Z * np.array([-errors, errors])
    for k, (key, x) in enumerate(zip(space.names, profiles, strict=False)):
        if x is None or x.doubtful:
            cause = (
                f"the profile of `{key}` did not close, so its interval may be wider than shown; give more --particles"
            )
            found.notices.append(Notice("W900", cause))
        if x is not None:
            ends[:, k] = min(x.ends[0], centre[k]), max(x.ends[1], centre[k])
            low, high = (
                None if opened else float(end) for opened, end in zip(x.open, space.values(ends)[:, k], strict=True)
            )
            found.estimates[key] = Estimate(found.estimates[key].value, (low, high))
            side = "" if all(x.open) else " from below" if x.open[0] else " from above"
            found.notices.extend(
                [Notice("W902", f"the data do not bound `{key}`{side} within its range")] * any(x.open)
            )
    count = DRAWS if isinstance(options.draws, bool) else options.draws
    normal = noisy.generator.standard_normal((count, space.size)) @ root.T / errors
    draws = space.values(space.clipped(centre + normal / Z * np.where(normal < 0, *abs(ends - centre))))
    return replace(
        found, draws=draws[None] if options.intervals or options.needs_draws else None, intervals=options.intervals
    )


def _by_posterior(maximum: Maximum) -> Found:
    noisy = maximum.noisy
    noisy.tune(maximum.peak.point, CHAIN_SPREAD)
    if (found := chains.sample(noisy, maximum.peak)) is None:
        return _at_maximum(maximum)
    draws, checks = found
    estimates, notices = diagnostics.estimates(noisy.space.names, draws, checks), checks.notices(noisy.space.names)
    return Found(maximum, estimates, not notices, notices, draws, "bayes", True)


def fit(model: Model, whole: Experiment, axes: Sequence[Axis], options: Options) -> Fit:
    """`model` is the one that gets the estimates."""
    (experiment,), free, notices = prepared(model, [whole], axes, options)
    for op in {"r0", "effective_r"} & ops_in(*options.added.values()):
        raise InputError("E804", f"a random run has no `{op}()`", "Write it out, as in --add 'Rt=beta/gamma*S/N'.")
    generator, names = np.random.default_rng(options.seed), [] if options.evaluate else [x.name for x in free]
    with standing.followed(names) as so_far, deadline.within(options.time_limit) as limit:
        maximum = maximise(experiment, free, options, generator)
        so_far.stage, noisy = "sampling the posterior" if options.bayes else "finding intervals", maximum.noisy
        particles = noisy.particles
        notices += [x for x in maximum.notices() if not (options.bayes and x.code == "W900")]
        if options.evaluate:
            found = replace(_at_maximum(maximum), method="evaluate")
        else:
            found = _by_posterior(maximum) if options.bayes else _by_profiles(maximum, options)
    if limit.reached:
        cause = f"the time limit of {options.time_limit:g} s ended the fit, so the estimates are only the best so far"
        notices.insert(0, Notice("W912", cause + "; there are no intervals and no draws" * (found.draws is None)))
    maximum, noisy.particles, values = found.maximum, particles, {key: x.value for key, x in found.estimates.items()}
    pooled = None if found.draws is None else np.concatenate(found.draws)
    shown = replace(whole, rows=extended(whole.rows, options.forecast))
    filtered = states(noisy, shown, np.array([*values.values()]), pooled, options.added)
    forecast, score, of_forecast = scores.outcome([experiment], filtered.table, filtered.quantiles, options)
    added = {key: filtered.curves[key] for key in options.added}
    idle = len(free) - len(effective([experiment], free)[0]) if options.bayes else 0
    return Fit(
        _fitted=with_estimates(model, values),
        _table=with_added(filtered.table, added),
        _series=tuple(x.name for x in experiment.series),
        _added=added,
        _states={key: filtered.curves[key] for key in model.names},
        _forecast=forecast,
        _draws=None if found.draws is None else dict(zip(values, found.draws.transpose(2, 0, 1), strict=True)),
        method=found.method,
        estimates={x.name: found.estimates.get(x.name, Estimate(x.value, (None, None))) for x in axes},
        intervals=found.intervals,
        log_likelihood=maximum.log_likelihood,
        log_likelihood_error=maximum.error,
        aic=2 * (len(free) - idle - maximum.log_likelihood),
        observations=sum(len(x.values) for x in experiment.series),
        converged=False if limit.reached else None if options.evaluate else found.converged,
        particles=particles,
        leap=noisy.leap,
        seed=options.seed,
        score=score,
        warnings=(*model.notices, *notices, *found.notices, *filtered.notices, *of_forecast, *cluster.notices()),
    )
