"""An `unknown` function as the exponential of a penalised cubic spline (Eilers and Marx, Statist. Sci. 11, 1996).

Its parameters are a level and the rise from each B-spline coefficient to the next, so a trend is a bound on each
rise. One penalty is on the changes of the rises and one on their sum, so that only a constant goes unpunished.
"""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TypeVar

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.space import Axis
from sojourn.model.expr import ONE, Expr, make, name, num, total
from sojourn.model.model import Function, Model, Parameter

FEWEST_PIECES = 9
HELPERS = ("curve", "basis")  # how the names of the functions that a saved spline calls end

Term = TypeVar("Term", Expr, Array)


@dataclass(frozen=True)
class Spline:
    """Knots are even in `asinh(x / knee)`, or in `x` if `knee` is 0. Outside `low` to `high` it is constant."""

    function: Function
    low: float = 0.0
    high: float = 1.0
    knee: float = 0.0
    pieces: int = FEWEST_PIECES

    @property
    def size(self) -> int:
        """How many parameters it has, and coefficients."""
        return self.pieces + 3

    @property
    def names(self) -> list[str]:
        """The level, then the rises."""
        return [f"{self.function.name}, coefficient {k}" for k in range(self.size)]

    @property
    def to_coefficients(self) -> Array:
        """From the parameters. The level is the middle coefficient."""
        matrix = np.tril(np.ones((self.size, self.size)))
        matrix[:, 1:] -= matrix[(self.size - 1) // 2, 1:].copy()
        return matrix

    @property
    def fineness(self) -> Array:
        """The factor of each penalty that keeps it much the same for one curve, however many pieces there are."""
        return np.array([(self.pieces / FEWEST_PIECES) ** 3, 1])

    @property
    def penalties(self) -> Array:
        """On the rises: for their changes, and for their sum."""
        bends = np.diff(np.eye(self.size - 1), axis=0)
        return np.asarray(self.fineness[:, None, None] * [bends.T @ bends, np.ones((self.size - 1, self.size - 1))])

    @property
    def ranks(self) -> tuple[int, int]:
        """Of the penalties."""
        return self.size - 2, 1

    def axes(self, values: Array) -> list[Axis]:
        trend = self.function.trend
        limits = (0.0 if trend == "increasing" else -8.0, 0.0 if trend == "decreasing" else 8.0)
        ends = [(values[0] - 25, values[0] + 25), *[limits] * (self.size - 1)]
        return [Axis(key, x, *end, unit=1.0, linear=True) for key, x, end in zip(self.names, values, ends, strict=True)]

    def _stretched(self, x: Array) -> Array:
        return np.arcsinh(x / self.knee) if self.knee else x

    def position(self, x: Array) -> Array:
        """From 0 to 1 over the range."""
        low, high = self._stretched(np.array([self.low, self.high]))
        return np.asarray((self._stretched(x) - low) / (high - low))

    def grid(self, count: int) -> Array:
        low, high = self._stretched(np.array([self.low, self.high]))
        even = np.linspace(low, high, count)
        return np.asarray(np.clip(self.knee * np.sinh(even) if self.knee else even, self.low, self.high))

    def basis(self, x: Array) -> Array:
        """From the parameters to the logarithm of the function at each `x`."""
        away = abs(self.pieces * np.clip(self.position(x), 0, 1)[:, None] + 1 - np.arange(self.size))
        return np.asarray(_bump(np.maximum(2 - away, 0), np.maximum(1 - away, 0)) @ self.to_coefficients)

    @property
    def _argument(self) -> Expr:
        return name(self.function.arguments[0])

    def _place(self) -> Expr:
        """Of the argument, in pieces from the low end."""
        low, high = self._stretched(np.array([self.low, self.high])).tolist()
        inside = make("min", make("max", self._argument, self.low), self.high)
        if self.knee:
            inside = make("log", inside / self.knee + make("sqrt", (inside / self.knee) ** 2 + 1))
        return (inside - float(low)) * float(self.pieces / (high - low))

    def put_in(self, model: Model) -> Model:
        """Each parameter multiplies a sum of B-splines, so that its derivative is a single term."""
        bumps, middle = [_b_spline(self._place() - k) for k in range(-1, self.size - 1)], (self.size - 1) // 2
        below, above = accumulate(bumps[:middle]), [*accumulate(bumps[:middle:-1])][::-1]
        terms = [ONE, *(-x for x in below), *above]
        body = make("exp", total(name(key) * term for key, term in zip(self.names, terms, strict=True)))
        parameters = [Parameter(key, num(0)) for key in self.names]
        return with_body(replace(model, parameters=(*model.parameters, *parameters)), self.function, body)

    def spelt_in(self, model: Model, prefix: str) -> Model:
        """For people to read. The parameters `prefix` 0, 1, … are about the function's values at the knots."""
        x, (curve, basis) = self._argument, (prefix + word for word in HELPERS)

        def call(key: str, argument: Expr) -> Expr:
            return Expr("call", (argument,), (key, 0))

        places = (x + 1, x, *(x - k for k in range(1, self.size - 1)))
        terms = (make("log", name(f"{prefix}{k}")) * call(basis, place) for k, place in enumerate(places))
        bodies = {curve: make("exp", total(terms)), basis: _b_spline(x)}
        helpers = [Function(key, self.function.arguments, body) for key, body in bodies.items()]
        model = replace(model, functions=(*model.functions, *helpers))
        return with_body(model, self.function, call(curve, self._place()))


def _bump(outer: Term, inner: Term) -> Term:
    """The cubic B-spline, from how far within 2 and within 1 of its centre a place is. No large terms cancel."""
    return (outer**3 - 4 * inner**3) / 6


def _b_spline(x: Expr) -> Expr:
    away = make("abs", x)
    return _bump(make("max", 2 - away, 0), make("max", 1 - away, 0))


def with_body(model: Model, function: Function, body: Expr) -> Model:
    known = replace(function, body=body, trend=None)
    return replace(model, functions=tuple(known if x.name == function.name else x for x in model.functions))


def over(function: Function, visited: Array, even: bool, pieces: int) -> Spline:
    """A spline over the visited values. Unless `even`, its knots are even in the logarithm, as suits prevalence."""
    low, high = float(visited.min()), float(visited.max())
    if not high - low > 1e-6 * max(abs(low), abs(high)):
        low, high = low - 1e-3 * (abs(low) or 1), high + 1e-3 * (abs(high) or 1)
    return Spline(function, low, high, 0.0 if even or low < 0 else max(low, 3e-3 * high), pieces)
