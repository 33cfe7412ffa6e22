"""Where the model is run: scrambled Sobol points, carried to the inputs' distributions."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from sojourn.engine.distributions import Duration
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr
from sojourn.model.families import FAMILIES, family_name

Array = NDArray[np.float64]
Quantile = Callable[[Array], Array]

_BITS = 30
_LARGEST_DRAW = 2**18


def uniform(low: float, high: float) -> Quantile:
    return lambda share: low + (high - low) * share


def quantile_of(dist: Expr, values: Mapping[str, float]) -> Quantile:
    family = FAMILIES[family_name(dist)]
    if (quantile := family.quantile) is None:
        duration = Duration(dist, values)
        return lambda share: duration.age_at(1 - share)
    a, b = (evaluate(argument, values) for argument in family.standard(dist))
    return lambda share: np.asarray(quantile(special, share, a, b))


def draws(quantiles: Sequence[Quantile], size: int, generator: np.random.Generator) -> Iterator[Array]:
    """One sequence in pieces, the first of `size` points, a power of 2."""
    sequence = qmc.Sobol(len(quantiles), bits=_BITS, rng=generator)
    while True:
        shares = sequence.random(size) + 2.0 ** -(_BITS + 1)  # never 0, where a quantile may be infinite
        yield np.column_stack([quantile(x) for quantile, x in zip(quantiles, shares.T, strict=True)])
        size = min(sequence.num_generated, _LARGEST_DRAW)


def crossed(quantiles: Sequence[Quantile], samples: int, generator: np.random.Generator) -> Array:
    """The points A, the points B, then A with each column in turn taken from B."""
    count = len(quantiles)
    both = next(draws([*quantiles, *quantiles], samples, generator))
    points = np.repeat(both[None, :, :count], count + 2, axis=0)
    points[1] = both[:, count:]
    for k in range(count):
        points[k + 2, :, k] = both[:, count + k]
    return points
