"""Data to lay over a run, and what the model expects of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import Array, runs_of
from sojourn.analysis.solve import Solution, solve
from sojourn.analysis.sweep import Grid, Question, sweep
from sojourn.api.explore.curves import looks, packed, shown_names, takes_dates
from sojourn.api.model import Model
from sojourn.inference.fit.data import read_experiment
from sojourn.io.grid import Source
from sojourn.io.headings import listed
from sojourn.io.observations import Observed, observation_table, read_observations
from sojourn.model.errors import Notice
from sojourn.model.expr import Expr, name
from sojourn.model.families import FAMILIES

EXPECTED = ", expected"


def read_overlay(model: Model, source: Source, reading: Mapping[str, Any]) -> tuple[Observed, dict[str, str]]:
    """The columns that the model observes. If it observes nothing, those that are named after compartments.

    With them comes the curve that each lies over: a compartment's, or that of its own expected value.
    """
    core, options = model._form, dict(reading)
    columns = options.pop("column", {})
    if core.observations:
        observed = read_experiment(core, source, columns, options)[1]
        shown = {name(key): key for key in shown_names(core)}
        over = {key: shown.get(centre, key + EXPECTED) for key, centre in _centres(model).items()}
    else:
        names, where = shown_names(core), options.pop("where", ())
        table = observation_table(source, [*columns.values(), *names], where, options.get("time"))
        counted = [options["count"]] if "count" in options else []
        headings = {key: key for key in counted or names if counted or table.matches(key)} | dict(columns)
        if not headings or not headings.keys() <= {*names}:
            cause = f"the model observes nothing, so data must be named after a compartment: {listed(names)}"
            remedy = f"Pick a column with --column '{names[-1]}=HEADING', or add a section such as `observe:` with "
            raise table.error("E412", cause, remedy + "`cases ~ Poisson(new(infection))`.")
        timing: dict[str, Any] = {"start_date": core.start_date, "time_unit": core.time_unit, "intervals": False}
        observed, over = read_observations(table, headings, **timing, **options), {key: key for key in headings}
    return observed, over


def _centres(model: Model) -> dict[str, Expr]:
    found = {}
    for observation in model._core.observations:
        family = FAMILIES[observation.distribution.data[0]]
        assert family.observable
        found[observation.column] = family.observable.centre(*family.standard(observation.distribution))
    return found


def _columns(model: Model, curves: Iterable[str]) -> dict[str, Expr]:
    centres = _centres(model)
    return {key: centres[key.removesuffix(EXPECTED)] for key in curves}


def expected(model: Model, curves: Iterable[str], rows: Rows) -> Solution:
    """Each row counts what its own interval holds, as in a fit."""
    return solve(model._core, rows, _columns(model, curves), {}, dates="date" if takes_dates(model._core) else None)


def expected_over(
    model: Model, curves: Sequence[str], rows: Rows, grid: Mapping[str, list[float]]
) -> tuple[Array, tuple[Notice, ...]]:
    """As `expected`, for each point of a grid: by run, curve and row."""
    columns, values = _columns(model, curves), Grid({}, {key: np.array(x) for key, x in grid.items()}, False)
    found = sweep(Question(model._core, runs_of(model._core, columns, {}, [*grid]), rows, values))
    return np.stack([np.reshape(found._table[key], (values.count, -1)) for key in curves], 1), found.warnings


def own_curves(over: Mapping[str, str]) -> list[str]:
    return [curve for curve in over.values() if curve.endswith(EXPECTED)]


def for_page(model: Model, observed: Observed, over: Mapping[str, str]) -> dict[str, Any]:
    own = own_curves(over)
    return {
        "t": packed(observed.times),
        "starts": packed(observed.starts),
        "series": [{"name": key, "over": over[key], "y": packed(x)} for key, x in observed.values.items()],
        "looks": [look for look in looks(model._form, tuple(own)) if look["name"] in own],
    }
