"""The verb `r0`."""

from collections.abc import Sequence

from sojourn.api import arguments
from sojourn.api.arguments import Time
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model, with_infected
from sojourn.longrun.r0 import choice
from sojourn.longrun.r0.result import R0
from sojourn.model.errors import InputError


@public
def r0(
    model: ModelLike,
    *,
    threshold: str | None = None,
    infected: str | Sequence[str] = (),
    at: Time | None = None,
    new: str | Sequence[str] = (),
    period: float | None = None,
) -> R0:
    """The basic reproduction number per generation, by the next-generation matrix.

    The result has `r0`, `formula`, `disease_free` (the state), `at_start` (R0 before that state settles),
    `growth_rate`, `elasticities`, `threshold` (with `value`, `formula` and `spreads`), and the split of the flows into
    `new_infections` and `transitions`. What does not exist is None, and `warnings` says why.

    `matrices`, `stability`, `direction`, `backward_if`, `bifurcation` and `latex` are worked out when they are read.
    """
    read, chosen = as_model(model), arguments.names(infected)
    time = arguments.time(read._form, at, "--at")
    if time is not None and time < 0:
        raise InputError("E350", "--at lies before the start of the model", "Give a time from its start on.")
    if terms := arguments.listed(new):
        from sojourn.longrun.r0.marking import require_threshold, with_new_infections

        return require_threshold(
            choice.r0(with_new_infections(read._core, terms, chosen), threshold, chosen, time, period)
        )
    if read._form.network and {*chosen} <= {*read.compartments}:  # their links then count as infected too
        return choice.r0(with_infected(read, chosen)._form, threshold, (), time, period)
    return choice.r0(read._form, threshold, chosen, time, period)
