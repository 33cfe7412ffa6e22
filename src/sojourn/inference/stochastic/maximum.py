"""The maximum of the likelihood of a random process. `fit` and `compare` both start here."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, standing
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.optimum import out_of_time
from sojourn.inference.fit.options import Options
from sojourn.inference.fit.search import search
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.unknown import calls_in
from sojourn.inference.stochastic.filtering import Filtered
from sojourn.inference.stochastic.iterated import iterated
from sojourn.inference.stochastic.noisy import REPLICATES, Noisy
from sojourn.inference.stochastic.stepping import leap_for
from sojourn.inference.stochastic.surface import Peak, peak
from sojourn.model.calendar import when
from sojourn.model.errors import Error, InputError, Notice, RunError

STARTS, SCREENED = 2, 8  # searches; random points for each
LAST_RESORT = 20_000  # particles, before the data count as impossible
SPREAD, MOST_SPREAD = 0.4, 1.5  # the standard deviation of one filter's log-likelihood: aimed at, and warned of
RIVAL = 3.0  # a search that ends within this of the best agrees with it
FEWEST_EFFECTIVE = 5.0  # particles
DETERMINISTIC_STARTS = 8
MOST_BIAS, MOST_CUTS = 0.5, 2  # in standard errors; of a leap that was not given, each to a third


@dataclass(frozen=True, eq=False)
class Maximum:
    noisy: Noisy
    peak: Peak
    log_likelihood: float
    error: float
    agreed: bool
    bias: str = ""  # what the leap does to it, if that matters

    @property
    def aic(self) -> float:
        return 2 * self.noisy.space.size - 2 * self.log_likelihood

    def at(self, found: Peak) -> "Maximum":
        height, error = self.noisy.estimate(found.point)
        return replace(self, peak=found, log_likelihood=height, error=error)

    def notices(self) -> Iterator[Notice]:
        noisy, point = self.noisy, self.peak.point
        if not self.peak.settled and not deadline.passed():
            cause = "the search did not settle on a top of the noisy likelihood, so the estimates may not be the best"
            yield Notice("W900", f"{cause}; give more --particles, or fix a parameter")
        if not self.agreed:
            yield Notice(
                "W901", "the searches ended at different heights, so a better optimum may exist; try more --starts"
            )
        found = noisy.filter.run(noisy.space.values(point), noisy.particles, 0, workers=noisy.workers)
        if (spread := self.error * np.sqrt(REPLICATES)) > MOST_SPREAD or found.ess.min() < FEWEST_EFFECTIVE:
            row, rows = int(np.argmin(found.ess)), noisy.experiment.rows
            place = when(rows.times[row], noisy.experiment.model.calendar)
            cause = f"the filter is unreliable: with {noisy.particles:,} particles its log-likelihood varies by "
            cause += f"{spread:.2g}, and the effective sample size is {found.ess[row]:.2g} at {place}"
            remedy = "give more --particles, or allow the observations or a rate more noise"
            yield Notice("W930", f"{cause}. Intervals may be too narrow; {remedy}")
        if self.bias:
            yield Notice("W931", f"{self.bias}; give a shorter --leap")

    def checked(self) -> "Maximum":
        """Against half the leap. The bias is of first order, so that shows half of it."""
        noisy, (centre, root) = self.noisy, (self.peak.point, self.peak.root)
        if not noisy.leap or deadline.passed():
            return self
        finer, bias = noisy.with_leap(noisy.leap / 2), ""
        height, error = finer.estimate(centre)
        if abs(gap := height - self.log_likelihood) > max(1, 3 * np.hypot(error, self.error)):
            bias = f"half the leap of {noisy.leap:.3g} changes the log-likelihood by {gap:.2g}"
        elif root.size:
            points = noisy.space.clipped(centre + 2 * np.vstack([root.T, -root.T])).repeat(REPLICATES // 2, axis=0)
            with np.errstate(invalid="ignore"):
                up, down = (finer(points) - noisy(points)).reshape(2, len(root), -1)
                shifts, noise = (up - down).mean(axis=1) / 2, (up - down).std(ddof=1) / np.sqrt(REPLICATES // 2) / 2
            if (most := abs(shifts).max()) > MOST_BIAS + 2 * noise and not deadline.passed():
                bias = f"the leap of {noisy.leap:.3g} biases the estimates by about {most:.2g} standard errors"
        return replace(self, bias=bias)


def _guesses(experiment: Experiment, space: Space, generator: np.random.Generator, workers: int | None) -> Array:
    """The deterministic model's optimum if it has one, and the model's own values."""
    with suppress(Error):
        if (
            space.size
            and (found := search(Likelihood([experiment], space, workers), generator, DETERMINISTIC_STARTS)).value[0]
            > -np.inf
        ):
            return np.array([found.points[0], space.first])
    return space.first[None]


def _impossible(noisy: Noisy, points: Array) -> Error:
    """From the filter that gets furthest."""
    experiment, particles, fault = noisy.experiment, noisy.given or LAST_RESORT, None
    failures: list[Filtered] = []
    if deadline.passed():
        return out_of_time()
    for values in itertools.takewhile(lambda _: not (failures and deadline.passed()), noisy.space.values(points)):
        try:
            failures.append(noisy.filter.run(values, particles, 0, workers=noisy.workers))
        except RunError as error:
            fault = fault or error
    failures = [x for x in failures if x.failed_row is not None]
    if not failures:
        return fault or RunError("E909", "next to no particle can produce the data", "Give more --particles.")
    last = max(failures, key=lambda x: x.failed_row or 0)
    row, parts = last.failed_row or 0, []
    assert last.predicted is not None
    for series, (low, high) in zip(experiment.series, last.predicted.tolist(), strict=True):
        for seen in series.values[series.rows == row]:
            parts.append(
                f"`{series.name}` is {seen:.6g}, and they predict {low:.4g}" + f" to {high:.4g}" * (high > low)
            )
    place = when(experiment.rows.times[row], experiment.model.calendar)
    cause = f"none of {particles:,} particles can produce the row at {place}: {'; '.join(parts[:4])}"
    remedy = (
        "Check that row and the initial values, or observe with more noise, as `NegativeBinomial(mean=… + 0.01, …)`."
    )
    if experiment.rows.times[row] == 0:
        remedy = "A row at t = 0 has no new cases yet: start the model earlier, or cut it with --between."
    elif noisy.leap:
        remedy += f" Nobody makes two moves within a leap of {noisy.leap:.3g}, so a shorter --leap may help."
    return RunError("E909", cause, remedy, experiment.lines[row] if experiment.lines else None)


def _one_hill(noisy: Noisy, best: Array, other: Array) -> bool:
    """Whether the other search ended about as high, or else on the way up: where the top is sharp, all end short."""
    line = np.linspace(other, best, 4).repeat(3, axis=0)
    first, *between, last = np.median(noisy(line).reshape(-1, 3), axis=1)
    return bool(first > last - RIVAL * max(1, len(best) / 2, noisy.spread) or first < between[0] < between[1] + RIVAL)


def maximise(experiment: Experiment, axes: Sequence[Axis], options: Options, generator: np.random.Generator) -> Maximum:
    """With `evaluate`, or nothing free, it is the model as it stands."""
    for function in calls_in(experiment.model):
        cause = f"the unknown function `{function.name}` cannot be fitted with --stochastic"
        raise InputError("E356", cause, "Give it a form with --set.", function.span)
    space = Space([] if options.evaluate else axes)

    def noisy_at(point: Array) -> Noisy:
        leap = options.leap or leap_for(experiment, space.names, space.values(point))
        return Noisy(experiment, space, leap, options.particles, generator, options.workers)

    noisy = noisy_at(space.first)  # refuses a model with no random process, before any work
    guesses, count = _guesses(experiment, space, generator, options.workers), options.starts or STARTS
    standing.forget()
    noisy = noisy_at(guesses[0]) if len(guesses) > 1 else noisy
    points = np.vstack([guesses, space.spread(generator, SCREENED * count)]) if space.size else guesses
    heights = noisy(points)
    if heights.max() == -np.inf and not (noisy.given or deadline.passed()):
        noisy.particles = LAST_RESORT
        heights = noisy(points)
    if heights.max() == -np.inf and (space.size or noisy.estimate(points[0])[0] == -np.inf):
        raise _impossible(noisy, points[: 2 * SCREENED])
    standing.offer(space, points, heights)
    order = np.argsort(-heights, kind="stable")[: min(count, max(int((heights > -np.inf).sum()), 1))]
    top, agreed = Peak(points[order[0]], np.eye(space.size), not space.size), True
    if space.size and not deadline.passed():
        ends = np.vstack([iterated(noisy, points[order]), top.point])
        scores = np.median(noisy(ends.repeat(3, axis=0)).reshape(-1, 3), axis=1)
        noisy.tune(best := ends[np.argmax(scores)], SPREAD)
        agreed = len(order) < 2 or _one_hill(noisy, best, ends[np.argsort(scores[:-1])[-2]])
        top = peak(noisy, best)
    elif not space.size:
        noisy.tune(top.point, SPREAD)
    found = Maximum(noisy, top, 0.0, 0.0, agreed).at(top)
    if found.log_likelihood == -np.inf:
        raise _impossible(noisy, top.point[None])
    found = found.checked()
    for _ in range(0 if options.leap else MOST_CUTS):
        if found.bias and found.noisy.leap:
            noisy = found.noisy.with_leap(found.noisy.leap / 3)
            top = peak(noisy, top.point) if space.size else top
            found = replace(found, noisy=noisy).at(top).checked()
    return found
