"""Fits each family, and ranks them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from sojourn.engine.distributions import Duration
from sojourn.inference.durations.families import FAMILIES, TIMES, Arguments, Box, Family, Point
from sojourn.inference.durations.result import Durations, Fit
from sojourn.inference.durations.sample import Sample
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


class _NoFit(Exception):
    pass


def _duration(family: Family, arguments: Arguments) -> Duration | None:
    try:
        return Duration.of(family.distribution, **arguments)
    except InputError:
        return None


def _loss(sample: Sample, duration: Duration | None, method: str) -> float:
    if duration is None:
        return _IMPOSSIBLE
    if method == "least-squares":
        value = sample.squares(duration)
    else:
        # A pole that may move onto an exact value makes the likelihood infinite (Smith, Biometrika 72, 1985).
        (low, _), (rise, fall) = duration.support, duration.end_powers
        pole = min(rise if low > 0 else 1, fall) < 1 - _SAME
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


def _in_units(family: Family, x: Point, unit: float) -> Arguments:
    return {key: float(value * unit if key in TIMES else value) for key, value in family.arguments(x).items()}


def _searched(sample: Sample, family: Family, method: str) -> tuple[Point, bool]:
    """The best point, and whether the optimiser converged there."""
    unit, quick = sample.moments.mean, sample.thinned(QUICK_ROWS)
    moments = sample.moments._replace(mean=1.0, sd=sample.moments.sd / unit)
    matching = family.matching(moments)
    if method == "moments":
        if not all(low - _SAME <= x <= high + _SAME for x, (low, high) in zip(matching, family.box, strict=True)):
            raise _NoFit("no member has the moments of the data")
        return matching, True

    def loss_on(data: Sample) -> Callable[[Point], float]:
        return lambda x: _loss(data, _duration(family, _in_units(family, x, unit)), method)

    reach = max(sample.high[sample.ended].max(), sample.low.max())
    starts = [matching, *family.starts(moments, sample.low.min() / unit, reach / unit)]
    value, x, converged = min(_minimised(loss_on(quick), start, family.box, FIRST_STEP) for start in starts)
    if quick is not sample and value < _IMPOSSIBLE:
        value, x, converged = _minimised(loss_on(sample), x, family.box, POLISH_STEP)
    if value >= _IMPOSSIBLE:
        raise _NoFit("no member was found that gives every duration a positive likelihood")
    return x, converged


def _best_arguments(sample: Sample, family: Family, method: str) -> tuple[Arguments, bool]:
    unit = sample.moments.mean
    if family.distribution != "Erlang":
        x, converged = _searched(sample, family, method)
        return _in_units(family, x, unit), converged
    x, converged = _searched(sample, replace(family, distribution="Gamma"), method)
    shape, choices = math.exp(x[1]), []
    for stages in {round(shape)} if method == "moments" else {math.floor(shape), math.ceil(shape)}:
        whole = _with_stages(family, stages)
        choices.append(_in_units(whole, _searched(sample, whole, method)[0], unit))
    return min(choices, key=lambda arguments: _loss(sample, _duration(family, arguments), method)), converged


def _with_stages(family: Family, stages: int) -> Family:
    return replace(
        family,
        box=family.box[:1],
        arguments=lambda x: {"mean": math.exp(x[0]), "shape": stages},
        matching=lambda m: (0,),
    )


def _shortest(sample: Sample, family: Family, arguments: Arguments) -> tuple[Arguments, Duration]:
    """Rounded to few digits, or to more where that would spoil the fit."""
    if (exact := _duration(family, arguments)) is None:
        raise _NoFit("no member has the moments of the data")
    best = sample.log_likelihood(exact)
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        rounded = {key: float(f"{value:.{digits}g}") for key, value in arguments.items()}
        duration = _duration(family, rounded)
        if duration and math.isclose(sample.log_likelihood(duration), best, rel_tol=0, abs_tol=ROUNDING_LOSS):
            return rounded, duration
    return arguments, exact


def _fitted(sample: Sample, name: str, method: str) -> tuple[Fit, Duration, bool]:
    family, distinct = FAMILIES[name], int(sample.ended.sum())
    if distinct <= len(family.box):
        raise _NoFit(f"it needs {len(family.box) + 1} different durations or more")
    found, converged = _best_arguments(sample, family, method)
    arguments, duration = _shortest(sample, family, found)
    text = f"{family.distribution}({', '.join(f'{key}={format_number(x)}' for key, x in arguments.items())})"
    log_likelihood = sample.log_likelihood(duration)
    aic = 2 * (len(family.box) - log_likelihood)
    fit = Fit(name, text, duration.mean, duration.sd, log_likelihood, aic, sample.squares(duration), arguments)
    return fit, duration, converged


def durations(sample: Sample, names: Sequence[str], method: str, heading: str, notices: Sequence[Notice]) -> Durations:
    fits, curves, skipped, unconverged = [], {}, {}, []
    with Progress("families", len(names)) as progress:
        for name in names:
            try:
                fit, curves[name], converged = _fitted(sample, name, method)
                fits.append(fit)
                unconverged += [name] * (not converged)
            except _NoFit as reason:
                skipped[name] = str(reason)
            progress.advance()
    if not fits:
        moments = ", ".join(f"{key} {value:.4g}" for key, value in sample.moments._asdict().items())
        remedy = f"The data have {moments}. Try another --family or --method."
        raise InputError("E722", f"`{names[0]}` cannot be fitted: {skipped[names[0]]}", remedy)
    fits.sort(key=lambda fit: (0 if method == "least-squares" else fit.aic, fit.squares))
    found = [*notices, *_doubts(sample, fits[0], curves[fits[0].family])]
    if unconverged:
        found.append(
            Notice("W721", f"the optimiser did not converge for {', '.join(unconverged)}: a better fit may exist")
        )
    return Durations(
        _sample=sample,
        _heading=heading,
        _curves=curves,
        moments=sample.moments._asdict(),
        fits=tuple(fits),
        skipped=skipped,
        method=method,
        rounding=sample.rounding,
        observations=float(sample.counts.sum()),
        censored=float(sample.counts[~sample.ended].sum()),
        warnings=tuple(found),
    )


def _doubts(sample: Sample, best: Fit, duration: Duration) -> Iterator[Notice]:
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
