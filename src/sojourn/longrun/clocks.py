"""`after` flows in the long run.

At rest, a compartment that others leave at the rate h per head loses people to its clock T at the rate
E[exp(-hT)] / E[(1 - exp(-hT)) / h] per head. With these rates the equilibria and R0 are exact. A `clock` node stands
for one: its arguments are h and those of all the compartment's clocks, and its data is (which clock, their forms).

Clocks that share a speed r take r times their rate at h / r. Otherwise each has its duration divided by its speed.

Stability needs more: the ages of those inside. `realise` gives a linear system for them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ZERO, Expr, make, num, total
from sojourn.model.families import stay_of
from sojourn.model.stays import shape_and_scale, whole_shape

if TYPE_CHECKING:
    from sojourn.engine.distributions import Duration

Array = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Form = tuple[str, Any, int]
"""A distribution without its arguments: op, data, and how many it takes."""

LEVELS = ((12, 1e-12, 1), (20, 1e-15, 1), *((36, 1e-18, pieces) for pieces in (1, 2, 3, 5, 8, 12, 18)))
"""Ever finer approximations: the polynomials on each panel of age, the share that outlives the last panel, and the
pieces into which the usual ages are cut."""
USUAL_LEVELS = 3  # the rest are for oscillations that are fast beside a duration
MOST_STAGES = 200


def form_of(dist: Expr) -> Form:
    return dist.op, dist.data, len(dist.args)


def clock_node(which: int | Expr, hazard: Expr, dists: Sequence[Expr], more: Sequence[Expr] = ()) -> Expr:
    """For a profile in place of a clock, with `more` arguments, see `profiles`."""
    given = [x for dist in dists for x in dist.args]
    return Expr("clock", [hazard, *given, *more], (which, tuple(map(form_of, dists))))


def sped(dist: Expr, speed: Expr) -> Expr:
    """The duration in real time on a clock of constant speed."""
    return Expr("sped", (*dist.args, speed), form_of(dist))


class Sped:
    """What the long run reads of a `Duration`, for a `sped` one."""

    def __init__(self, own: Duration, speed: float) -> None:
        if not 0 < speed < math.inf:
            raise InputError("E601", f"a clock has the speed {speed:g}", "Keep each speed finite, and at least 0.")
        self._own, self._speed = own, speed
        self.atoms, self.breaks = (own.atoms[0] / speed, own.atoms[1]), own.breaks / speed

    @property
    def mean(self) -> float:
        return self._own.mean / self._speed

    def survival(self, age: Array) -> Array:
        ages, shares = self.atoms
        if len(ages):  # there and back again, an age may round to the other side of its atom
            return np.asarray(np.append(np.cumsum(shares[::-1])[::-1], 0)[np.searchsorted(ages, age, "right")])
        return self._own.survival(age * self._speed)

    def hazard(self, age: Array) -> Array:
        return self._speed * self._own.hazard(age * self._speed)

    def age_at(self, share: Array | float) -> Array:
        return _ages_at(self._own, np.asarray(share, float).tobytes()).reshape(np.shape(share)) / self._speed


@functools.lru_cache(64)
def _ages_at(duration: Duration, shares: bytes) -> Array:
    """Every speed asks for the same quantiles."""
    return duration.age_at(np.frombuffer(shares).copy())


def closed_form(node: Expr, args: Sequence[Expr]) -> Expr | None:
    """A `clock` node as a formula, if it has one."""
    which, forms = node.data
    if isinstance(which, Expr) or len(forms) > 1:
        return None
    h, dist = args[0], Expr(forms[0][0], args[1:], forms[0][1])
    stay = stay_of(dist)
    if h is ZERO:
        return (mean := stay.mean(dist)) and (mean.args[1] / mean.args[0] if mean.op == "div" else 1 / mean)
    if stay.laplace is None:
        return None
    above, below = stay.laplace(dist, h)
    return h * above / (below - above)


@functools.lru_cache(1024)
def _duration(form: Form, given: tuple[float, ...]) -> Duration:
    from sojourn.engine.distributions import Duration

    return Duration(Expr(form[0], [num(x) for x in given], form[1]))


def durations_of(forms: Sequence[Form], given: Sequence[float]) -> list[Duration | Sped]:
    def one(form: Form, own: tuple[float, ...]) -> Duration | Sped:
        return Sped(_duration(form[1], own[:-1]), own[-1]) if form[0] == "sped" else _duration(form, own)

    values = iter(given)
    return [one(form, tuple(float(next(values)) for _ in range(form[2]))) for form in forms]


def of_duration(method: str, form: Form, given: Sequence[float], x: float, *order: int) -> float:
    """Where nobody is left, `state_rate` is its limit."""
    try:
        duration = _duration(form, tuple(map(float, given)))
        if method == "state_rate" and x <= 0:
            return duration.final_hazard
        return float(getattr(duration, method)(x, *order))
    except InputError:
        return math.nan


def is_endless(form: Form, given: Sequence[float]) -> bool:
    return of_duration("age_at", form, given, 0.0) == math.inf


def exits_of(durations: Sequence[Duration | Sped], which: int, edges: Sequence[float] = ()) -> tuple[Array, Array]:
    """Ages and weights that integrate over those whom one clock takes before the others ring.

    The rule is tanh-sinh (Takahasi and Mori, 1974) in the share that is left, between the ages where anything breaks.
    """
    own = durations[which]
    ages, weights = own.atoms
    if not len(ages):
        breaks = np.concatenate([edges, *(other.breaks for other in durations if other is not own)])
        cuts = np.unique([0.0, 1e-8, 1e-3, 0.5, 1.0, *own.survival(breaks)])
        steps = np.arange(-50, 51) / 16
        stretched = np.pi / 2 * np.sinh(steps)
        widths = np.diff(cuts)[:, None]
        shares = cuts[:-1, None] + widths / (1 + np.exp(-2 * stretched))
        ages = own.age_at(np.minimum(shares, 1).ravel())
        weights = (widths * np.pi / 64 * np.cosh(steps) / np.cosh(stretched) ** 2).ravel()
    for k, other in enumerate(durations):
        if k != which:  # of two clocks that ring at once, the first wins
            weights = weights * other.survival(np.nextafter(ages, 0) if k > which else ages)
    return ages[np.isfinite(ages)], weights[np.isfinite(ages)]


@functools.lru_cache(256)
def _all_exits(forms: tuple[Form, ...], given: tuple[float, ...]) -> list[tuple[Array, Array]]:
    durations = durations_of(forms, given)
    return [exits_of(durations, k) for k in range(len(forms))]


@functools.lru_cache(4096)
def rate_at_rest(data: tuple[int, tuple[Form, ...]], h: float, *given: float) -> float:
    which, forms = data
    if h == math.inf:  # the clocks stand still
        return 0.0
    try:
        if h == 0 and len(forms) == 1:
            return 1 / durations_of(forms, given)[0].mean
        exits = _all_exits(forms, given)
    except InputError:
        return math.nan
    with np.errstate(all="ignore"):
        stay = sum(weights @ (-np.expm1(-h * ages) / h if h else ages) for ages, weights in exits)
        ages, weights = exits[which]
        return float(weights @ np.exp(-h * ages) / stay)


@functools.lru_cache(4096)
def slope_at_rest(data: tuple[int, tuple[Form, ...], int], h: float, *given: float) -> float:
    """A derivative of `rate_at_rest` in h: its two means are differentiated term by term, and divided as series."""
    from scipy.special import hyp1f1

    which, forms, order = data
    try:
        exits = _all_exits(forms, given)
    except InputError:
        return math.nan
    stays: list[float] = []
    rates: list[float] = []
    with np.errstate(all="ignore"):
        for n in range(order + 1):
            stay = sum(weights @ (ages ** (n + 1) * hyp1f1(n + 1, n + 2, -h * ages)) for ages, weights in exits)
            stays.append((-1) ** n * stay / math.factorial(n + 1))
            ages, weights = exits[which]
            taken = weights @ ((-ages) ** n * np.exp(-h * ages)) / math.factorial(n)
            rates.append((taken - np.dot(rates, stays[:0:-1])) / stays[0])
    return float(rates[-1]) * math.factorial(order)


def as_sum(data: tuple[int, tuple[Form, ...]], h: Expr, given: Sequence[float]) -> Expr:
    """The rate at rest as an expression in h alone."""
    idle = num(rate_at_rest(data, 0.0, *given))
    if h is ZERO:
        return idle
    taken = [
        total(
            weight * make("exp", h * -age)
            for age, weight in zip(*map(np.ndarray.tolist, pair), strict=True)
            if weight > 1e-15
        )
        for pair in _all_exits(data[1], tuple(given))
    ]
    return make("if", make("lt", h / idle, 1e-7), idle, h * taken[data[0]] / (1 - total(taken)))


@dataclass(frozen=True)
class Ages:
    """m' = (ageing - h) m + entry * inflow. The compartment holds `size @ m`, and its clocks take `exits @ m`.

    A `Sped` clock whose speed varies is ahead by some time, which depends on age. If v is that time times m, it adds
    `shifts[k] @ v` to the size and the exits.
    """

    ageing: Array
    entry: Array
    size: Array
    exits: Array
    edges: tuple[float, ...] = ()  # of the panels; stages have none
    durations: tuple[Duration | Sped, ...] = ()
    shifts: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def exact(self) -> bool:
        return not self.edges

    @property
    def outputs(self) -> Array:
        return np.vstack([self.size, self.exits])

    def transforms(self, at: Complexes) -> tuple[Complexes, Array]:
        return transforms(self, at)

    def response(self, at: Complexes) -> Complexes:
        """The Laplace transform of m after one entry. Each panel feeds only the next."""
        order = 1 if self.exact else len(self.entry) // (len(self.edges) - 1)
        m = np.zeros((len(at), len(self.entry)), complex)
        for first in range(0, len(self.entry), order):
            own, before = slice(first, first + order), slice(max(first - order, 0), first)
            fed = self.entry[own] + m[:, before] @ self.ageing[own, before].T
            matrices = at[:, None, None] * np.eye(order) - self.ageing[own, own]
            m[:, own] = np.linalg.solve(matrices, fed[..., None])[..., 0]
        return m


def filon(middles: Array, widths: Array, weights: Array, at: Complexes) -> Complexes:
    """The Laplace transform of a density that is constant on each cell: a wave is integrated exactly (Filon, 1928)."""
    waves = np.exp(-np.outer(at, middles)) * np.sinc(np.outer(at.imag, widths) / (2 * np.pi))
    return np.asarray(waves @ weights)


def transforms(ages: Ages, at: Complexes) -> tuple[Complexes, Array]:
    """The true Laplace transform of each clock's exits, and its error."""
    durations = ages.durations
    shares = np.append(np.geomspace(1e-7, 0.01, 40), np.linspace(0.02, 1, 50))
    quantiles = np.concatenate([x.age_at(np.append(shares, 1 - shares[:40])) for x in durations])
    end = min(float(x.age_at(1e-7)) for x in durations)
    cuts = np.concatenate([quantiles, np.linspace(0, end, 60), *(x.breaks for x in durations)])
    cuts = np.unique(cuts[cuts <= end])

    def transform(which: int, cuts: Array) -> Complexes:
        own, middles, widths = durations[which], (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
        if len(own.atoms[0]):
            middles, weights = exits_of(durations, which)
            widths = 0 * middles
        else:
            others = [x.survival(middles) for k, x in enumerate(durations) if k != which]
            weights = -np.diff(own.survival(cuts)) * np.prod(others, axis=0)
        return filon(middles, widths, weights, at)

    halved = np.union1d(cuts, (cuts[1:] + cuts[:-1]) / 2)
    coarse, fine = (np.stack([transform(k, x) for k in range(len(durations))], axis=1) for x in (cuts, halved))
    return fine, np.abs(fine - coarse)


def stages_of(forms: tuple[Form, ...], given: tuple[float, ...]) -> Ages | None:
    """Those of an Erlang clock, which are exact."""
    if len(forms) == 1 and stay_of(dist := Expr(forms[0][0], [*map(num, given)], forms[0][1])).gamma:
        shape, scale = (evaluate(x, {}) for x in shape_and_scale(dist))
        if (n := whole_shape(shape)) and n <= MOST_STAGES:
            unit = np.eye(n)
            return Ages((np.eye(n, k=-1) - unit) / scale, unit[0], np.ones(n), unit[-1:] / scale)
    return None


@functools.lru_cache(64)
def realise(forms: tuple[Form, ...], given: tuple[float, ...], level: int) -> Ages:
    if stages := stages_of(forms, given):
        return stages
    order, tail, pieces = LEVELS[level]
    durations = durations_of(forms, given)
    return on_panels(durations, panels_for(durations, tail, pieces), order)


def panels_for(durations: Sequence[Duration | Sped], tail: float, pieces: int) -> tuple[float, ...]:
    return tuple(panels(lambda share: min(float(x.age_at(share)) for x in durations), tail, pieces))


def on_panels(durations: Sequence[Duration | Sped], edges: tuple[float, ...], order: int) -> Ages:
    """Upwind discontinuous Galerkin in age (Lesaint and Raviart, 1974).

    There m is the density by age over the clocks' survival, which is smooth whatever the distribution.
    """
    ageing, entry = transport(edges, order)
    measures = [exits_of(durations, k, edges) for k in range(len(durations))]
    exits, size = np.array([projected(*measure, edges, order) for measure in measures]), np.zeros(len(entry))
    integrals = legendre.legint(np.eye(order), lbnd=-1)
    for panel, (low, high) in enumerate(pairwise(edges)):
        for ages, weights in measures:
            basis = legendre.legvander(np.clip(2 * (ages - low) / (high - low) - 1, -1, 1), order)
            size[panel * order : (panel + 1) * order] += weights @ basis @ integrals * (high - low) / 2
    shifts = np.zeros((len(durations), 1 + len(durations), len(entry)))
    for k in (k for k, x in enumerate(durations) if isinstance(x, Sped)):
        shifts[k, 0], shifts[k, 1 + k] = -exits[k], exits[k] @ ageing
        for j in (j for j in range(len(durations)) if j != k):
            # Where both are about to ring, the clock that is ahead takes members from the other.
            first, second = (k, j) if len(durations[k].atoms[0]) else (j, k)
            if not len(durations[second].atoms[0]):
                ages, weights = measures[first]
                hazards = np.nan_to_num(durations[second].hazard(ages), posinf=0)
                close = projected(ages, weights * hazards, edges, order)
                shifts[k, 1 + k] += close
                shifts[k, 1 + j] -= close
    return Ages(ageing, entry, size, exits, edges, tuple(durations), shifts)


def transport(edges: Sequence[float], order: int) -> tuple[Array, Array]:
    """The matrix of ageing and the vector of entry, for Legendre's polynomials on each panel."""
    n, degree = order * (len(edges) - 1), np.arange(order)
    gap = degree[:, None] - degree
    inside = 2.0 * ((gap > 0) & (gap % 2 == 1)) - 1
    ageing, entry = np.zeros((n, n)), np.zeros(n)
    for panel, (low, high) in enumerate(pairwise(edges)):
        own, gain = slice(panel * order, (panel + 1) * order), (2 * degree + 1) / (high - low)
        ageing[own, own] = gain[:, None] * inside
        if panel:
            ageing[own, own.start - order : own.start] = (gain * (-1.0) ** degree)[:, None]
        else:
            entry[own] = gain * (-1.0) ** degree
    return ageing, entry


def projected(ages: Array, weights: Array, edges: Sequence[float], order: int) -> Array:
    """The row that takes the polynomials' coefficients to their weighted sum over these ages."""
    parts = []
    for low, high in pairwise(edges):
        own = ((ages > low) | (low == 0)) & (ages <= high)
        parts.append(weights[own] @ legendre.legvander(2 * (ages[own] - low) / (high - low) - 1, order - 1))
    return np.concatenate(parts)


def panels(age: Callable[[float], float], tail: float, pieces: int) -> list[float]:
    """`age` gives the age that a share outlives."""
    end, edges = age(tail), [0.0]
    for edge in (*map(age, (0.1, 1e-3, 1e-7)), end):
        while 0 < 6 * edges[-1] < edge and len(edges) < 12:
            edges.append(4 * edges[-1])
        if 1.3 * edges[-1] < edge < end / 1.3:
            edges.append(edge)
    usual, cut = age(1e-3), [0.0]
    for low, high in pairwise([*edges, end]):
        count = math.ceil(pieces * min((high - low) / usual, 1) - 1e-9) if low < usual else 1
        cut += np.linspace(low, high, max(count, 1) + 1)[1:].tolist()
    return cut
