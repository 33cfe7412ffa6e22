"""What a fit's user must know before trusting it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.experiment import Series
from sojourn.inference.fit.likelihood import Likelihood, Objective
from sojourn.inference.fit.profile import DROP, Profiles, covariance
from sojourn.inference.fit.search import Optima, agreeing, is_rugged
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Notice
from sojourn.model.expr import names_in, substitute

CONVERGED = 1e-3  # the most that may be left to gain
HOPELESS = 2.0  # a fit whose squared errors are this many times those of a constant has missed the data
TOLERATED = 0.1  # a relative error, which no fit is faulted for however level the data are
OUTLIER = 18.0  # the drop of a normal log density at 6 standard deviations
MOST_SERIES_NAMED = 4  # in warnings of one kind

Predictions = Sequence[tuple[Series, Array, Array]]


def listed(names: Sequence[str]) -> str:
    quoted = [f"`{key}`" for key in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def of_search(likelihood: Objective, optima: Optima, *, searched: bool = True) -> Iterator[Notice]:
    if optima.gain[0] > CONVERGED:
        cause = "the search stopped where the likelihood is not level: at a kink, or beside values where the run fails"
        yield Notice("W900", f"{cause}; the estimates may not be the best")
    if searched and agreeing(optima) < 2:
        cause = f"only one of {len(optima.value)} starts reached the best optimum, so a better one may exist"
        yield Notice("W901", f"{cause}; try more --starts or narrower ranges")
    elif searched and is_rugged(optima):
        cause = f"the searches were long, and only {agreeing(optima)} of {len(optima.value)} reached the best optimum"
        yield Notice("W920", f"{cause}, so a better one may exist; try more --starts or narrower ranges")
    best = optima.points[:1]
    error = abs(likelihood.value(best, 1e-12)[0] - optima.value[0])
    if error > 1e-3:
        yield Notice("W501", f"a tighter tolerance changes the log-likelihood by {error:.2g}")


def of_misfit(predictions: Predictions) -> Iterator[Notice]:
    """A level point may be a plateau, far from the data. Errors are compared on a variance-stabilising scale."""
    missed, judged = [], [(series, a, b) for series, a, b in predictions if len(series.values) > 2]
    for series, a, b in judged:
        seen, fitted = series.values, series.family.centre(a, b)
        if series.family.counts:
            seen, fitted, floor = np.sqrt(seen), np.sqrt(fitted), 1 + TOLERATED**2 * seen.mean() / 4
        elif series.family.positive:
            seen, fitted, floor = np.log(seen), np.log(fitted), TOLERATED**2
        else:
            floor = TOLERATED**2 * np.mean(seen**2) or math.inf
        if np.mean((seen - fitted) ** 2) > HOPELESS * seen.var() + floor:
            missed.append(series)
    if 2 * sum(len(series.values) for series in missed) > sum(len(series.values) for series, *_ in judged):
        cause = (
            f"the fit misses {listed([*dict.fromkeys(x.name for x in missed)][:6])} by far more than a constant would"
        )
        remedy = "check the ranges, the units, the population and the date of t = 0"
        yield Notice("W911", f"{cause}, so it does not count as converged and its estimates mean nothing; {remedy}")


def _more_spread(likelihood: Likelihood, series: Series) -> str:
    family, keys = series.distribution.data
    if family in ("Poisson", "Binomial"):
        return "fit the spread, as NegativeBinomial can"
    dynamics = Dynamics(next(x.model for x in likelihood.experiments if series in x.series))
    free = likelihood.space.names
    spread = names_in(substitute(dynamics.expand(series.distribution.args[-1]), dynamics.in_terms_of(free)))
    if fitted := [key for key in free if key in spread]:
        return f"widen the range of {listed(fitted)}, or look for outliers"
    return f"make its `{keys[-1]}` a free parameter"


def in_runs(residuals: Array) -> float:
    """Their correlation from row to row, or 0 if it is too little to matter."""
    if not np.mean(np.minimum(residuals**2, 100)) > 0.3:
        return 0.0
    run = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    return run if run > max(0.4, 4 / math.sqrt(len(residuals))) else 0.0


def _surprise(series: Series, a: Array, b: Array) -> Array:
    """How far each value's log density lies below that of the centre. Skewed counts have large residuals by chance."""
    centre = np.floor(series.family.centre(a, b)) if series.family.counts else series.family.centre(a, b)
    return series.log_density(centre, a, b) - series.log_density(series.values, a, b)


