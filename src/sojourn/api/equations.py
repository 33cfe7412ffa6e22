"""The verb `equations`."""

from sojourn.analysis import equations as analysis
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model


@public
def equations(model: ModelLike, *, latex: bool = False) -> analysis.Equations:
    """The differential equations that a model's flows add up to.

    The result's `equations` maps each variable to its derivative, as a formula in the model language with definitions
    written out. Its `latex` is an `align*` environment, and `latex=True` makes that the form in which it prints.
    """
    return analysis.equations(as_model(model)._core, latex)
