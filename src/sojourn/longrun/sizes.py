"""Which method a model's size calls for."""

from collections.abc import Callable
from typing import TypeVar

from sojourn.longrun.autonomous import MOST_VARIABLES
from sojourn.model.errors import InputError
from sojourn.model.flatten import can_flatten, flatten
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model

FEWEST_SPARSE = 200  # compartments. Fewer are written out, where a proof may be in reach
T = TypeVar("T")


def by_size(model: Model, most: int, verb: str, in_arrays: Callable[[], T], written_out: Callable[[Model], T]) -> T:
    """Sparse algebra for a large model. What that cannot do is done with the strata written out, while they are few."""
    if not model.shapes or model.network or (model.size < FEWEST_SPARSE and can_flatten(model)):
        return written_out(flatten(model))
    if model.size > most:
        cause = f"the model has {model.size:,} compartments, and `{verb}` takes {most:,}"
        raise InputError("E606", cause, "Merge strata, or use `r0` and `solve`.")
    try:
        return in_arrays()
    except InputError as error:
        if model.size <= MOST_VARIABLES:
            return written_out(flatten(model))
        if not isinstance(error, Irregular):
            raise
        cause = f"{error.cause}, and the model has {model.size:,} compartments"
        remedy = f"`{verb}` takes that for up to {MOST_VARIABLES:,}. Do without it, merge strata, or use `solve`."
        raise InputError("E606", cause, remedy, error.span) from None
