"""The same kernels, for Python and NumPy."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine.distributions import block, fields, kernels, pearson, residual, slopes
from sojourn.engine.distributions.layout import layout
from sojourn.jit import Floats, Library
from sojourn.model.distributions import check_distribution
from sojourn.model.errors import InputError, Span
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr, num

Array = NDArray[np.float64]

FAR = 1e12  # means: an age at which a hazard has its limit

KERNELS: tuple[Callable[..., Any], ...] = (
    block.prepare,
    kernels.age_at,
    kernels.density,
    kernels.hazard,
    kernels.log_density,
    kernels.log_survival,
    kernels.mean,
    kernels.mean_residual,
    kernels.state_rate,
    kernels.survival,
    residual.prepare_residual,
    residual.residual_rate,
    residual.residual_rate_near,
    slopes.hazard_slope,
    slopes.state_rate_slope,
)


def _each(kernel: Callable[[Floats, float], float], data: Floats, count: int, values: Floats) -> None:
    for k in range(count):
        values[k] = kernel(data, values[k])


@functools.cache
def library() -> Library:
    """The compiled `KERNELS`. Code that is loaded after this call can call them by symbol."""
    compiled = Library([*KERNELS, _each])
    compiled.share(*KERNELS)
    return compiled


@functools.cache
def _function(kernel: Callable[..., Any]) -> Callable[..., Any]:
    return library().function(kernel)


@functools.cache
def _address(kernel: Callable[..., Any]) -> int:
    return library().address(kernel)


def _mapped(kernel: Callable[..., Any], data: Array, at: ArrayLike) -> Array:
    values = np.array(at, dtype=float, order="C")
    _function(_each)(_address(kernel), data, values.size, values)
    return values


class Duration:
    """A duration distribution with its arguments' values. Methods take numbers or arrays, and give arrays."""

    def __init__(self, dist: Expr, values: Mapping[str, float] | None = None, span: Span | None = None) -> None:
        """`dist` has its definitions written out, and `values` holds the parameters that it names."""
        code, arguments, size, formula = layout(dist)
        standard = [evaluate(argument, values or {}) for argument in arguments]
        self.block = np.zeros(size)
        if _function(block.prepare)(
            code, np.array([*standard, formula.address("function") if formula else 0.0]), self.block
        ):
            given = [evaluate(argument, values or {}) for argument in dist.args]
            check_distribution(dist, given, span, "duration")
            cause = f"`{dist.data[0]}` cannot be computed at {', '.join(f'{value:.6g}' for value in given)}"
            raise InputError("E700", cause, "These arguments are too extreme for floating-point numbers.", span)
        self.mean, self.sd = float(self.block[fields.MEAN]), float(self.block[fields.SD])
        self.support = float(self.block[fields.LOW]), float(self.block[fields.HIGH])
        self.end_powers = float(self.block[fields.LOW_POWER]), float(self.block[fields.HIGH_POWER])

    @classmethod
    def of(cls, family: str, **arguments: float) -> "Duration":
        """`Duration.of("Gamma", mean=8, sd=2)`, with the arguments in the order of one of the family's forms."""
        return cls(Expr("dist", [num(value) for value in arguments.values()], (family, tuple(arguments))))

    @property
    def cut(self) -> float:
        """The share of a Pearson distribution that lay below 0."""
        return float(-np.expm1(self.block[fields.LOG_KEPT]))

    @property
    def final_hazard(self) -> float:
        """The limit of the hazard with age, which `state_rate` may be far from even at the least float."""
        kind, a, scale = self.block[[fields.KIND, fields.A, fields.SCALE]].tolist()
        if self.support[1] < np.inf or (kind == fields.WEIBULL and a > 1):
            return np.inf
        if kind == fields.FORMULA:
            far = self.hazard([FAR * self.mean, FAR**2 * self.mean])
            late, later = (far if np.isfinite(far).all() else self.hazard(self.age_at([1e-50, 1e-100]))).tolist()
            return later if abs(later - late) <= 1e-6 * late else 0.0 if later < late else np.inf
        if kind == fields.PEARSON:
            tilt, curve = self.block[fields.BODY + pearson.UPPER :][[pearson.TILT, pearson.CURVE]].tolist()
            return 0.0 if curve else 1 / float(tilt * self.block[fields.BODY + pearson.SD]) if tilt else np.inf
        return 0.0 if kind == fields.LOGNORMAL or (kind == fields.WEIBULL and a < 1) else 1 / float(scale)

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The ages at which a share leaves all at once, and those shares."""
        size = fields.ATOM_SIZE * int(self.block[fields.ATOM_COUNT])
        rows = self.block[fields.BODY : fields.BODY + size].reshape(-1, fields.ATOM_SIZE)
        return rows[:, fields.ATOM_AGE], rows[:, fields.ATOM_SHARE]

    @property
    def breaks(self) -> Array:
        """The ages at which the survival is not smooth."""
        return np.union1d(self.atoms[0], [end for end in self.support if end < np.inf])

    def survival(self, age: ArrayLike) -> Array:
        return _mapped(kernels.survival, self.block, age)

    def log_survival(self, age: ArrayLike) -> Array:
        return _mapped(kernels.log_survival, self.block, age)

    def density(self, age: ArrayLike) -> Array:
        return _mapped(kernels.density, self.block, age)

    def log_density(self, age: ArrayLike) -> Array:
        return _mapped(kernels.log_density, self.block, age)

    def hazard(self, age: ArrayLike) -> Array:
        return _mapped(kernels.hazard, self.block, age)

    def mean_residual(self, age: ArrayLike) -> Array:
        return _mapped(kernels.mean_residual, self.block, age)

    def age_at(self, share: ArrayLike) -> Array:
        return _mapped(kernels.age_at, self.block, share)

    def state_rate(self, share: ArrayLike) -> Array:
        return _mapped(kernels.state_rate, self.block, share)

    def hazard_slope(self, age: float, order: int) -> float:
        return float(_function(slopes.hazard_slope)(self.block, age, order))

    def state_rate_slope(self, share: float, order: int) -> float:
        """The hazard's derivative by age, at the age where this share is left."""
        return float(_function(slopes.state_rate_slope)(self.block, share, order))

    def sample(self, generator: "np.random.Generator", size: int) -> Array:
        return self.age_at(1 - generator.random(size))

    def residuals(self, times: ArrayLike, counts: ArrayLike) -> tuple[Array, Array, Array]:
        """At each row of an incidence series: the mean residual time, the rate from it, and the exact rate."""
        at, cases = (np.ascontiguousarray(values, dtype=float) for values in (times, counts))
        if at.shape != cases.shape:
            raise ValueError("times and counts differ in length")
        table = np.zeros(residual.residual_size(len(at)))
        _function(residual.prepare_residual)(self.block, len(at), at, cases, table)
        columns = table[1:].reshape(-1, len(at))
        return columns[residual.RESIDUAL], _mapped(residual.residual_rate, table, at), columns[residual.HAZARD]
