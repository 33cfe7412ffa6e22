"""The verb `solve`."""

from collections.abc import Mapping

from sojourn.analysis import solve as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Numbers, Texts
from sojourn.api.model import ModelLike, as_model


def solve(
    model: ModelLike,
    *,
    until: float | None = None,
    step: float | None = None,
    at: Numbers | None = None,
    add: Mapping[str, str] | None = None,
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
    rows, tolerances = arguments.rows(until, step, at), arguments.tolerances(rtol, atol)
    return analysis.solve(read._core, rows, arguments.added(read, add), arguments.summaries(read, of), *tolerances)
