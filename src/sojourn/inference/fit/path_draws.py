"""Joint draws around the maximum of a marginal likelihood.

The standard deviations and the spreads of the observations are drawn from their profile likelihoods, as is whatever
the data do not bound. Given those, all else is fitted to data drawn from its mode, with the centre of the paths' prior
drawn too (Bardsley and others, SIAM J. Sci. Comput. 36, 2014). Unlike normal draws, these keep to a curved ridge.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from sojourn.engine.solver import Array
from sojourn.inference.fit import doubts
from sojourn.inference.fit.laplace import Integrated
from sojourn.inference.fit.likelihood import Replicates
from sojourn.inference.fit.marginal import modes
from sojourn.inference.fit.profile import Profiles, Z, covariance
from sojourn.inference.fit.search import local_search

RTOL, GAIN = 1e-7, 1e-2
CANDIDATES, WIDER = 10, 1.5  # for each draw; how much more widely those of a path's sd are spread
_BENDS = np.linspace(-40.01, 40, 801)


def _candidates(
    optimum: Integrated, profiles: Profiles | None, generator: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """Moves of the own parameters, and their log weights.

    The signed root of twice a profile's drop is normal, cut to what the range allows. From the optimum to an end it is
    taken as an exponential curve with the right slope there.
    """
    best, space, spread = optimum.optima.points[0], optimum.marginal.space, covariance(optimum.optima.curvature[0])
    errors, own = np.sqrt(np.diag(spread)), np.arange(optimum.own)
    normal = generator.standard_normal((count, len(own))) @ np.linalg.cholesky(spread / np.outer(errors, errors)).T
    if profiles is None:
        moved = best + normal * errors
        moved = np.where(moved < space.low, 2 * space.low - moved, np.minimum(moved, 2 * space.high - moved))
        return space.clipped(moved) - best, np.zeros(count)
    ends, reach = optimum.marginal.local(np.concatenate(profiles.ends)), profiles.ends[:, own, own] - best
    roots = np.sqrt(2 * np.clip(optimum.log_likelihood - ends.value.reshape(2, -1), 1e-4, Z**2 / 2))
    steepness = -ends.gradient.reshape(2, len(own), -1)[:, own, own] * reach / roots**2
    least = -np.where(profiles.open, np.maximum(abs(reach), 1), 1)  # a profile levels off over about one unit
    bends = np.maximum(np.interp(steepness, _BENDS / -np.expm1(-_BENDS), _BENDS), least)
    wider = WIDER**optimum.marginal.joint.spreading
    low, high = special.ndtr(np.where(profiles.open, roots / wider, np.inf) * [[-1], [1]])
    drawn = wider * special.ndtri(low + (high - low) * special.ndtr(normal))
    side = (drawn > 0).astype(int), own
    shares = (
        np.log1p(np.maximum(abs(drawn) / roots[side] * np.expm1(bends[side]), np.expm1(3 * least[side]) + 1e-15))
        / bends[side]
    )
    return space.clipped(best + shares * reach[side]) - best, drawn**2 @ (wider**-2 - 1) / 2


class _Normal:
    """The normal approximation of the `free` coordinates, in a `basis` that stays about right for any `sd`."""

    def __init__(self, information: Array, precisions: list[Array], free: NDArray[np.bool_]) -> None:
        pairs, self.basis = np.ix_(free, free), np.zeros((len(free), free.sum()))
        whole = (information + sum(precisions))[pairs]
        self.basis[free] = linalg.eigh(np.sum(precisions, axis=0)[pairs], whole + 1e-12 * np.diag(np.diag(whole)))[1]
        self._shares = np.array([(self.basis * (x @ self.basis)).sum(axis=0) for x in (information, *precisions)])

    def widths(self, growth: Array) -> Array:
        """Where each path's precision has grown by these factors."""
        return np.asarray((self._shares[0] + growth @ self._shares[1:] + 1e-12) ** -0.5)


def path_draws(optimum: Integrated, profiles: Profiles | None, generator: np.random.Generator, count: int) -> Array:
    """Those whose search fails are left out."""
    joint, own, best, space = optimum.marginal.joint, optimum.own, optimum.point, optimum.likelihood.space
    paths, sd = np.arange(space.size) >= own, joint.sd(best[None])[0]
    scales = np.pad(joint.spreading | np.isin(space.names[:own], [*doubts.spreads(joint)]), (0, paths.sum()))
    drawn = scales | (~paths if profiles is None else np.pad(profiles.open.any(axis=0), (0, paths.sum())))
    information = joint.likelihood.local(best[None]).information[0]
    precisions = [np.pad(joint.precision(np.where(x, sd, np.inf)), (own, 0)) for x in np.eye(len(sd))]
    normal, of_paths = (_Normal(information, precisions, free) for free in (~drawn, paths))

    # The maximum takes an `sd` too small, as it does any variance. The weights integrate the other parameters out too,
    # which makes the likelihood the restricted one (Harville, Biometrika 61, 1974).
    moves, weights = _candidates(optimum, profiles, generator, CANDIDATES * count)
    growth = (sd / joint.sd(best[:own] + moves)) ** 2
    weights += np.log(normal.widths(growth)).sum(axis=1) - np.log(of_paths.widths(growth)).sum(axis=1)
    picked = generator.choice(len(weights), count, p=special.softmax(weights))
    moves, growth = np.pad(moves[picked], ((0, 0), (0, paths.sum()))) * drawn, growth[picked]

    basis, widths = normal.basis, normal.widths(growth)
    pulls = (1 - growth) @ [best @ x for x in precisions] - (moves * ~scales) @ information
    points = space.clipped(best + moves + (pulls @ basis * widths**2) @ basis.T)

    def fitted(points: Array, widths: Array, data: Replicates | None) -> tuple[Array, Array]:
        """Those that converge. Fisher's scoring takes over where the basis does not suit."""
        points, gain = modes(joint, points, basis, widths, GAIN, RTOL, data)
        if len(left := np.flatnonzero(~(gain < GAIN))):
            held, own_data = np.tile(drawn, (len(left), 1)), data and data[left]
            again = local_search(joint, points[left], enough=GAIN, most=40, rtol=RTOL, held=held, data=own_data)
            points[left], gain[left] = again.points, again.gain
        return space.clipped(points[gain < 10 * GAIN]), widths[gain < 10 * GAIN]

    with np.errstate(all="ignore"):
        points, widths = fitted(points, widths, None)
        if not len(points):
            return points
        data = [series.sample(generator, a, b) for series, a, b in joint.likelihood.predictions(points, RTOL)]
        return fitted(points, widths, Replicates(data, joint.prior_draws(points, generator) + points * paths))[0]
