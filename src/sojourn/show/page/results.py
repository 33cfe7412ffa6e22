"""Each verb's answer as a part of the report."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

from sojourn.language import parse_expression
from sojourn.model.errors import Error
from sojourn.model.result import Result
from sojourn.show import bifurcations as bifurcation_words
from sojourn.show import equilibria as equilibrium_words
from sojourn.show import fit as fit_words
from sojourn.show import r0 as r0_words
from sojourn.show import strata, style
from sojourn.show.page.markup import Markup, data_url, facts, joined, note, printable, table, tag, wide
from sojourn.show.page.mathml import EQUALS, breakable, formula, name_markup
from sojourn.show.text import counted, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sojourn.analysis.cohort import Cohorts
    from sojourn.analysis.solve import Solution
    from sojourn.inference.fit.result import Fit
    from sojourn.longrun.bifurcations.result import Bifurcations
    from sojourn.longrun.equilibria.result import Equilibria
    from sojourn.longrun.r0.result import R0

PHONE = (4.0, 3.0)  # inches
MOST_ROWS = 12


def _svg(figure: Figure) -> str:
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        text = style.figure_bytes(figure, ".svg").decode()
    return data_url(printable(text[text.index("<svg") :]).encode(), "image/svg+xml")


def _for_phone(result: Result) -> Figure:
    """The main panel alone, with its legend below."""
    figure, ax = style.axes(None, PHONE)
    result.plot(ax)
    ax.set_title("", loc="left")
    ax.set_ylabel(ax.get_ylabel() or style.literal(", ".join(getattr(result, "_series", ()))))
    handles, labels = style.legend_entries(ax)
    if old := ax.get_legend():
        old.remove()
        across = max(1, min(4, 52 // (max(map(len, labels)) + 6)))
        figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False, fontsize="small")
        figure.set_figheight(PHONE[1] + 0.2 * -(-len(labels) // across))
    return figure


def _take_caption(figure: Figure, title: str) -> Markup | None:
    """The page has the model's title. Whatever else heads the figure goes below it, where a phone shows it too."""
    headings = [figure.get_suptitle(), figure.axes[0].get_title("left")]
    figure.suptitle("")
    figure.axes[0].set_title("", loc="left")
    caveats = [text for x in headings if (text := x.removeprefix(style.literal(title)).strip(" ()"))]
    caveats = [text if text.startswith("with ") else f"with {text}" for text in caveats]
    return note(f"The plot is drawn {'; '.join(caveats)}.") if caveats else None


def plot(result: Result, alt: str, phone: bool = True, title: str = "") -> Markup:
    """An image can run no script, and the ids inside it cannot clash with another's.

    `title` is the model's, where the figure bears it.
    """
    try:
        figure = result.plot()
    except Error as error:
        return note(f"There is no plot: {error.cause}.")
    caption = _take_caption(figure, title)
    width = round(100 * figure.get_figwidth())
    if not phone:
        image = tag("img", src=_svg(figure), alt=alt, width=width, style=f"min-width:{0.7 * width:.0f}px")
        return joined(wide(image), caption)
    narrow = tag("source", media="(max-width: 560px)", srcset=_svg(_for_phone(result)))
    return joined(tag("picture", narrow, tag("img", src=_svg(figure), alt=alt, width=width)), caption)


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
    found, where = result.cohorts, result.compartment
    columns: dict[str, list[Any]] = {"enters at t =": [x.enter for x in found]}
    if calendar := result._model.calendar:
        columns["date"] = [None if isinstance(x.enter, str) else calendar.day(x.enter) for x in found]
    columns |= {key: [getattr(x, key) for x in found] for key in ("mean", "sd", "median")}
    columns |= {"never leaves": [x.never for x in found]} if any(x.never for x in found) else {}
    exits = dict.fromkeys(label for x in found for label in x.exits)
    shares = {f"by {label}": [x.exits.get(label) for x in found] for label in exits if len(exits) > 1}
    heading = tag("h3", f"Time in {where}, in {result._model.time_unit}")
    return joined(heading, table(columns | shares, digits=4), plot(result, f"The share still in {where}"))


def _typeset(text: str | None, result: R0) -> Markup | None:
    if not text or len(text) > r0_words.LONGEST_FORMULA:
        return None
    try:
        return breakable(parse_expression(text, result._model, "column"))
    except Error:
        return tag("code", text)


def r0(result: R0) -> Markup:
    sides = [x for x in (_typeset(result.formula, result), result.r0 is not None and number(result.r0)) if x]
    line = joined(formula(name_markup("R0")), ((formula(EQUALS), side) for side in sides))
    return joined(
        wide(tag("p", line, class_="headline")) if sides else tag("p", "There is no R0."),
        facts(r0_words.facts(result)),
        plot(result, "The elasticity of R0 to each parameter, and the density of the generation time")
        if any((result.elasticities or {}).values()) or result.generation_time
        else None,
    )


def equilibria(result: Equilibria) -> Markup:
    found = result.equilibria
    if result._symbolic:
        return tag("pre", equilibrium_words.describe(result))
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
        plot(result, "The phase portrait") if found else None,
    )


def bifurcations(result: Bifurcations) -> Markup:
    (key,) = result._ranges
    return joined(
        tag("h3", f"As {key} varies"),
        plot(result, f"The equilibria against {key}") if result.branches else None,
        tag("ul", (tag("li", bifurcation_words.regime_text(result, regime)) for regime in result.regimes)),
        table(bifurcation_words.points(result)) if result.points else _sentence("no special point lies in this range"),
    )


def fit(result: Fit, r0: float | None) -> Markup:
    found = {"log-likelihood": number(result.log_likelihood), "AIC": number(result.aic)}
    found["converged"] = "yes" if result.converged else "NO"
    found["R0 at the estimates"] = number(r0) if r0 is not None and not math.isnan(r0) else ""
    simple = len(result._series) == 1 and not result._functions
    return joined(
        _sentence(f"maximum likelihood, on {counted(result.observations, 'observation')}"),
        table(fit_words.estimates_table(result), digits=5) if result.estimates else None,
        facts(found),
        plot(result, "The data, the fit and its band", phone=simple, title=result._fitted.title),
        ((tag("h3", f"Forms for {key}(x)"), table(fit_words.ranks(x), digits=5)) for key, x in result.forms.items()),
    )
