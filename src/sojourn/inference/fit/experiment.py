"""What is fitted: runs of a model, and the data on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.rows import Rows
from sojourn.engine.solver import Array
from sojourn.inference.fit import scoring
from sojourn.model.errors import Span
from sojourn.model.expr import Expr
from sojourn.model.families import FAMILIES, Observable
from sojourn.model.model import Model

EXPANSION_ERRORS = (1e-5, 1e-7, 0.0)  # each is tried only where the one before is too rough


@dataclass(frozen=True, eq=False)
class Series:
    """What was seen of one distribution, at these of an experiment's rows. A row may come more than once.

    The methods take the distribution's standard arguments.
    """

    name: str
    distribution: Expr
    rows: NDArray[np.intp]
    values: Array

    @property
    def family(self) -> Observable:
        found = FAMILIES[self.distribution.data[0]].observable
        assert found
        return found

    def log_density(self, seen: Any, a: Array, b: Array) -> Array:
        return scoring.log_density(self.distribution.data[0], seen, a, b)

    def residuals(self, seen: Array, a: Array, b: Array) -> Array:
        return np.asarray(self.family.residual(np, seen, a, b))

    def sample(self, generator: np.random.Generator, a: Array, b: Array) -> Array:
        return np.asarray(self.family.sample(np, generator, a, b))


@dataclass(frozen=True, eq=False)
class Experiment:
    """One run of a model, and the data on it. The experiments of a fit share their parameters by name.

    `model` has its strata written out. `arrays` is the same model before that, if it had any, and is what is solved.
    Stays are sums of exponentials that keep to the `expansion_error`, if there are such.
    """

    model: Model
    rows: Rows
    series: tuple[Series, ...]
    name: str = ""
    arrays: Model | None = None
    expansion_error: float = EXPANSION_ERRORS[0]
    lines: tuple[Span, ...] = ()  # where each row stands, if in a file

    @property
    def last_seen(self) -> float:
        return float(self.rows.times[max(x.rows.max(initial=0) for x in self.series)])
