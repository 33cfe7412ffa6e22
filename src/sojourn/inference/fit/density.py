"""The log density of the posterior and its gradient, in one call of compiled code.

Where a run cannot be swept in reverse, as when it is stiff or has integral equations, the Likelihood stands in.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.engine.ode.reverse import Single
from sojourn.engine.ode.state import FINISHED, NO_DERIVATIVE, STIFF, TAPE_FULL, fill
from sojourn.engine.solver import Array
from sojourn.inference.fit import scoring
from sojourn.inference.fit.coordinates import TERMS, Coordinates, place, pull_back
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.priors import Prior
from sojourn.inference.fit.scoring import Group, Sums
from sojourn.jit import Floats, Ints, Library, Struct, view
from sojourn.jit.ir import Module
from sojourn.jit.library import vector_width
from sojourn.jit.values import pointer_to


class Scored(Struct):
    """The observations of one family in one experiment. `following` is the address of the next, or 0."""

    group: Group
    sums: Sums
    following: int


class Term(Struct):
    """An experiment. `own` says which parameter each of its inputs is."""

    single: Single
    own: Ints
    scored: int
    following: int


class Target(Struct):
    coordinates: Coordinates
    prior: Callable[[Floats, Floats], None]
    add_group: Callable[[Group, Sums], None]
    terms: int  # the address of the first, or 0 if the Likelihood is to stand in
    position: Floats
    of_prior: Floats  # its gradient, then the log density of all but the likelihood
    of_data: Floats  # the gradient of the log-likelihood, then that itself
    gradient: Floats


def evaluate(t: Target) -> float:
    """The log density; or NaN, if the caller is to write `of_data` and call `finish`."""
    size, values, following = t.coordinates.size, t.coordinates.values, t.terms
    jacobian = place(t.coordinates, t.position)
    t.prior(values, t.of_prior)
    t.of_prior[size] += jacobian
    if not math.isfinite(t.of_prior[size]):
        return -math.inf
    fill(t.of_data, 0.0, size + 1)
    while following:
        term = view(Term, following)
        single, p, following, scored = term.single, term.single.problem, term.following, term.scored
        for j in range(p.varied):
            p.values[j] = values[term.own[j]]
        status = p.outcomes[0] if single.run(p, single.block, 0, 1) else NO_DERIVATIVE
        if status != FINISHED:
            return math.nan if status == STIFF or status == NO_DERIVATIVE or status == TAPE_FULL else -math.inf
        fill(single.reverse.seeds, 0.0, p.rows * p.columns)
        while scored:
            part = view(Scored, scored)
            part.sums.value, scored = t.of_data + size, part.following
            t.add_group(part.group, part.sums)
        if not math.isfinite(t.of_data[size]):
            return -math.inf
        swept = single.sweep(p, single.reverse, 0, 1)
        for j in range(p.varied):
            t.of_data[term.own[j]] += single.reverse.gradients[j]
            if not (swept and math.isfinite(single.reverse.gradients[j])):
                return math.nan
    return finish(t) if t.terms else math.nan


def finish(t: Target) -> float:
    size = t.coordinates.size
    for i in range(size + 1):
        t.of_data[i] += t.of_prior[i]
    pull_back(t.coordinates, t.position, t.of_data, t.gradient)
    for i in range(size):
        if not math.isfinite(t.gradient[i]):
            return -math.inf
    return t.of_data[size]


def place_rows(c: Coordinates, positions: Floats, values: Floats, rows: int) -> None:
    for row in range(rows):
        place(c, positions + row * c.size)
        for i in range(c.size):
            values[row * c.size + i] = c.values[i]


@functools.cache
def _kernels() -> tuple[Callable[..., Any], ...]:
    own: list[Callable[..., Any]] = [evaluate, finish, place_rows]
    return tuple(map(Library(own, Module(vector_width(), long_loops=True), purpose="the posterior").function, own))


@dataclass(frozen=True, eq=False)
class Chart:
    """The fields of Coordinates that do not change during an evaluation, and the solver's tolerance."""

    fields: Mapping[str, Any]
    rtol: float


class Density:
    """It is -inf where there is none. Each thread needs its own, and a call overwrites the last call's gradient."""

    def __init__(self, likelihood: Likelihood, prior: Prior, chart: Chart, typical: Array) -> None:
        """`typical` are values of the parameters, by which the tapes are sized."""
        size, self.likelihood, self._prior, self._rtol = likelihood.space.size, likelihood, prior, chart.rtol
        self._evaluate, self._finish, self._place_rows = _kernels()
        lengths = {"whitened": 1, "found": TERMS, "unbounded": 1, "shifts": 1, "slopes": 2, "values": 1, "work": 2}
        self._arrays = {key: np.zeros(count * size) for key, count in lengths.items()}
        self._coordinates = Coordinates(size=size, **chart.fields, **self._arrays)
        self._position, self._of_data, self._gradient = np.zeros(size), np.zeros(size + 1), np.zeros(size)
        self._linked: list[Struct] = []
        self._target = Target(
            coordinates=self._coordinates,
            prior=prior.library.address("function"),
            add_group=scoring.library().address(scoring.add_group),
            terms=self._terms(typical),
            position=self._position,
            of_prior=np.zeros(size + 1),
            of_data=self._of_data,
            gradient=self._gradient,
        )

    @property
    def compiled(self) -> bool:
        return bool(self._target.terms)

    def _link(self, record: Struct) -> int:
        self._linked.append(record)
        return pointer_to(record, type(record)) or 0

    def _terms(self, typical: Array) -> int:
        following = 0
        for term in self.likelihood.terms:
            if (single := term.predictor.single(typical, self._rtol)) is None:
                return 0
            problem, scored = single.problem, 0
            sums = Sums(runs=1, rows=problem.rows, layers=1, columns=problem.columns, table=problem.table)
            for group, seen, _ in term.groups:
                own = sums.copy(seen=seen, seeds=single.reverse.seeds)
                scored = self._link(Scored(group=group, sums=own, following=scored))
            places = np.array(term.predictor.own, np.int64)
            following = self._link(Term(single=single, own=places, scored=scored, following=following))
        return following

    def __call__(self, position: Array) -> tuple[float, Array]:
        self._position[:] = position
        value: float = self._evaluate(self._target)
        if value != value:
            space = self.likelihood.space
            points = space.scaled(self._arrays["values"][None])
            with np.errstate(all="ignore"):
                height, gradient = self.likelihood.with_gradient(points, self._rtol)
                self._of_data[:] = [*gradient[0] / space.stretch(points)[0], height[0]]
            value = self._finish(self._target)
        return value, self._gradient

    def values(self, positions: Array) -> Array:
        given = np.ascontiguousarray(positions, float)
        found = np.empty(given.shape)
        self._place_rows(self._coordinates, given, found, given.size // given.shape[-1])
        return found

    def unbounded(self, position: Array) -> Array:
        """The coordinates before they are kept within their ranges."""
        self.values(position)
        return self._arrays["unbounded"].copy()
