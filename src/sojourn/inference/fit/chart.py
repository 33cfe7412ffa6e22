"""Chooses the sampler's coordinates from the posterior's mode, and from its second and third derivatives there."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.coordinates import DATA_PULL, PRIOR_MEAN, PRIOR_PRECISION
from sojourn.inference.fit.density import Chart, Density
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.linearising import Linearised
from sojourn.inference.fit.priors import Prior

TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
SOLVER_ERROR = 1e-3  # of the log-likelihood
MOST_ROUNDS = 8
INSIDE, NEAR = 0.1, 2.0  # widths from an end: where a start is put, and within which a parameter is not latent
DIFFERENCE, BEND_DIFFERENCE = 1e-2, 0.1  # standard deviations
FLATTEST = 1 / 16  # a curvature, against what was expected
MOST_BENDS = 60_000  # coefficients, which each gradient goes through
PROBES, CURVED = 60, 10.0  # positions, and the spread of their log densities' misfits


@dataclass(frozen=True, eq=False)
class Located:
    """The position 0 of the `chart` is the mode, where the parameters have these `values`."""

    chart: Chart
    values: Array
    curved: bool = False  # whether the posterior lies along a ridge that is much narrower than it is bent

    def changed(self, **fields: Any) -> "Located":
        return replace(self, chart=replace(self.chart, fields={**self.chart.fields, **fields}))

    @property
    def bent(self) -> bool:
        return bool(self.chart.fields["bending"])

    def whitened(self, centre: Array, root: Array) -> "Located":
        """So that the new position `x` is the old `centre + root @ x`. It must not be `bent`."""
        old = self.chart.fields["whitening"]
        return self.changed(centre=self.chart.fields["centre"] + centre @ old, whitening=root.T @ old)


class Surveyor:
    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self.likelihood, self.prior, self.space = likelihood, prior, likelihood.space
        self._linear = linear = Linearised(likelihood, prior)
        self._low, self._high = linear.scaled(np.array([(x.low, x.high) for x in self.space.axes]).T)
        self._sizes = np.array([x.unit or 1.0 for x in self.space.axes])
        self._widest = (self._high - self._low) / 6
        self._units = np.minimum(np.where(linear.logarithmic, 1.0, self._sizes), self._widest)

    def density(self, located: Located) -> Density:
        return Density(self.likelihood, self.prior, located.chart, located.values)

    def _unbounded(self, scaled: Array, width: Array) -> tuple[Array, Array]:
        """Moved to within the ranges, and then before the map that keeps it there."""
        scaled = np.clip(scaled, self._low + INSIDE * width, self._high - INSIDE * width)
        gaps = np.log(-np.expm1(-np.array([scaled - self._low, self._high - scaled]) / width))
        return scaled, scaled + width * (gaps[0] - gaps[1])

    def _anchored(self, scaled: Array, width: Array) -> tuple[Located, Array]:
        """A chart about these values, and their position in it."""
        scaled, unbounded = self._unbounded(scaled, width)
        above = self._linear.scales | (np.minimum(scaled - self._low, self._high - scaled) < NEAR * width)
        top, latent = np.flatnonzero(above), np.flatnonzero(~above)
        with np.errstate(all="ignore"):
            fields = self._linear.fields(scaled, width, top, self._units)
        order, constants = np.append(top, latent), fields["terms"][:, :, 0].T
        fields |= {
            "order": order,
            "whitening": np.diag(np.append(width[top], np.ones(len(latent)))),
            "centre": np.append(unbounded[top], np.zeros(len(latent))),
            "anchor": np.append(scaled[top], unbounded[latent]),
            "logarithmic": self._linear.logarithmic[order].astype(np.int64),
            **{key: x[order] for key, x in {"low": self._low, "high": self._high, "width": width}.items()},
        }
        chart = Chart(
            {"top": len(top), "bending": 0} | {key: np.ascontiguousarray(x) for key, x in fields.items()}, 1e-9
        )
        pulls = np.exp(constants[PRIOR_PRECISION]) * constants[PRIOR_MEAN] + constants[DATA_PULL]
        return Located(chart, self._linear.values(scaled)), np.append(np.zeros(len(top)), -pulls)

    def _tolerance(self, values: Array) -> float:
        """The loosest at which the solver's error does not show, here and at a few points close by."""
        points = self.space.clipped(self.space.scaled(values) + 1e-4 * np.arange(4)[:, None])
        exact = self.likelihood.unpenalised(points, 1e-11)
        with np.errstate(all="ignore"):
            errors = (abs(self.likelihood.unpenalised(points, x) - exact).max() for x in TOLERANCES)
            return next(
                (x for x, error in zip(TOLERANCES, errors, strict=True) if error < SOLVER_ERROR), TOLERANCES[-1]
            )

    def located(self, values: Array) -> Located | None:
        """From these values to the nearest mode. None if they have no density."""
        values = np.where(self._linear.logarithmic & (values == 0), 1e-3 * self._sizes, values)
        width, found = self._units, None
        for _ in range(MOST_ROUNDS):
            located, start = self._anchored(self._linear.scaled(values), width)
            density = self.density(located)
            if not np.isfinite(density(start)[0]):
                break
            best = _climbed(density, start)
            (root, spread), values = _root(density, best), density.values(best)
            found = replace(located.whitened(best, root), values=values)
            spread = spread[np.argsort(located.chart.fields["order"])]
            before, width = width, np.minimum(np.maximum(spread, width / 30), self._widest)
            settled = np.linalg.norm(np.linalg.solve(root, best - start)) < 0.5
            if (settled and abs(np.log(width / before)).max() < 0.7) or deadline.passed():
                break
        return found and replace(found, chart=replace(found.chart, rtol=self._tolerance(values)))

    def position(self, located: Located, values: Array) -> Array:
        """About where these values lie, by Newton's method. The chart must not be `bent`."""
        density, fields = self.density(located), located.chart.fields
        order, position = fields["order"], np.zeros(len(values))
        wanted = self._unbounded(self._linear.scaled(values), fields["width"][np.argsort(order)])[1][order]
        for _ in range(2):  # the top coordinates are linear, and so are the others given those
            rows = np.array([density.unbounded(position + x) for x in (0, *DIFFERENCE * np.eye(len(values)))])
            position = position + np.linalg.lstsq((rows[1:] - rows[0]).T / DIFFERENCE, wanted - rows[0])[0]
        return position

    def straightened(self, located: Located) -> Located:
        """With a curved ridge made straight, if the density is then clearly closer to a normal one."""
        density, size = self.density(located), len(located.values)
        count, steps, bends = min(size - 1, math.isqrt(2 * MOST_BENDS // size)), BEND_DIFFERENCE * np.eye(size), []

        def even(move: Array) -> Array:
            return np.asarray(density(move)[1].copy() + density(-move)[1])

        middle = even(np.zeros(size))
        along = [even(x) - middle for x in steps[:count]]
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            bend = along[i] if i == j else even(steps[i] + steps[j]) - middle - along[i] - along[j]
            bends.append(bend / (2 * BEND_DIFFERENCE**2) * (np.arange(size) > j))
        bent = located.changed(bending=count, bends=np.nan_to_num(bends))
        probes = np.random.default_rng(0).standard_normal((PROBES, size))
        misfit = _misfit(density, probes)
        better = count and _misfit(self.density(bent), probes) < 0.8 * misfit
        return replace(bent if better else located, curved=misfit > CURVED)


def _misfit(density: Density, probes: Array) -> float:
    """How much the logarithm of its ratio to the standard normal density varies."""
    gaps = np.array([max(density(x)[0], -1e100) + x @ x / 2 for x in probes])
    return float(np.ptp(np.quantile(gaps, [0.1, 0.9])))


def _climbed(density: Density, start: Array) -> Array:
    best, height = start, density(start)[0]

    def objective(position: Array) -> tuple[float, Array]:
        nonlocal best, height
        if deadline.passed():
            raise StopIteration
        value, gradient = density(position)
        if value > height:
            best, height = position.copy(), value
        # The line search needs a finite value, which it then steps back from.
        return (-value, -gradient) if np.isfinite(value) else (1e3 + abs(height) - height, position - best)

    with suppress(StopIteration):
        optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-2, "maxfun": 500})
    return best


def _root(density: Density, mode: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the inverse curvature, and by that the sd of each unbounded coordinate."""
    middle, unbounded, rows, moves = density(mode)[1].copy(), density.unbounded(mode), [], []
    for step in DIFFERENCE * np.eye(len(mode)):
        for sign in (1, -1):  # the other side, where this one has no density
            value, gradient = density(mode + sign * step)
            if np.isfinite(value):
                break
        rows.append(sign * (middle - gradient) / DIFFERENCE if np.isfinite(value) else step / DIFFERENCE)
        moves.append(sign * (density.unbounded(mode + sign * step) - unbounded) / DIFFERENCE)
    bends, directions = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
    root = np.linalg.cholesky(directions / np.maximum(abs(bends), FLATTEST + 1e-12 * bends[-1]) @ directions.T)
    return root, np.linalg.norm(np.array(moves).T @ root, axis=1)
