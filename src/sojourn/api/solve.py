"""The verb `solve`."""

from dataclasses import replace

from sojourn.analysis import solve as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.model.errors import InputError
from sojourn.model.expr import SUMMARIES, ops_in


@public
def solve(
    model: ModelLike,
    *,
    until: Time | None = None,
    step: float | None = None,
    at: Times | None = None,
    add: Added | None = None,
    of: Texts | None = None,
    elasticities: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
) -> analysis.Solution:
    """Solve a model over time, from 0.

    The run aims at a relative 1e-6 in every compartment, checks itself, and warns where it falls short.

    The result has `table`, `of`, `emptied` (when a compartment first ran out), `error_estimate` and `warnings`.
    `elasticities` maps each summary to each parameter, and is None unless it is asked for.
    """
    read = as_model(model)
    rows = None if until is None and at is None else arguments.rows(until, step, at, model=read)
    asked = arguments.asked(read, add, of, (), rtol)
    if rows is None:  # with summaries of the long run alone, the table is the initial state
        needs_run = step or not asked.summaries or ops_in(*asked.summaries.values()) & SUMMARIES
        rows = arguments.rows(None, step, None if needs_run else [0], model=read)
    if elasticities and not asked.summaries:
        raise InputError("E352", "--elasticities needs a summary", "Give --of, as in --of 'peak(I)'.")
    solution = analysis.solve(asked.core, rows, asked.added, asked.summaries, rtol, atol or None, asked.dates)
    if not elasticities:
        return solution
    from sojourn.analysis import elasticities as differences

    tight = arguments.asked(read, None, [*asked.summaries], (), differences.RTOL)
    found, notices = differences.elasticities(tight.core, rows.until, tight.summaries)
    return replace(solution, elasticities=found, warnings=(*solution.warnings, *notices))
