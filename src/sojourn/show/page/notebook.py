"""How a model and a result appear in a notebook."""

from collections.abc import Callable
from typing import Any

from sojourn.model.errors import Error
from sojourn.model.model import Model
from sojourn.model.result import Result
from sojourn.show.page import model as typeset
from sojourn.show.page.document import styles
from sojourn.show.page.markup import Markup, data_url, note, table, tag, warnings

ROWS = 10
_FRAME = "width:100%;height:46em;border:0"
_TABULAR = ("solve", "sweep")  # their text is the table again


def _framed(*children: Any) -> str:
    # MathJax would read a user's `$` as the start of a formula.
    return str(tag("div", styles("parts"), *children, class_="sojourn tex2jax_ignore mathjax_ignore"))


def _unless_refused(make: Callable[[], Markup]) -> Markup:
    try:
        return make()
    except Error as error:
        return note(f"Not shown: {error.cause}.")


def of_model(model: Model, text: str) -> str:
    from sojourn.analysis.equations import equations
    from sojourn.show.page.diagram import diagram

    def picture() -> Markup:
        # As an image, since notebook viewers strip inline SVG.
        return tag("img", src=data_url(diagram(model).encode(), "image/svg+xml"), alt="Flow diagram")

    parts = [_unless_refused(picture)] if model.flows else []
    parts.append(_unless_refused(lambda: typeset.equations(equations(model))))
    return _framed(
        tag("p", tag("b", model.title)) if model.title else None,
        tag("div", parts, style="display:flex;flex-wrap:wrap;gap:1em 3em;align-items:center"),
        tag("details", tag("summary", "Text"), tag("pre", text)),
        warnings(model.notices),
    )


def of_result(result: Result) -> str:
    given: Any = result
    if result._verb == "report":
        return _framed(tag("iframe", srcdoc=given.html, sandbox="", title="Report", style=_FRAME))
    if result._verb == "explore":
        source = {"src": given.url} if given.url else {"srcdoc": given.html, "sandbox": "allow-scripts allow-downloads"}
        frame = tag("iframe", **source, title="Explore", allow="clipboard-write", style=_FRAME)
        link = given.url and note(tag("a", "Open it in a tab of its own", href=given.url, target="_blank"))
        return _framed(frame, link, warnings(result.warnings if given.url else ()))
    if result._verb == "equations":
        return _framed(typeset.equations(given), warnings(result.warnings))
    columns = given._glimpse() if result._verb == "sweep" else result._columns()
    rows = table(columns, ROWS) if columns else None
    if result._verb in _TABULAR:
        emptied = {f"{key} empties at": time for key, time in getattr(result, "emptied", {}).items()}
        numbers = {key: [value] for key, value in (getattr(result, "of", {}) | emptied).items()}
        parts = [rows, table(numbers) if numbers else None]
        parts += [table(result._view().elasticity_columns(result))] if getattr(result, "elasticities", None) else []
    else:
        parts = [tag("pre", result._view().describe(result)), rows and tag("details", tag("summary", "Table"), rows)]
    drawn = hasattr(result._view(), "draw") and not getattr(result, "_streamed", False)
    return _framed(parts, warnings(result.warnings), _unless_refused(lambda: _picture(result)) if drawn else None)


def _picture(result: Result) -> Markup:
    from sojourn.show.style import figure_bytes

    figure = result.plot()
    source = data_url(figure_bytes(figure, ".png", dpi=144), "image/png")
    width = round(96 * figure.get_figwidth())
    return tag("img", src=source, alt=f"The plot of {result._verb}", width=width, style="max-width:100%;height:auto")
