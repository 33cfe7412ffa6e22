"""The verb `final-size`."""

from sojourn.analysis import final_size as analysis
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.longrun.final_size.result import FinalSize


@public
def final_size(model: ModelLike) -> FinalSize:
    """The share of the first susceptibles that an outbreak ever infects, in the limit of a vanishing seed.

    The result has `share`, `by_compartment` (the same for each susceptible compartment), `relation` and `latex`. The
    relation is a formula in `z` that is 0 at the share, or one for each of several compartments. Where the rules give
    none it is None, the share comes from runs, and `warnings` says why.
    """
    return analysis.final_size(as_model(model)._form)
