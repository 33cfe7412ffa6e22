"""The verb `pairs`."""

from sojourn.analysis import pairs as analysis
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model


@public
def pairs(model: ModelLike, *, latex: bool = False) -> analysis.Pairs:
    """The closed pair equations of a network model, which every deterministic verb uses in its place.

    The result's `model` is the text of an ordinary model of flows, with a compartment for each kind of link that
    matters. Its `latex` is an `align*` environment, and `latex=True` makes that the form in which it prints.
    """
    return analysis.pairs(as_model(model)._core, latex)
