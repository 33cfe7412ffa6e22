"""The posterior's normal approximation given its scale parameters, which makes step 3 of the Coordinates."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from sojourn.engine.solver import Array
from sojourn.inference.fit import doubts
from sojourn.inference.fit.coordinates import DATA_PULL, DATA_SCALE, PRIOR_MEAN, PRIOR_PRECISION, TERMS
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.priors import Prior
from sojourn.model.expr import names_in

RTOL = 1e-8
DIFFERENCE = 1e-4  # widths
LEAST_SHARE = 1e-6  # of the precision in a direction, below which a part of it counts as none
TIE = 0.03  # how far the directions of different scales, and then those of different lengths, are kept apart


class Linearised:
    """Its points are `scaled`: the logarithms of positive parameters, and others as they are.

    The priors that name parameters make the *hierarchy*. All else, the other priors too, counts as data.
    """

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self.likelihood, self.space, self._prior = likelihood, likelihood.space, prior
        axes = self.space.axes
        self.logarithmic = np.array([x.low >= 0 and not x.linear for x in axes])
        nested = [x if x.prior and names_in(x.prior) else replace(x, prior=None) for x in axes]
        self._nested, self._hierarchy = np.array([bool(x.prior) for x in nested]), Prior(nested)
        priors = [x.prior for x in nested if x.prior]
        scales = names_in(*(y for x in priors for y in x.args[x.data[0] in ("Normal", "LogNormal") :]))
        self._spreads = np.isin(self.space.names, [*doubts.spreads(likelihood)])
        self.scales = self._spreads | [key in scales for key in self.space.names]

    def scaled(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(values), values)

    def values(self, scaled: Array) -> Array:
        return np.where(self.logarithmic, np.exp(np.where(self.logarithmic, scaled, 0)), scaled)

    def _slope(self, scaled: Array, *, nested: bool) -> Array:
        """The gradient of the hierarchy's log density, or of the other priors'."""
        values = self.values(scaled)
        gradient = self._hierarchy.with_gradient(values)[1]
        gradient = gradient if nested else self._prior.with_gradient(values)[1] - gradient
        return np.asarray(np.where(self.logarithmic, values * gradient + (self._nested == nested), gradient))

    def _of_prior(self, scaled: Array, width: Array, *, nested: bool) -> tuple[Array, Array]:
        """The gradient, and minus the Hessian."""
        moves = DIFFERENCE * np.diag(width)
        rows = (self._slope(scaled - moves, nested=nested) - self._slope(scaled + moves, nested=nested)) / width[
            :, None
        ]
        return _finite(self._slope(scaled, nested=nested)), _finite(rows + rows.T) / (4 * DIFFERENCE)

    def _of_data(self, scaled: Array) -> tuple[Array, Array]:
        """The gradient and the information, with no penalty."""
        values, penalty = self.values(scaled), self.likelihood.penalty
        point = self.space.scaled(values)
        found, ratio = self.likelihood.local(point[None], RTOL), np.where(self.logarithmic, values, 1)
        ratio = ratio / self.space.stretch(point)
        return (found.gradient[0] + penalty @ point) * ratio, (found.information[0] - penalty) * np.outer(ratio, ratio)

    def fields(self, scaled: Array, width: Array, top: np.ndarray, units: Array) -> dict[str, Array]:
        """`basis`, `informed` and `terms`. The longest directions come first, as measured in the `units`."""
        latent = np.setdiff1d(np.arange(len(scaled)), top)
        pairs, steps = np.ix_(latent, latent), 100 * DIFFERENCE * width[top]
        moved = scaled + steps[:, None] * np.eye(len(scaled))[top]
        (pull, information), other = self._of_data(scaled), self._of_prior(scaled, width, nested=False)
        slope, precision = self._of_prior(scaled, width, nested=True)
        changed = [self._of_prior(x, width, nested=True) for x in moved]
        whole = _positive((information + other[1] + precision)[pairs], units[latent])
        weights = TIE * np.linspace(0, 1, len(top)) / steps
        marks = sum(weight * (x - precision)[pairs] for weight, (_, x) in zip(weights, changed, strict=True))
        lengths = np.diag(units[latent] ** -2.0) * TIE**2
        basis = linalg.eigh(precision[pairs] + marks + lengths, whole)[1]
        basis = basis[:, np.argsort(-abs(basis / units[latent, None]).max(axis=0, initial=0))]

        def diagonal(matrix: Array) -> Array:
            return np.asarray((basis * (matrix[pairs] @ basis)).sum(axis=0))

        share, terms = np.clip(diagonal(precision), 0, 1), np.zeros((TERMS, 1 + len(top), len(latent)))
        felt, informed = share > LEAST_SHARE, np.maximum(1 - share, LEAST_SHARE)
        terms[PRIOR_PRECISION, 0] = np.log(np.maximum(share, LEAST_SHARE**2))
        terms[PRIOR_MEAN, 0] = np.where(felt, slope[latent] @ basis / share, 0)
        terms[DATA_PULL, 0] = (pull + other[0])[latent] @ basis + np.where(felt, 0, slope[latent] @ basis)
        for j, (k, step, point, (new_slope, new)) in enumerate(zip(top, steps, moved, changed, strict=True), 1):
            growth = np.where(felt, diagonal(new) / diagonal(precision), 1)
            terms[PRIOR_PRECISION, j] = np.log(growth) / step
            terms[PRIOR_MEAN, j] = (
                np.where(felt, new_slope[latent] @ basis / (share * growth) - terms[PRIOR_MEAN, 0], 0) / step
            )
            terms[DATA_PULL, j] = -information[k, latent] @ basis
            if self._spreads[k]:
                new_pull, new = self._of_data(point)
                terms[DATA_SCALE, j] = np.log1p(diagonal(new - information) / informed) / step
                terms[DATA_PULL, j] = (new_pull - pull)[latent] @ basis / step - terms[DATA_PULL, 0] * terms[
                    DATA_SCALE, j
                ]
        return {"basis": basis.T, "informed": informed, "terms": _finite(terms).transpose(2, 0, 1)}


def _finite(array: Array) -> Array:
    return np.nan_to_num(array, posinf=0, neginf=0)


def _positive(curvature: Array, units: Array) -> Array:
    """With a standard deviation of at most two `units` in any direction."""
    bends, directions = np.linalg.eigh(curvature * np.outer(units, units))
    return np.asarray(directions * np.maximum(abs(bends), 0.25) @ directions.T / np.outer(units, units))
