"""An `unknown` function as the exponential of a penalised cubic spline (Eilers and Marx, Statist. Sci. 11, 1996).

Its parameters are a level and the rise from each B-spline coefficient to the next, so a trend is a bound on each
rise. One penalty is on the changes of the rises and one on their sum, so that only a constant goes unpunished.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.space import Axis
from sojourn.model.expr import Expr, make, name, num, total
from sojourn.model.model import Function, Model, Parameter

PIECES = 9
RISES = PIECES + 2
_BENDS = np.diff(np.eye(RISES), axis=0)
PENALTIES = (_BENDS.T @ _BENDS, np.ones((RISES, RISES)))
RANKS = (RISES - 1, 1)


@dataclass(frozen=True)
class Spline:
    """Knots are even in `asinh(x / knee)`, or in `x` if `knee` is 0. Outside `low` to `high` it is constant."""

    function: Function
    low: float = 0.0
    high: float = 1.0
    knee: float = 0.0

    @property
    def names(self) -> list[str]:
        """The level, then the rises."""
        return [f"{self.function.name}, coefficient {k}" for k in range(RISES + 1)]

    def axes(self, values: Array) -> list[Axis]:
        trend = self.function.trend
        limits = (0.0 if trend == "increasing" else -8.0, 0.0 if trend == "decreasing" else 8.0)
        ends = [(values[0] - 25, values[0] + 25), *[limits] * RISES]
        return [Axis(key, x, *end, unit=1.0, linear=True) for key, x, end in zip(self.names, values, ends, strict=True)]

    def _stretched(self, x: Array) -> Array:
        return np.arcsinh(x / self.knee) if self.knee else x

    def position(self, x: Array) -> Array:
        """From 0 to PIECES over the range."""
        low, high = self._stretched(np.array([self.low, self.high]))
        return np.asarray(PIECES * (self._stretched(x) - low) / (high - low))

    def grid(self, count: int) -> Array:
        low, high = self._stretched(np.array([self.low, self.high]))
        even = np.linspace(low, high, count)
        return np.asarray(np.clip(self.knee * np.sinh(even) if self.knee else even, self.low, self.high))

    def basis(self, x: Array) -> Array:
        """From the parameters to the logarithm of the function at each `x`."""
        u = np.clip(self.position(x), 0, PIECES)[:, None]
        return np.asarray(np.hstack([u ** np.arange(3), np.maximum(u - np.arange(PIECES), 0) ** 3]) @ TO_POWERS)

    def body(self, factors: Sequence[Expr]) -> Expr:
        """In truncated powers, which the model language can spell."""
        x = name(self.function.arguments[0])
        low, high = self._stretched(np.array([self.low, self.high])).tolist()
        inside = make("min", make("max", x, self.low), self.high)
        if self.knee:
            inside = make("log", inside / self.knee + make("sqrt", (inside / self.knee) ** 2 + 1))
        u = (inside - low) * (PIECES / (high - low))
        terms = [num(1), u, u**2, u**3, *(make("max", u - knot, 0) ** 3 for knot in range(1, PIECES))]
        return make("exp", total(factor * term for factor, term in zip(factors, terms, strict=True)))

    def put_in(self, model: Model) -> Model:
        parameters = [Parameter(key, num(0)) for key in self.names]
        factors = [total(c * name(key) for c, key in zip(row, self.names, strict=True)) for row in TO_POWERS.tolist()]
        return with_body(replace(model, parameters=(*model.parameters, *parameters)), self.function, self.body(factors))


def with_body(model: Model, function: Function, body: Expr) -> Model:
    known = replace(function, body=body, trend=None)
    return replace(model, functions=tuple(known if x.name == function.name else x for x in model.functions))


def over(function: Function, visited: Array, even: bool) -> Spline:
    """A spline over the visited values. Unless `even`, its knots are even in the logarithm, as suits prevalence."""
    low, high = float(visited.min()), float(visited.max())
    if not high - low > 1e-6 * max(abs(low), abs(high)):
        low, high = low - 1e-3 * (abs(low) or 1), high + 1e-3 * (abs(high) or 1)
    return Spline(function, low, high, 0.0 if even or low < 0 else max(low, 3e-3 * high))


def _to_powers() -> Array:
    """From the level and the rises to the factors of 1, u, u^2, and of (u - k)^3 from each knot k on."""
    coefficients = np.tril(np.ones((RISES + 1, RISES + 1)))
    coefficients[:, 1:] -= coefficients[RISES // 2, 1:]  # the level is that of the middle coefficient
    start = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) @ coefficients[:4]
    jumps = [
        (-1) ** np.arange(5) * [math.comb(4, j) for j in range(5)] @ coefficients[k - 1 : k + 4]
        for k in range(1, PIECES)
    ]
    return np.asarray(np.vstack([start, jumps]) / 6)


TO_POWERS = _to_powers()
