"""The verb `cycles`."""

from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.longrun.cycles import search
from sojourn.longrun.cycles.result import Cycles


@public
def cycles(model: ModelLike, *, period: float | None = None) -> Cycles:
    """The periodic orbits that a search finds, stable and unstable.

    The result has `cycles`, each with `period`, `stability`, `multipliers`, the states `min` and `max`, and `orbit`, a
    table of one period. Its own `period` is that of the forcing, or None. `plot()` draws the cycles.
    """
    return search.cycles(as_model(model)._form, period)
