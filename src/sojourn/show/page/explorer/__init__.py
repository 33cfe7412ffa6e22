"""The markup of `explore`'s two pages. Each is one document, with its scripts and uPlot inside."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sojourn.model.version import VERSION
from sojourn.show.page.document import html_page, source_section, styles
from sojourn.show.page.markup import Markup, joined, note, tag

_FOLDER = Path(__file__).parent
_SHARED = ("common", "chart", "sliders", "pins")
_EXACT = "Exact runs follow every event. In a large population, give a leap such as 0.1."
_FIGURES = (".svg", ".png", ".pdf")


class Field(NamedTuple):
    """An option that says how data are read."""

    name: str
    flag: str
    help: str
    example: str
    choices: tuple[str, ...]
    switch: bool


def _read(name: str) -> str:
    return (_FOLDER / name).read_text("utf-8")


def _page(title: str, content: Mapping[str, Any], scripts: Sequence[str], *body: Markup, allowed: str = "") -> Markup:
    """The browser runs these scripts alone, by their hashes."""
    own = "\n".join(_read(f"{name}.js") for name in (*_SHARED, *scripts))
    codes = f"/*\n{_read('uplot/LICENSE')}*/\n{_read('uplot/uPlot.iife.min.js')}", f'"use strict";\n{own}'
    hashes = (base64.b64encode(hashlib.sha256(code.encode()).digest()).decode() for code in codes)
    policy = (
        "script-src " + " ".join(f"'sha256-{x}'" for x in hashes) + f"; base-uri 'none'; form-action 'none'{allowed}"
    )
    data = Markup(json.dumps(content, allow_nan=False).replace("<", "\\u003c"))
    style = joined(
        styles("page", "parts", "explorer/uplot/uPlot.min", "explorer/explorer"), tag("link", rel="icon", href="data:,")
    )
    return html_page(
        title,
        style,
        tag("noscript", tag("p", "This page needs JavaScript.", class_="error")),
        *body,
        tag("footer", note(f"Made by sojourn {VERSION}. The charts are drawn by uPlot, under the MIT licence.")),
        tag("script", data, type="application/json", id="content"),
        *(tag("script", Markup(code)) for code in codes),
        allowed=policy,
    )


def _button(text: str, **attributes: Any) -> Markup:
    return tag("button", text, type="button", **attributes)


def _box(text: str, key: str, **attributes: Any) -> Markup:
    return tag("label", text, " ", tag("input", id=key, autocomplete="off", spellcheck="false", **attributes))


def _check(text: str, key: str) -> Markup:
    return tag("label", tag("input", type="checkbox", id=key, autocomplete="off"), " ", text)


def _row(*children: Any, **attributes: Any) -> Markup:
    return tag("div", *children, class_="row", **attributes)


def _card(key: str, title: str, *children: Any, beside: Any = None) -> Markup:
    heading = _row(tag("h2", title, id=f"{key}-title"), beside)
    return tag("section", heading, *children, id=key, class_="card", aria_labelledby=f"{key}-title")


def _output(part: str) -> Markup:
    return tag("div", id=f"{part}-output", class_="output")


def _downloads(part: str, suffixes: Sequence[str], what: str, figure: str = "", lead: str = "Download") -> Markup:
    """`figure` is what the figure is of, if not of the part."""

    def button(suffix: str) -> Markup:
        kind, of = suffix[1:].upper(), figure if figure and suffix in _FIGURES else part
        return _button(kind, data_of=of, data_suffix=suffix, aria_label=f"Download {what} as {kind}")

    command = tag(
        "div", tag("pre", tabindex=0), note(), _row(_button("Copy", name="copy"), _button("Download", name="save"))
    )
    details = tag("details", tag("summary", "Command"), command, id=f"{part}-command")
    return tag("div", tag("span", lead), map(button, suffixes), details, class_="row downloads", id=f"{part}-files")


def _field(field: Field) -> Markup:
    if field.choices:
        control = tag("select", (tag("option", x) for x in ("", *field.choices)), name=field.name)
    else:
        kind = "checkbox" if field.switch else "text"
        control = tag("input", type=kind, name=field.name, placeholder=field.example or None, spellcheck="false")
    return tag("label", tag("code", field.flag), control, title=field.help)


def _charts(*tools: Markup) -> Markup:
    return joined(
        tag("div", id="legend", class_="row", role="group", aria_label="Curves to show"),
        tag("div", id="charts"),
        _output("run"),
        _row(_button("Pin this scenario", id="pin"), _check("log scale", "log"), tools),
    )


def live_page(title: str, start: Mapping[str, Any], fields: Sequence[Field]) -> Markup:
    text = tag("textarea", id="text", wrap="off", spellcheck="false", autocapitalize="off", autocomplete="off",
               aria_labelledby="model-title", aria_describedby="model-output")  # fmt: skip
    editor = tag(
        "div", tag("div", tag("div", id="fault-line"), tag("pre", id="lines", aria_hidden="true"), text), id="editor"
    )
    random = (
        _box("runs", "runs", size=4),
        _box("seed", "seed", size=4),
        _box("leap", "leap", size=4, placeholder="exact"),
    )
    reading = tag(
        "div", map(_field, fields), note("Put ; between the values of an option that is repeated."), id="reading"
    )
    upload = tag("input", type="file", id="upload", hidden="")
    data = _row(
        _button("Lay data over the run…", id="choose"),
        upload,
        tag("span", id="data-name"),
        _button("Remove", id="no-data"),
    )
    expected = _downloads("expected", [".csv"], "the expected values", lead="At the data's rows:")
    table = (*_FIGURES, ".csv")
    controls = (
        _card("parameters", "Parameters", tag("div", id="sliders"), beside=_button("Reset all", id="reset")),
        _card(
            "model",
            "Model",
            editor,
            tag("div", id="model-output", role="status"),
            beside=(
                _button("Undo all edits", id="revert"),
                _button("Download", id="save-model", aria_label="Download the model"),
            ),
        ),
    )
    runs = (
        _card(
            "run",
            "Trajectories",
            _charts(_check("random runs", "random")),
            _output("horizon"),
            tag(
                "div",
                _row(random),
                _output("random"),
                tag("p", _EXACT, id="leap-note", class_="note"),
                _downloads("random", [".csv"], "the random runs", lead="The random runs:"),
                id="random-part",
            ),
            tag("div", id="pins", class_="wide"),
            tag(
                "div", data, _output("data"), tag("details", tag("summary", "How the file is read"), reading, id="how")
            ),
            tag("div", _output("expected"), expected, id="expected-part"),
            _downloads("run", table, "the trajectories", figure="chart"),
            beside=_box("until", "until", size=9, placeholder="it settles"),
        ),
        _card("r0", "R0", _output("r0"), _downloads("r0", [".csv"], "the elasticities of R0")),
        _card(
            "stays",
            "How long people stay",
            _output("stays"),
            _downloads("stays", table, "the stays"),
            beside=tag("label", "in ", tag("select", id="compartment")),
        ),
    )
    long_run = (
        _card("equilibria", "Equilibria", _output("equilibria"), _downloads("equilibria", [".csv"], "the equilibria")),
        _card(
            "diagram",
            "Bifurcations",
            _output("diagram"),
            tag("p", id="cycles-note", class_="note"),
            _downloads("diagram", table, "the diagram"),
            beside=tag("label", "as ", tag("select", id="across"), " varies"),
        ),
        _card(
            "portrait", "Phase portrait", _output("portrait"), _downloads("portrait", _FIGURES, "the phase portrait")
        ),
    )
    header = tag("header", tag("h1", title), tag("div", id="status", role="status"))
    main = tag("main", (tag("div", x, class_="column") for x in (controls, runs, long_run)), class_="live")
    sockets = "; connect-src ws://127.0.0.1:* ws://localhost:*"
    return _page(
        title,
        start,
        ("connection", "editor", "panels", "data", "state", "parts", "view", "live"),
        header,
        main,
        allowed=sockets,
    )


def offline_document(title: str, content: Mapping[str, Any], remarks: Markup, text: str, file: str) -> Markup:
    told = note("Each place on a slider is a run that was computed beforehand. Nothing is interpolated.")
    sliders = _card("parameters", "Parameters", tag("div", id="sliders"), told)
    files = _downloads("run", [".csv"], "the trajectories")
    run = _card("run", "Trajectories", _charts(), tag("div", id="pins", class_="wide"), remarks, files)
    main = tag("main", sliders, run, source_section(text, file), class_="offline")
    return _page(title, content, ("offline",), tag("header", tag("h1", title)), main)
