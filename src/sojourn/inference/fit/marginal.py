"""The likelihood with the paths integrated out by Laplace's approximation (Skaug and Fournier, CSDA 51, 2006).

Gradients on either side of the paths' mode, along directions that whiten its Hessian, give both that Hessian and, by
their second differences, the gradient of its log determinant. So the cost does not grow with the model's parameters.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.effects import Joint
from sojourn.inference.fit.likelihood import Local, Replicates
from sojourn.inference.fit.predictor import RTOL
from sojourn.inference.fit.search import local_search
from sojourn.inference.fit.space import Space

STENCIL = 0.01  # standard deviations of a path
OWN_STENCIL = 1e-3  # on a parameter's scale
STENCIL_RTOL = 1e-9
SKEW = 0.02  # the root mean square, off the diagonal, of a Hessian that counts as whitened
MEMORY, MOST_ITERATIONS = 12, 60
SURPRISE = 5.0  # of the log-likelihood
KEPT = 64  # modes beside the best, from the nearest of which a new one is sought


def modes(
    joint: Joint, points: Array, basis: Array, scales: Array, enough: float, rtol: float, data: Replicates | None = None
) -> tuple[Array, Array]:
    """The points moved along the `basis` to a mode, and what was still to gain: infinite where the search failed.

    This is L-BFGS (Nocedal, Math. Comp. 35, 1980) for all at once. `basis` times a point's `scales` should whiten.
    """
    points, count = points.copy(), len(points)
    value, gradient = joint.with_gradient(points, rtol, data)
    slope, length, gain = gradient @ basis * scales, np.ones(count), np.full(count, np.inf)
    history: list[tuple[Array, Array, Array]] = []
    active = np.flatnonzero(np.isfinite(value))
    for _ in range(MOST_ITERATIONS):
        move = _direction(slope[active], [(s[active], y[active], r[active]) for s, y, r in history])
        gain[active] = (move * slope[active]).sum(axis=1) / 2
        going = (gain[active] > enough) & (length[active] > 1e-8)
        if not len(active := active[going]) or deadline.passed():
            break
        move = move[going] * length[active, None]
        shift = move * scales[active] @ basis.T
        shrink = 1 / np.maximum(abs(shift).max(axis=1, keepdims=True), 1)
        trial, move = points[active] + shift * shrink, move * shrink
        height, gradient = joint.with_gradient(trial, rtol, data and data[active])
        new = gradient @ basis * scales[active]
        # Close to the mode, the solver's error hides the rise, and the slope alone shows it.
        higher = (height > value[active]) | ((gain[active] < 1e-3) & (abs(height - value[active]) < 1e-3))
        s, y = np.zeros((2, *slope.shape))
        seen = np.isfinite(height) & (higher | (height > value[active] - 10))
        s[active[seen]], y[active[seen]] = move[seen], (slope[active] - new)[seen]
        bend = (s * y).sum(axis=1)
        history = [*history[1 - MEMORY :], (s, y, np.divide(1, bend, out=np.zeros(count), where=bend > 1e-30))]
        length[active] = np.where(higher, 1.0, length[active] / 3)
        moved = active[higher]
        points[moved], value[moved], slope[moved] = trial[higher], height[higher], new[higher]
    return points, gain


def _direction(slope: Array, history: list[tuple[Array, Array, Array]]) -> Array:
    weights = []
    for s, y, r in reversed(history):
        weights.append((r * (s * slope).sum(axis=1))[:, None])
        slope = slope - weights[-1] * y
    for (s, y, r), weight in zip(history, reversed(weights), strict=True):
        slope = slope + (weight - (r * (y * slope).sum(axis=1))[:, None]) * s
    return slope


@dataclass(frozen=True, eq=False)
class Mode:
    """At some values of the model's own parameters. `value`, `gradient` and `curvature` are the marginal's.

    `of_data` is the data's part of the paths' Hessian, and `drift` the derivative of the paths' mode.
    """

    point: Array
    of_data: Array
    drift: Array
    value: float = -math.inf
    gradient: Array | None = None
    curvature: Array | None = None


def whitening(of_data: Array, precision: Array) -> tuple[Array, Array]:
    """A basis in which the prior's precision is 1 and the data's is diagonal, and that diagonal."""
    informed, basis = linalg.eigh(of_data, precision)
    return basis, np.maximum(informed, 0)


class Marginal:
    """It stands in for a Likelihood of the model's own parameters, in a search and in profiles."""

    reversible = False

    def __init__(self, joint: Joint, point: Array) -> None:
        """The paths of the `point` should be near their mode."""
        self.joint, self.own, self.space = joint, joint.own, Space(joint.space.axes[: joint.own])
        self.penalty, own = np.zeros((self.own, self.own)), self.own
        self.experiments = joint.experiments
        information = joint.likelihood.local(point[None]).information[0]
        whole = information[own:, own:] + joint.precision(joint.sd(point[None])[0])
        self._modes = [Mode(point, information[own:, own:], -np.linalg.solve(whole, information[own:, :own]))]

    def value(self, points: Array, rtol: float = RTOL) -> Array:
        return self.local(points, rtol).value

    def local(
        self, points: Array, rtol: float = RTOL, data: Replicates | None = None, *, informed: bool = True
    ) -> Local:
        found = Local(np.full(len(points), -np.inf), np.zeros(points.shape), np.zeros((*points.shape, self.own)))
        for k, point in enumerate(points):
            if not (k and deadline.passed()) and (mode := self.mode(point, min(rtol, STENCIL_RTOL))).value > -np.inf:
                found.value[k], found.gradient[k], found.information[k] = mode.value, mode.gradient, mode.curvature
        return found

    def mode(self, point: Array, rtol: float = RTOL) -> Mode:
        """From the nearest known one. A step that fails, or falls far more than expected, is tried again in halves."""
        near = min(reversed(self._modes), key=lambda x: float(((x.point[: self.own] - point) ** 2).sum()))
        move = point - near.point[: self.own]
        if near.value > -math.inf and not move.any() and rtol >= RTOL:
            return near
        found = self._followed(near, point, rtol)
        if near.gradient is not None and near.curvature is not None and move.any():
            expected = near.value + float(near.gradient @ move - move @ near.curvature @ move / 2)
            if found.value < min(expected, near.value) - SURPRISE:
                halfway = self._followed(near, point - move / 2, rtol)
                found = max(found, self._followed(halfway, point, rtol), key=lambda x: x.value)
        if found.value > -math.inf:
            self._modes = [max(self._modes, key=lambda x: x.value), *self._modes[1:][2 - KEPT :], found]
        return found

    def _followed(self, near: Mode, point: Array, rtol: float) -> Mode:
        joint, own = self.joint, self.own
        start = np.append(point, near.point[own:] + near.drift @ ((point - near.point[:own]) * ~joint.spreading))
        old, precision = map(joint.precision, joint.sd(np.array([near.point, start])))
        basis, informed = whitening(near.of_data, precision)
        start[own:] += basis @ ((old - precision) @ start[own:] @ basis / (1 + informed))
        with np.errstate(all="ignore"), deadline.within(None):
            for _ in range(3):
                scales = (1 + informed) ** -0.5
                (start,), (gain,) = modes(
                    joint, start[None], np.pad(basis, ((own, 0), (0, 0))), scales[None], 1e-7, rtol
                )
                if not gain < 1e-3:  # Fisher's scoring is slower, and surer
                    held = np.arange(len(start))[None] < own
                    again = local_search(joint, start[None], enough=1e-7, most=60, rtol=rtol, held=held)
                    start, gain = again.points[0], again.gain[0]
                found = self._expanded(start, basis * scales, precision, near, rtol) if gain < 1e-3 else None
                if found is None:
                    return Mode(start, near.of_data, near.drift)
                near, skew = found
                if skew < SKEW:
                    break
                basis, informed = whitening(near.of_data, precision)
        return near

    def _expanded(
        self, point: Array, basis: Array, precision: Array, near: Mode, rtol: float
    ) -> tuple[Mode, float] | None:
        """The Mode, and how far the basis is from whitening its Hessian. None unless that is positive definite."""
        own, space, count = self.own, self.joint.space, len(basis)
        moves = np.hstack([np.zeros((count, own)), STENCIL * basis.T])
        steps = np.where(point[:own] + OWN_STENCIL > space.high[:own], -OWN_STENCIL, OWN_STENCIL)
        ridge = np.hstack([np.eye(own), (near.drift * ~self.joint.spreading).T])
        stencil = point + np.vstack([np.zeros(len(point)), moves, -moves, steps[:, None] * ridge])
        heights, gradients = self.joint.with_gradient(stencil, rtol)
        middle, up, down, along = np.split(gradients, [1, 1 + count, 1 + 2 * count])
        rows = (down - up) / (2 * STENCIL)  # of the Hessian, by direction of the basis
        whitened = rows[:, own:] @ basis
        whitened = (whitened + whitened.T) / 2
        if not np.isfinite(heights[: 1 + 2 * count]).all() or (bends := np.linalg.eigvalsh(whitened))[0] <= 0:
            return None
        inverse, diagonal = np.linalg.inv(whitened), np.diag(whitened)
        pull, drift = basis @ inverse @ (middle[0, own:] @ basis), -basis @ inverse @ rows[:, :own]
        # The derivatives of the logarithm of each diagonal element, and those as the mode follows the parameters.
        growth = (2 * middle - up - down) / STENCIL**2 / diagonal[:, None]
        followed = growth[:, :own] + growth[:, own:] @ drift
        log_determinant = np.log(bends).sum() - 2 * np.linalg.slogdet(basis)[1]
        value = heights[0] + (middle[0] - growth.sum(axis=0))[own:] @ pull / 2
        value += (count * math.log(math.tau) - log_determinant) / 2
        gradient = middle[0, :own] + middle[0, own:] @ drift - followed.sum(axis=0) / 2
        along = (middle - along) / steps[:, None]
        profiled = np.where(np.isfinite(heights[1 + 2 * count :, None]), along[:, :own] + along[:, own:] @ drift, 0)
        dual = np.linalg.inv(basis)
        of_data = dual.T @ whitened @ dual - precision
        mode = Mode(
            point + np.append(np.zeros(own), pull), of_data, drift, value, gradient, _curvature(profiled, followed)
        )
        scaled = whitened / np.sqrt(np.outer(diagonal, diagonal)) - np.eye(count)
        return mode, math.sqrt((scaled**2).sum() / count)


def _curvature(profiled: Array, growth: Array) -> Array:
    """The joint density's along the ridge, plus the log determinant's, made positive.

    The second takes each diagonal element for a constant plus a term that is exponential in one parameter.
    """
    rates = np.take_along_axis(growth, abs(growth).argmax(axis=0)[None], 0)[0]
    bends, directions = np.linalg.eigh(
        (profiled + profiled.T + np.diag(rates * growth.sum(axis=0)) - growth.T @ growth) / 2
    )
    return np.asarray(directions * abs(bends) @ directions.T)
