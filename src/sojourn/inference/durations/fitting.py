"""Fits each family, and ranks them."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sojourn.engine.distributions import Duration
from sojourn.inference.durations.families import FAMILIES, TIMES, Arguments, Box, Family, Point
from sojourn.inference.durations.posterior import Weighted, sampled
from sojourn.inference.durations.result import Durations, Fit
from sojourn.inference.durations.sample import Array, Sample
from sojourn.inference.durations.signed import PLACES, SIGNED, Curve, Signed
from sojourn.io.progress import Progress
from sojourn.language.printing import format_number
from sojourn.model.distributions import NOTABLE_CUT
from sojourn.model.errors import InputError, Notice

QUICK_ROWS = 300
MOST_RESTARTS = 8
HEAVY_KURTOSIS = 1000
FEW = 20  # stays that ended
_IMPOSSIBLE = 1e100
_SAME = 1e-9
XATOL, FATOL, EVALUATIONS = 1e-7, 1e-12, 150  # for Nelder-Mead; the last for each coordinate
LEAST_GAIN = 1e-7  # in the loss, for another restart
FIRST_STEP, POLISH_STEP = 0.1, 0.003  # the size of the first simplex
FEWEST_DIGITS, MOST_DIGITS = 7, 16
ROUNDING_LOSS = 1e-4  # the log-likelihood that rounding the arguments may cost
NOTABLE_TAIL = 0.1  # the share of stays beyond the longest that was seen
NOTABLE_MISSING = 0.03  # the share of the stays begun that would not have ended in time to be listed
UNBOUNDED = 5  # times the mean, past which the end of its interval says little
DRAWS = 1000


class _NoFit(Exception):
    pass


def _duration(sample: Sample, family: Family, arguments: Arguments) -> Curve | None:
    try:
        return (Signed if sample.signed else Duration.of)(family.distribution, **arguments)
    except InputError:
        return None


def _loss(sample: Sample, duration: Curve | None, method: str) -> float:
    if duration is None:
        return _IMPOSSIBLE
    if method == "least-squares":
        value = sample.squares(duration)
    else:
        # A pole that may move onto an exact value makes the likelihood infinite (Smith, Biometrika 72, 1985).
        (low, _), (rise, fall) = duration.support, duration.end_powers
        pole = min(rise if low > 0 or sample.signed else 1, fall) < 1 - _SAME
        value = math.inf if pole and sample.exact.any() else -sample.log_likelihood(duration) / sample.counts.sum()
    return value if math.isfinite(value) else _IMPOSSIBLE


def _minimised(loss: Callable[[Point], float], start: Point, box: Box, step: float) -> tuple[float, Point, bool]:
    """Nelder-Mead, restarted until that gains nothing: the loss is discontinuous at the ends of a support."""
    low, high = np.transpose(box)
    x = np.clip(start, low, high)
    value, options = loss(x.tolist()), {"xatol": XATOL, "fatol": FATOL, "maxfev": EVALUATIONS * len(x)}

    def folded(y: Point) -> list[float]:
        """Mirrored into the box, since a simplex that is cut off at a limit collapses there."""
        inside: list[float] = np.clip(high - abs(high - low - abs(y - low)), low, high).tolist()
        return inside

    for _ in range(MOST_RESTARTS):
        simplex = {"initial_simplex": np.vstack([x, x + step * np.eye(len(x))])}
        found = optimize.minimize(lambda y: loss(folded(y)), x, method="Nelder-Mead", options=options | simplex)
        gain, value, x = value - found.fun, float(found.fun), np.array(folded(found.x))
        if gain <= LEAST_GAIN:
            return value, x.tolist(), True
        step = -step / 3
    return value, x.tolist(), False


def _in_units(sample: Sample, family: Family, x: Point) -> Arguments:
    origin, unit = sample.origin, sample.moments.mean - sample.origin
    found = family.arguments(x).items()
    return {key: float(value * unit + origin * (key in PLACES) if key in TIMES else value) for key, value in found}


def _searched(sample: Sample, family: Family, method: str) -> tuple[Point, bool]:
    """The best point, and whether the optimiser converged there."""
    origin = sample.origin
    unit, quick = sample.moments.mean - origin, sample.thinned(QUICK_ROWS)
    moments = sample.moments._replace(mean=1.0, sd=sample.moments.sd / unit)
    matching = family.matching(moments)
    if method == "moments":
        if not all(low - _SAME <= x <= high + _SAME for x, (low, high) in zip(matching, family.box, strict=True)):
            raise _NoFit("no member has the moments of the data")
        return matching, True

    def loss_on(data: Sample) -> Callable[[Point], float]:
        return lambda x: _loss(data, _duration(sample, family, _in_units(sample, family, x)), method)

    reach = max(sample.high[sample.ended].max(), sample.low.max())
    starts = [matching, *family.starts(moments, (sample.low.min() - origin) / unit, (reach - origin) / unit)]
    value, x, converged = min(_minimised(loss_on(quick), start, family.box, FIRST_STEP) for start in starts)
    if quick is not sample and value < _IMPOSSIBLE:
        value, x, converged = _minimised(loss_on(sample), x, family.box, POLISH_STEP)
    if value >= _IMPOSSIBLE:
        raise _NoFit("no member was found that gives every duration a positive likelihood")
    return x, converged


def _best_point(sample: Sample, family: Family, method: str) -> tuple[Family, Point, bool]:
    """As `_searched`, after the family in which the point lies: for Erlang's, one that rounds its shape."""
    if family.distribution != "Erlang":
        return family, *_searched(sample, family, method)
    x, converged = _searched(sample, replace(family, distribution="Gamma"), method)
    shape, choices = math.exp(x[1]), []
    for stages in {round(shape)} if method == "moments" else {math.floor(shape), math.ceil(shape)}:
        choices.append([*_searched(sample, _with_stages(family, stages), method)[0], math.log(stages)])
    whole = replace(
        family,
        box=(family.box[0], (math.log(0.51), family.box[1][1])),
        arguments=lambda x: {"mean": math.exp(x[0]), "shape": round(math.exp(x[1]))},
    )
    best = min(choices, key=lambda x: _loss(sample, _duration(sample, whole, _in_units(sample, whole, x)), method))
    return whole, best, converged


