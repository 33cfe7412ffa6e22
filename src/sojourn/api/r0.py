"""The verb `r0`."""

from collections.abc import Sequence

from sojourn.analysis.longrun.autonomous import MOST_VARIABLES
from sojourn.analysis.r0 import result as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Time
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model, with_infected
from sojourn.model.errors import InputError
from sojourn.model.irregular import Irregular

FEWEST_BY_ITERATION = 65  # compartments. Fewer are written out, which also gives formulas


@public
def r0(
    model: ModelLike, *, threshold: str | None = None, infected: str | Sequence[str] = (), at: Time | None = None
) -> analysis.R0:
    """The basic reproduction number per generation, by the next-generation matrix.

    The result has `r0`, `formula`, `disease_free` (the state), `at_start` (R0 before that state settles),
    `growth_rate`, `elasticities`, `threshold` (with `value`, `formula` and `spreads`), and the split of the flows into
    `new_infections` and `transitions`. What does not exist is None, and `warnings` says why.
    """
    read, chosen = as_model(model), arguments.names(infected)
    time = arguments.time(read._form, at, "--at")
    if time is not None and time < 0:
        raise InputError("E350", "--at lies before the start of the model", "Give a time from its start on.")
    if read._form.shapes and read._form.size >= FEWEST_BY_ITERATION:
        from sojourn.analysis.r0 import large

        try:
            return large.r0(read._form, threshold, chosen, time)
        except Irregular as error:
            if read._form.size > MOST_VARIABLES:
                remedy = f"`r0` takes that only with the strata written out, and at most {MOST_VARIABLES:,} variables."
                raise InputError(error.code, error.cause, remedy, error.span) from None
    if read._core.network and {*chosen} <= {*read.compartments}:  # their links then count as infected too
        return analysis.r0(with_infected(read, chosen)._core, threshold, at=time)
    return analysis.r0(read._core, threshold, chosen, time)