def of_residuals(likelihood: Likelihood, predictions: Predictions) -> Iterator[Notice]:
    """Intervals assume independent noise of the stated size. Of many series, the worst speak for the rest."""
    wide, patterned = list[tuple[float, str, str]](), list[tuple[float, str, str]]()
    for series, a, b in predictions:
        r, n = series.residuals(series.values, a, b), len(series.values)
        spread = float(np.mean(np.minimum(r * r, 100)))
        if spread > max(2.0, 1 + 5 * math.sqrt(2 / n)):
            cause = (
                f"`{series.name}` scatters {math.sqrt(np.mean(r * r)):.2g} times as widely as its distribution allows"
            )
            wide.append((spread, cause, f"so the intervals are too narrow; {_more_spread(likelihood, series)}"))
        elif n and abs(r[k := int(np.argmax(abs(r)))]) > 6 and _surprise(series, a, b)[k] > OUTLIER:
            cause = f"the value {series.values[k]:.6g} of `{series.name}` lies {abs(r[k]):.2g} standard deviations off"
            wide.append((spread, cause, "and may pull the estimates; check that row, or leave its cell empty"))
        if run := in_runs(r):
            cause = f"the residuals of `{series.name}` come in runs (correlation {run:.2g} from row to row)"
            patterned.append((run, cause, "so the model misses a pattern and the intervals are too narrow"))
    for found in (wide, patterned):
        if len(found) > MOST_SERIES_NAMED:
            size, cause, effect = max(found)
            found[:] = [(size, f"{cause}, the worst of {len(found)} series of which that is true", effect)]
        yield from (Notice("W905", f"{cause}, {effect}") for _, cause, effect in found)


def of_profiles(likelihood: Objective, optima: Optima, found: Profiles, which: list[int]) -> Iterator[Notice]:
    space, best = likelihood.space, optima.points[0]
    information = likelihood.local(best[None]).information[0]
    tied = _tied(information, [k for k in which if information[k, k] > 0])
    for group in tied:
        cause = f"the data fix only a combination of {listed([space.names[k] for k in group])}"
        yield Notice("W903", f"{cause}, so their estimates are arbitrary; fix one of them with --set")
    driving = {*space.names} - spreads(likelihood)
    for place, k in enumerate(which):
        key, opened = space.names[k], found.open[:, place] & ~found.doubtful[:, place]
        if opened.any():
            side = "" if opened.all() else " from below" if opened[0] else " from above"
            kept = "; with no range it was kept positive" if opened[0] and space.axes[k].assumed else ""
            where = ", and its estimate is at the end of it" * bool(best[k] in (space.low[k], space.high[k]))
            yield Notice("W902", f"the data do not bound `{key}`{side} within its range{where}{kept}")
        if found.doubtful[:, place].any():
            yield Notice("W900", f"the profile of `{key}` did not converge, so its interval may be wider than shown")
        ends = found.ends[~found.open[:, place], place]
        stopped = ((ends <= space.low) | (ends >= space.high)).any(axis=0) & (space.low < best) & (best < space.high)
        limiting = [space.names[other] for other in which if stopped[other] and space.names[other] in driving]
        # One of a tied group reaches its end along the ridge, while the others make up for it.
        slack = {space.names[j] for group in tied if k not in group and not stopped[group].all() for j in group}
        if limiting := [other for other in limiting if other != key and other not in slack]:
            yield Notice(
                "W903", f"the interval of `{key}` ends because of the range of {listed(limiting)}, not the data"
            )
    apart = abs(optima.points - best)[:, which] > 5 * np.sqrt(np.diag(covariance(information)))[which]
    if not tied and (apart.any(axis=1) & (optima.value > optima.value[0] - DROP) & (optima.gain < 1e-2)).any():
        yield Notice("W904", "values far from the estimates fit about as well; the intervals span them too")


def _tied(information: Array, which: list[int]) -> list[list[int]]:
    """Groups of parameters that can move together with no effect on the data."""
    part = information[np.ix_(which, which)]
    scale = np.sqrt(np.diag(part))
    curvatures, directions = np.linalg.eigh(part / np.outer(scale, scale))
    flat = directions[:, curvatures < 1e-9]
    linked = abs(flat @ flat.T) > 1e-4
    groups = {tuple(np.array(which)[row].tolist()) for row in np.linalg.matrix_power(linked, len(which)) if row.any()}
    return [list(group) for group in sorted(groups)]


def spreads(likelihood: Objective) -> set[str]:
    """The names that set the spread of observations, and not their level."""
    found = set[str]()
    for experiment in likelihood.experiments:
        dynamics = Dynamics(experiment.model)
        for series in experiment.series:
            if series.distribution.data[0] in ("NegativeBinomial", "Normal", "LogNormal"):
                level, spread = (names_in(dynamics.expand(x)) for x in series.distribution.args)
                found |= spread - level
    return found
