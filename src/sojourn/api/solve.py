"""The verb `solve`."""

from sojourn.analysis import solve as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.model import ModelLike, as_model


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
    """Solve a model from time 0 to `until`, with a row every `step`, or at the times `at`.

    `add` gives more columns, as in `{"cases": "new(infection)"}`, and `of` summaries, as in `"peak(I)"`. The run aims
    at a relative 1e-6 in every compartment, checks itself, and warns where it falls short. `rtol` and `atol` set the
    tolerance of each step.

    The result has `table`, `of`, `emptied` (when a compartment first ran out), `error_estimate` and `warnings`.
    """
    read = as_model(model)
    rows, (rtol, atol) = arguments.rows(until, step, at, model=read), arguments.tolerances(rtol, atol)
    asked = arguments.asked(read, add, of, varied=())
    return analysis.solve(asked.core, rows, asked.added, asked.summaries, rtol, atol, asked.dates)
