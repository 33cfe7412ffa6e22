"""The verb `equilibria`."""

from collections.abc import Mapping

from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.longrun.equilibria import listing
from sojourn.longrun.equilibria.result import Equilibria


@public
def equilibria(
    model: ModelLike,
    *,
    symbolic: bool = False,
    within: Mapping[str, tuple[float, float]] | None = None,
    time_limit: float | None = None,
) -> Equilibria:
    """Every equilibrium at which no compartment is negative, with its stability.

    The result has `equilibria`, each with `state`, `kind`, `stability`, `type`, `eigenvalues` and `continuum`, and
    `complete`, which is true only if it is proved that there are no more. `symbolic` adds `solutions`, `conditions`,
    `jacobian`, `stable_if` and `latex`. `plot()` draws a phase portrait.
    """
    return listing.equilibria(as_model(model)._form, symbolic, within, time_limit)