def _with_stages(family: Family, stages: int) -> Family:
    return replace(
        family,
        box=family.box[:1],
        arguments=lambda x: {"mean": math.exp(x[0]), "shape": stages},
        matching=lambda m: (0,),
    )


def _shortest(sample: Sample, family: Family, arguments: Arguments) -> tuple[Arguments, Curve]:
    """Rounded to few digits, or to more where that would spoil the fit."""
    if (exact := _duration(sample, family, arguments)) is None:
        raise _NoFit("no member has the moments of the data")
    best = sample.log_likelihood(exact)
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        rounded = {key: float(f"{value:.{digits}g}") for key, value in arguments.items()}
        duration = _duration(sample, family, rounded)
        if duration and math.isclose(sample.log_likelihood(duration), best, rel_tol=0, abs_tol=ROUNDING_LOSS):
            return rounded, duration
    return arguments, exact


class _Found(NamedTuple):
    fit: Fit
    curve: Curve
    family: Family
    point: Point
    converged: bool


def _fitted(sample: Sample, name: str, method: str) -> _Found:
    family, distinct = FAMILIES[name], int(sample.ended.sum())
    if sample.signed and family.distribution not in SIGNED:
        raise _NoFit("it has no negative values")
    if distinct <= len(family.box):
        raise _NoFit(f"it needs {len(family.box) + 1} different durations or more")
    family, point, converged = _best_point(sample, family, method)
    arguments, duration = _shortest(sample, family, _in_units(sample, family, point))
    text = f"{family.distribution}({', '.join(f'{key}={format_number(x)}' for key, x in arguments.items())})"
    log_likelihood = sample.log_likelihood(duration)
    aic = 2 * (len(family.box) - log_likelihood)
    fit = Fit(name, text, duration.mean, duration.sd, log_likelihood, aic, sample.squares(duration), arguments)
    return _Found(fit, duration, family, point, converged)


def _posterior(sample: Sample, found: _Found, generator: np.random.Generator) -> Weighted | None:
    """Of the mean, the sd and the arguments, with a prior that is flat in the coordinates of the search."""
    (low, high), count = np.transpose(found.family.box), sample.counts.sum()

    def evaluate(x: Array) -> tuple[float, list[float]]:
        if not ((low <= x) & (x <= high)).all():
            return -math.inf, []
        arguments = _in_units(sample, found.family, x.tolist())
        duration = _duration(sample, found.family, arguments)
        if duration is None or (loss := _loss(sample, duration, "likelihood")) >= _IMPOSSIBLE:
            return -math.inf, []
        return -count * loss, [duration.mean, duration.sd, *arguments.values()]

    return sampled(evaluate, np.array(found.point), generator)


def _with_intervals(sample: Sample, found: _Found, seed: int) -> tuple[Fit, dict[str, Array] | None]:
    """And draws of its arguments."""
    generator, fit = np.random.default_rng(seed), found.fit
    if (posterior := _posterior(sample, found, generator)) is None:
        return fit, None
    mean, sd, *rest = map(posterior.interval, range(2 + len(fit.arguments)))
    fit = replace(fit, mean_interval=mean, sd_interval=sd, intervals=dict(zip(fit.arguments, rest, strict=True)))
    return fit, dict(zip(fit.arguments, posterior.resampled(DRAWS, generator).T[2:], strict=True))


