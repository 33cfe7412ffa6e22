"""The report's page around its parts."""

from collections.abc import Sequence
from pathlib import Path

from sojourn.analysis.report import Part
from sojourn.model.errors import Notice
from sojourn.model.model import Model
from sojourn.model.version import VERSION
from sojourn.show.page.markup import Markup, data_url, joined, message, note, printable, tag, warnings
from sojourn.show.text import counted

# The browser itself then refuses any script, and anything from a network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_AS_FITTED = "Every part uses the estimates, which the fit's command saves as fitted.epi."


def styles(*names: str) -> Markup:
    return tag("style", (Markup((Path(__file__).parent / f"{name}.css").read_text("utf-8")) for name in names))


def _section(part: Part) -> Markup:
    commands = tag("pre", "\n".join(part.commands), class_="commands") if part.commands else None
    gaps = (note("Left out: ", message(reason)) for reason in part.reasons)
    return tag(
        "section", tag("h2", part.title), Markup(part.content), gaps, warnings(part.warnings), commands, id=part.name
    )


def source_section(text: str, file: str) -> Markup:
    link = tag("a", file, href=data_url(printable(text).encode(), "text/plain;charset=utf-8"), download=file)
    remark = note("Save it as ", link, ". Data files that it names are not part of this page.")
    return tag("section", tag("h2", "The model's text"), tag("pre", text), remark, id="text")


def document(
    model: Model, text: str, file: str, parts: Sequence[Part], command: str, notices: Sequence[Notice]
) -> Markup:
    title = model.title or file
    made, missing = [x for x in parts if x.content], [x for x in parts if not x.content]
    sizes = counted(len(model.variables), "compartment"), counted(len(model.parameters), "parameter")
    since = f" from {model.start_date}" if model.start_date else ""
    links = {x.name: x.title for x in made} | ({"left-out": "Left out"} if missing else {}) | {"text": "Text"}
    header = tag(
        "header",
        tag("h1", title),
        note(f"{' and '.join(sizes)}. Time is in {model.time_unit}{since}. Each part ends with its command."),
        tag("nav", (tag("a", label, href=f"#{key}") for key, label in links.items())),
        note(_AS_FITTED) if "fit" in links else None,
        warnings([*model.notices, *notices]),
    )
    reasons = (tag("li", tag("b", f"{x.title}: "), message(" ".join(x.reasons))) for x in missing)
    left_out = tag("section", tag("h2", "Left out"), tag("ul", reasons), id="left-out") if missing else None
    footer = tag("footer", note(f"Made by sojourn {VERSION} with"), tag("pre", command, class_="commands"))
    main = tag("main", map(_section, made), left_out, source_section(text, file))
    return html_page(title, styles("page", "parts"), header, main, footer)


def html_page(title: str, style: Markup, *content: Markup, allowed: str = "") -> Markup:
    """`allowed` adds to the content security policy."""
    head = joined(
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=f"sojourn {VERSION}"),
        tag("meta", http_equiv="Content-Security-Policy", content=f"{_POLICY}; {allowed}" if allowed else _POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        style,
    )
    body = tag("body", content, class_="sojourn")
    return joined(Markup("<!doctype html>\n"), tag("html", tag("head", head), body, lang="en"), "\n")
