"""The verb `solve`."""

from sojourn.analysis import solve as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model


@public
def solve(
    model: ModelLike,
    *,
    until: Time | None = None,
    step: float | None = None,
    at: Times | None = None,
    add: Added | None = None,
    of: Texts | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> analysis.Solution:
    """Solve a model over time, from 0.

    The run aims at a relative 1e-6 in every compartment, checks itself, and warns where it falls short.

    The result has `table`, `of`, `emptied` (when a compartment first ran out), `error_estimate` and `warnings`.
    """
    read = as_model(model)
    rows = arguments.rows(until, step, at, model=read)
    asked = arguments.asked(read, add, of, (), rtol)
    return analysis.solve(asked.core, rows, asked.added, asked.summaries, rtol, atol or None, asked.dates)
