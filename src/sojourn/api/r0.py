"""The verb `r0`."""

from collections.abc import Sequence

from sojourn.analysis.r0 import result as analysis
from sojourn.api import arguments
from sojourn.api.model import ModelLike, as_model, with_infected


def r0(model: ModelLike, *, threshold: str | None = None, infected: str | Sequence[str] = ()) -> analysis.R0:
    """The basic reproduction number per generation, by the next-generation matrix.

    `threshold` names a parameter, and asks for its value at which R0 is 1. `infected` names the compartments of one
    strain, and asks for its invasion number once the others have settled.

    The result has `r0`, `formula`, `disease_free` (the state), `at_start` (R0 before that state settles),
    `growth_rate`, `elasticities`, `threshold` (with `value`, `formula` and `spreads`), and the split of the flows into
    `new_infections` and `transitions`. What does not exist is None, and `warnings` says why.
    """
    read, chosen = as_model(model), arguments.names(infected, "--infected")
    if read._core.network and {*chosen} <= {*read.compartments}:  # their links then count as infected too
        return analysis.r0(with_infected(read, chosen)._core, threshold)
    return analysis.r0(read._core, threshold, chosen)
