"""Each verb's answer as a part of the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.language import parse_expression
from sojourn.model.calendar import when
from sojourn.model.errors import Error
from sojourn.show import bifurcations as bifurcation_words
from sojourn.show import equilibria as equilibrium_words
from sojourn.show import fit as fit_words
from sojourn.show import forecasts, strata
from sojourn.show import r0 as r0_words
from sojourn.show.page.figures import plot
from sojourn.show.page.markup import Markup, facts, joined, note, table, tag, wide
from sojourn.show.page.mathml import EQUALS, breakable, formula, name_markup
from sojourn.show.page.sections import sections
from sojourn.show.text import counted, number

if TYPE_CHECKING:
    from sojourn.analysis.cohort import Cohorts
    from sojourn.analysis.solve import Solution
    from sojourn.inference.fit.result import Fit
    from sojourn.longrun.bifurcations.result import Bifurcations
    from sojourn.longrun.equilibria.result import Equilibria
    from sojourn.longrun.r0.result import R0

AT_THE_START = "The rates change with time. This is R0 as they stand at the start."
MOST_ROWS = 12
SHOWN_PAST = 4  # times the length of a forecast


def _sentence(text: str) -> Markup:
    return tag("p", text[0].upper() + text[1:].rstrip(".") + ".")


def solution(result: Solution) -> Markup:
    model = result._model
    columns, names = strata.totals(model, result._table), strata.shown_names(model, model.names)
    ends = {"": names, "at the start": [columns[x][0] for x in names]}
    ends[f"at t = {number(result._until)}"] = [columns[x][-1] for x in names]
    return joined(
        plot(result, "Each compartment over time", title=model.title),
        facts({key: number(value) for key, value in result.of.items()}),
        table(ends, rows=MOST_ROWS),
        note("Compartments are summed over their strata.") if strata.is_summed(model) else None,
        (tag("p", f"{key} empties at t = {number(time)}.") for key, time in [*result.emptied.items()][:MOST_ROWS]),
    )


def cohorts(result: Cohorts) -> Markup:
    where = result.compartment
    heading = tag("h3", f"Time in {where}, in {result._model.time_unit}")
    return joined(heading, cohort_table(result), plot(result, f"The share still in {where}"))


def cohort_table(result: Cohorts) -> Markup:
    found = result.cohorts
    columns: dict[str, list[Any]] = {"enters at t =": [x.enter for x in found]}
    if calendar := result._model.calendar:
        columns["date"] = [None if isinstance(x.enter, str) else calendar.day(x.enter) for x in found]
    columns |= {key: [getattr(x, key) for x in found] for key in ("mean", "sd", "median")}
    columns |= {"never leaves": [x.never for x in found]} if any(x.never for x in found) else {}
    exits = dict.fromkeys(label for x in found for label in x.exits)
    shares = {f"by {label}": [x.exits.get(label) for x in found] for label in exits if len(exits) > 1}
    return table(columns | shares, digits=4)


def _typeset(text: str | None, result: R0) -> Markup | None:
    if not text or len(text) > r0_words.LONGEST_FORMULA:
        return None
    try:
        return breakable(parse_expression(text, result._model, "column"))
    except Error:
        return tag("code", text)


def r0_line(result: R0) -> Markup:
    sides = [x for x in (_typeset(result.formula, result), result.r0 is not None and number(result.r0)) if x]
    line = joined(formula(name_markup("R0")), ((formula(EQUALS), side) for side in sides))
    plain = wide(tag("p", line, class_="headline")) if sides else tag("p", "There is no R0.")
    return sections(long) if (long := r0_words.headline(result)) else plain


def r0(result: R0) -> Markup:
    workings = r0_words.workings(result)
    return joined(
        r0_line(result),
        facts(r0_words.facts(result)),
        tag("details", tag("summary", "Matrices and conditions"), sections(workings)) if workings else None,
        plot(result, "The elasticity of R0 to each parameter, and the density of the generation time")
        if any((result.elasticities or {}).values()) or result.generation_time
        else None,
    )


def equilibria(result: Equilibria) -> Markup:
    drawn = result.equilibria and not result._symbolic
    return joined(equilibrium_list(result), plot(result, "The phase portrait") if drawn else None)


def equilibrium_list(result: Equilibria) -> Markup:
    found = result.equilibria
    if result._symbolic:
        numbers = equilibrium_words.numbers(result)
        return joined(tag("pre", numbers) if numbers else None, sections(result._sections))
    columns: dict[str, list[Any]] = {"kind": [x.kind or "" for x in found]} if any(x.kind for x in found) else {}
    columns["stability"] = [
        "a continuum" if x.continuum else " ".join(filter(None, [x.stability or "unknown", x.type])) for x in found
    ]
    for key in found[0].state if found else ():
        columns[key + " " * (key in columns)] = [x.state[key] for x in found]
    head, _, details = equilibrium_words.describe(result).partition("\n")
    continua = any(x.continuum for x in found)
    return joined(
        tag("p", head),
        table(columns) if found and not continua else None,
        tag("pre", details.strip()) if continua else None,
        tag("details", tag("summary", "Eigenvalues"), tag("pre", details.strip())) if found and not continua else None,
        note(f"Left out as tallies: {', '.join(result.left_out)}.") if result.left_out and not continua else None,
    )


def bifurcations(result: Bifurcations) -> Markup:
    (key,) = result._ranges
    picture = plot(result, f"The equilibria against {key}") if result.branches else None
    return joined(tag("h3", f"As {key} varies"), picture, regimes_and_points(result))


def regimes_and_points(result: Bifurcations) -> Markup:
    return joined(
        tag("ul", (tag("li", x) for x in bifurcation_words.sentences(result))),
        table(bifurcation_words.points(result)) if result.points else None,
        None if result.points or result.cycle_points else _sentence("no special point lies in this range"),
        table(bifurcation_words.cycle_points(result)) if result.cycle_points else None,
    )


def _tables(result: Fit) -> Markup:
    return joined((tag("h3", title), table(columns, digits=4)) for title, columns in forecasts.tables(result))


def fit(whole: Fit, r0: float | None) -> Markup:
    """Without any forecast and added columns, which have parts of their own."""
    origin = whole._forecast.origin if whole._forecast else math.inf
    paths = {key: _rows(x, x["t"] < origin) for key, x in whole._paths.items()}
    result = replace(
        whole, _table=_rows(whole._table, whole._table["t"] <= origin), _forecast=None, _added={}, _paths=paths
    )
    found = {"log-likelihood": number(result.log_likelihood), "AIC": number(result.aic)}
    found["converged"] = "yes" if result.converged else "NO"
    found["R0 at the estimates"] = number(r0) if r0 is not None and not math.isnan(r0) else ""
    simple = len(result._series) == 1 and not result._functions and not paths
    method = "the posterior" if result.method == "bayes" else "maximum likelihood"
    return joined(
        _sentence(f"{method}, on {counted(result.observations, 'observation')}"),
        plot(result, "The data, the fit and its band", phone=simple, title=result._fitted.title),
        table(fit_words.estimates_table(result), digits=5) if result.estimates else None,
        facts(found),
        ((tag("h3", f"Forms for {key}(x)"), table(fit_words.ranks(x), digits=5)) for key, x in result.forms.items()),
    )


def _rows(columns: Mapping[str, Any], kept: Any) -> Mapping[str, Any]:
    return columns if kept.all() else {key: x[kept] for key, x in columns.items()}


def r_over_time(whole: Fit) -> Markup:
    assert whole._forecast
    result, origin = replace(whole, _series=(), _functions={}, _paths={}), whole._forecast.origin
    (curve,) = result._added.values()
    stepping = any(np.isclose(x["t"], origin).any() for x in whole._paths.values())  # to a value that no data have seen
    row = max(int((curve["t"] <= origin).sum()) - 1 - stepping, 0)
    time, value, low, high = (curve[key][row] for key in ("t", "value", "low", "high"))
    verdict = "infections grow" if low > 1 else "infections fall" if high < 1 else "it may lie on either side of 1"
    band = f"{number(value, 3)} ({number(low, 3)} to {number(high, 3)})"
    return joined(
        tag(
            "p", f"The latest R that the data bear on, at {when(time, result._fitted.calendar)}, is {band}: {verdict}."
        ),
        plot(result, "The effective reproduction number over time", title=result._fitted.title),
    )


def forecast(whole: Fit) -> Markup:
    assert whole._forecast
    origin, end = whole._forecast.origin, whole._forecast.times[-1]
    recent = _rows(whole._table, whole._table["t"] >= origin - SHOWN_PAST * (end - origin))
    result = replace(whole, _table=recent, _functions={}, _paths={}, _added={})
    drift = "Each walk goes on at random." if whole._paths else "It assumes that the model holds as it has so far."
    return joined(
        tag("p", f"The band holds the uncertainty of the estimates and the noise of the observations. {drift}"),
        plot(result, "The last data and the forecast", phone=len(result._series) == 1, title=result._fitted.title),
        _tables(result),
    )
