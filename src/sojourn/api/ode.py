"""The function `ode`."""

from sojourn.analysis import ode as analysis
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model


@public
def ode(model: ModelLike) -> analysis.Ode:
    """The model's equations for other tools: `f(t, y)`, `jacobian(t, y)`, `y0` and `names`.

    A model with memory (`after`, `latch`, `cumulative`) or pulses is refused. Switches are left to the other tool.
    """
    return analysis.ode(as_model(model)._core)
