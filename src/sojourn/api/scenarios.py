"""The verb `scenarios`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.rows import Rows, rows_at
from sojourn.analysis.runs import Array
from sojourn.analysis.scenarios import result
from sojourn.analysis.scenarios.question import BASELINE, Question, within
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.draws import read_values
from sojourn.api.edge import public
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.engine.cluster import Executor, using
from sojourn.language import parse_expression, writes_out
from sojourn.language.changes import read_changes
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import name
from sojourn.model.irregular import writing_out
from sojourn.show import strata

if TYPE_CHECKING:
    from sojourn.io.grid import Source

PLOTTED_ROWS = 301  # where the table needs none

Named = Mapping[str, Mapping[str, Any]]


@public
def scenarios(
    model: ModelLike,
    *,
    scenario: Mapping[str, str | Mapping[str, Any]] | str | Iterable[str] | None = None,
    draws: "Source | None" = None,
    runs: int | None = None,
    leap: float | None = None,
    until: Time | None = None,
    step: float | None = None,
    at: Times | None = None,
    add: Added | None = None,
    of: Texts | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> result.Scenarios:
    """Compare named scenarios with the model as it is, on the same draws and the same random numbers.

    The result has `outcomes`, `failed` and `seed`. Its `table` holds the median and the central 95% of each column over
    time; or each draw's summaries, if those are asked for with none of `step`, `at` and `add`.
    """
    named: Any = scenario  # which its check has made a mapping of mappings
    if not named:
        raise InputError("E361", "there is no scenario", "Give one, as in --scenario 'early: beta=0.8*beta'.")
    if any(key.casefold() == BASELINE for key in named):
        remedy = "Give it another name. To change the baseline, use --set."
        raise InputError("E361", f"a scenario is named `{BASELINE}`, which is the model as it is", remedy)
    if leap and not runs:
        raise InputError("E302", "--leap is for random runs, and there are none", "Give --runs too.")
    read, notices = as_model(model), list[Notice]()
    values = {} if draws is None else read_values(read, draws, notices, flag="--draws")[0]
    timed = runs or add or not of or any(x is not None for x in (until, step, at))
    rows = arguments.rows(until, step, at, model=read) if timed else None
    banded = bool(add) or not of or step is not None or at is not None
    if rows and not banded:
        rows = rows_at(np.linspace(0, rows.until, PLOTTED_ROWS))
    read = read._written_out() if runs else read
    try:
        question = _question(read, named, values, rows, add, of, banded)
    except InputError as error:
        if not (read._form.shapes and writes_out(error, read._form.size)):
            raise
        with writing_out(error):
            read = read._written_out()
        question = _question(read, named, values, rows, add, of, banded)
    with using(executor):
        return result.scenarios(replace(question, leap=leap), runs or 0, arguments.seed(seed), workers, notices)


def _question(
    model: Model,
    named: Named,
    draws: Mapping[str, Array],
    rows: Rows | None,
    add: Added | None,
    of: Texts | None,
    banded: bool,
) -> Question:
    asked = arguments.asked(model, add, of, [*draws])
    core, changes = asked.core, {}
    for key, settings in named.items():
        with within(key):
            changes[key] = read_changes(core, settings, model._files, model._folder)
    if strata.is_summed(core):
        columns = {key: parse_expression(key, core, "column") for key in strata.bare(core.names)}
    else:
        columns = {key: name(key) for key in core.names}
    columns |= asked.added
    question = Question(core, changes, draws, rows, columns, (*asked.added,), asked.summaries, banded, asked.dates)
    if core.shapes:
        from sojourn.analysis.arrays import require_arrays

        for changed in question.models.values():
            require_arrays(changed, [*columns.values()], [*asked.summaries.values()], [*question.inputs])
    return question