def durations(
    sample: Sample,
    names: Sequence[str],
    method: str,
    heading: str,
    notices: Sequence[Notice],
    *,
    bounded: Collection[str] | None = None,
    seed: int = 0,
    if_closed: Sample | None = None,
) -> Durations:
    """The best fit has intervals, and those that are `bounded`; with None, none has.

    `if_closed` is the sample as truncated at its last date, where nobody has said whether it is.
    """
    results, skipped = dict[str, _Found](), {}
    with Progress("families", len(names)) as progress:
        for name in names:
            try:
                results[name] = _fitted(sample, name, method)
            except _NoFit as reason:
                skipped[name] = str(reason)
            progress.advance()
    fits = [x.fit for x in results.values()]
    if not fits:
        moments = ", ".join(f"{key} {value:.4g}" for key, value in sample.moments._asdict().items())
        remedy = f"The data have {moments}. Try another --family or --method."
        raise InputError("E722", f"`{names[0]}` cannot be fitted: {skipped[names[0]]}", remedy)
    fits.sort(key=lambda fit: (0 if method == "least-squares" else fit.aic, fit.squares))
    draws, best = dict[str, dict[str, Array] | None](), results[fits[0].family].curve
    for k, fit in enumerate(fits):
        if bounded is not None and (k == 0 or fit.family in bounded):
            fits[k], draws[fit.family] = _with_intervals(sample, results[fit.family], seed)
    found = [*notices, *_doubts(sample, fits[0], best), *_of_truncation(sample, if_closed, fits[0], best)]
    if missing := [key for key, x in draws.items() if x is None]:
        cause = f"{', '.join(missing)}: no intervals, since the likelihood is too irregular to be sampled well"
        found.append(Notice("W724", f"{cause}. Try a family with fewer arguments"))
    if unconverged := [key for key, x in results.items() if not x.converged]:
        found.append(
            Notice("W721", f"the optimiser did not converge for {', '.join(unconverged)}: a better fit may exist")
        )
    return Durations(
        _sample=sample,
        _heading=heading,
        _curves={key: x.curve for key, x in results.items()},
        _draws=draws.get(fits[0].family),
        moments=sample.moments._asdict(),
        fits=tuple(fits),
        skipped=skipped,
        method=method,
        rounding=sample.rounding,
        observations=float(sample.counts.sum()),
        censored=float(sample.counts[~sample.ended].sum()),
        warnings=tuple(found),
    )


def _doubts(sample: Sample, best: Fit, duration: Curve) -> Iterator[Notice]:
    if duration.cut > NOTABLE_CUT:
        cause = f"{100 * duration.cut:.2g}% of {best.distribution} lies below 0 and is cut off"
        yield Notice("W700", f"{cause}, so the duration's moments differ")
    if (ended := sample.counts[sample.ended].sum()) < FEW:
        yield Notice("W721", f"only {ended:g} stays were seen to end, too few to tell the families apart")
    if best.arguments.get("kurtosis", 0) > HEAVY_KURTOSIS:
        cause = f"{best.distribution} has so heavy a tail that its fourth moment barely exists"
        yield Notice("W721", f"{cause}: its kurtosis is no estimate, and a few long stays decide the ranking")
    if not math.isfinite(best.log_likelihood):
        yield Notice("W721", f"{best.distribution} has no finite likelihood: some durations lie outside its range")
    if not sample.ended.all():
        message = "`moments` take censored stays as ended, so they run short; the fits allow for censoring"
        if (beyond := float(duration.survival(sample.values[-1]))) > NOTABLE_TAIL:
            message += f", and the best puts {beyond:.0%} of stays beyond the longest seen, where it is a guess"
        yield Notice("W720", message)


def _of_truncation(sample: Sample, if_closed: Sample | None, best: Fit, duration: Curve) -> Iterator[Notice]:
    if sample.windows:
        message = "`moments` are those of the listed stays, so they run short; the fits allow for those still missing"
        if (beyond := 1 - float(sample.ended_by(duration, sample.windows[0][-1:])[0])) > NOTABLE_TAIL:
            message += f", and the best puts {beyond:.0%} of stays beyond the longest window, where it is a guess"
        yield Notice("W720", message)
        if best.mean_interval and best.mean_interval[1] - sample.origin > UNBOUNDED * (
            sample.moments.mean - sample.origin
        ):
            cause = "these data hardly bound the mean from above, since far longer stays would not be listed yet"
            yield Notice(
                "W724", f"{cause}. The upper end of its interval, and the draws, rest on the limits of the search"
            )
    elif if_closed and if_closed.windows:
        limits, counts = if_closed.windows
        if (late := 1 - np.average(sample.ended_by(duration, limits), weights=counts)) > NOTABLE_MISSING:
            cause = f"by the best fit, {late:.0%} of stays that begin as these did would outlast the list's last date"
            yield Notice("W723", f"{cause}. If such stays are missing, the estimate is too short: give --as-of")
