"""The answer to each request of the live page."""

import base64
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

from sojourn.analysis.rows import Rows
from sojourn.analysis.solve import Solution
from sojourn.api.calls import Call
from sojourn.api.edge import keeping_flags
from sojourn.api.explore import overlay
from sojourn.api.explore.curves import clock, looks, packed, unpacked
from sojourn.api.explore.opening import Opening
from sojourn.api.explore.panels import PANELS, Reply, panel_reply
from sojourn.api.explore.saving import with_values
from sojourn.api.explore.scene import Scene
from sojourn.api.explore.sliders import sliders, without_slider
from sojourn.api.options.verbs import READING
from sojourn.api.report.horizon import horizon, rounded
from sojourn.io.headings import listed
from sojourn.io.text import Upload
from sojourn.io.writing import result_bytes
from sojourn.model.errors import Error, InputError, Notice, coded
from sojourn.model.model import Model as Core
from sojourn.model.paths import paths_of
from sojourn.show import strata
from sojourn.show.page import figures
from sojourn.show.page.markup import failure, joined, message, note, refusal, tag, warnings
from sojourn.show.style import figure_bytes


def _of_walks(core: Core) -> list[str]:
    names = [x.name for x in paths_of(core) if x.walks]
    return [f"{listed(names)}: a walk stays level past its known path, except in random runs."] * bool(names)


def _model(scene: Scene) -> Reply:
    model = scene.written
    core, found = model._form, sliders(model, scene.opening.spans)
    missing = without_slider(model, found)
    remarks = [f"{listed(missing)}: no slider, for too many values or an infinite one."] * bool(missing)
    remarks += ["Compartments are summed over their strata."] * strata.is_summed(core)
    remarks += _of_walks(core)
    return {
        "title": core.title,
        "sliders": found,
        "looks": looks(core),
        "clock": clock(core),
        "html": joined(warnings(core.notices), (note(message(x)) for x in remarks)),
    }


def _values(scene: Scene) -> Reply:
    """Of the parameters that follow those that were moved."""
    written = scene.written.parameters
    return {"values": {key: packed([x]) for key, x in scene.model.parameters.items() if x != written[key]}}


def _run(scene: Scene) -> Reply:
    return panel_reply(scene) | _values(scene)


def _horizon(scene: Scene) -> Reply:
    until, fault = horizon(scene.model)
    said = [Notice("W880", f"a longer run fails: {fault.cause}")] if fault else []
    last = scene.asked.get("last") or 0
    return {"until": rounded(last) if last > until else until, "html": warnings(said)}


def _reading(scene: Scene) -> dict[str, Any]:
    """The options that the page opened with hold for that file alone. Those typed on the page come on top."""
    options = {} if scene.asked.get("chosen") else dict(scene.opening.reading)
    for option in (x for x in READING if scene.asked["reading"].get(x.name)):
        given = scene.asked["reading"][option.name]
        texts = [x.strip() for x in given.split(";") if x.strip()] if option.kind.repeated else given
        options[option.name] = option.kind.check(option.kind.read(texts, option.flag), option.flag)
    return options


def _data(scene: Scene) -> Reply:
    """Of the file that was `chosen` on the page, with that `content`, or else of the one that the page opened with."""
    chosen = scene.asked.get("chosen")
    source = Upload(chosen, base64.b64decode(scene.asked["content"])) if chosen else scene.opening.data
    assert source is not None
    observed, over = overlay.read_overlay(scene.written, source, _reading(scene))
    return overlay.for_page(scene.written, observed, over) | {"html": scene.warnings(observed.notices)}


def _expected_run(scene: Scene) -> Solution:
    times, starts = (unpacked(scene.asked[key]) for key in ("t", "starts"))
    if not (kept := times <= scene.until).any():
        raise InputError("E350", "the run ends before the data begin", "Give a later --until.")
    return overlay.expected(scene.model, scene.asked["names"], Rows(float(times[kept][-1]), times[kept], starts[kept]))


def _expected(scene: Scene) -> Reply:
    result, file = _expected_run(scene), scene.asked.get("chosen") or scene.opening.data_word
    curves = {key: packed(result._table[key]) for key in scene.asked["names"]}
    command = scene.command(Call("fit", {"evaluate": True, **_reading(scene)}, (str(file),)))
    return {"t": packed(result._table["t"]), "curves": curves, "html": scene.warnings(result.warnings), **command}


def _file(scene: Scene) -> Reply:
    """`of` names a panel, or the `model`, or the `chart` as the page shows it."""
    what, suffix = scene.asked["of"], scene.asked["suffix"]
    name = f"{scene.opening.stem}-{what}{suffix}"
    if what == "model":
        name, content = scene.opening.saved_as, with_values(scene.written, scene.values).encode()
    elif what == "chart":
        content = figure_bytes(figures.of_charts(scene.model._form, scene.asked["charts"], scene.asked["log"]), suffix)
    else:
        result = _expected_run(scene) if what == "expected" else PANELS[what].ask(scene)[0]
        content = result_bytes(result, suffix) if suffix == ".csv" else figure_bytes(result.plot(), suffix)
    return {"name": name, "content": base64.b64encode(content).decode()}


_OPTIONAL = ("r0", "equilibria", "portrait", "stays", "diagram")  # nobody asked for them, and many models have none
_PARTS: dict[str, Callable[[Scene], Reply]] = dict.fromkeys(PANELS, panel_reply)
_PARTS |= {"model": _model, "run": _run, "horizon": _horizon, "data": _data, "expected": _expected, "file": _file}


def answering(opening: Opening) -> Callable[[Mapping[str, Any]], Reply]:
    """A reply that has `error` holds its message in `html`, and its `line` if it lies in the model's text."""
    parsed = functools.lru_cache(2)(opening.parsed)

    def answer(asked: Mapping[str, Any]) -> Reply:
        try:
            with keeping_flags(), opening.confined():
                return _PARTS[asked["part"]](Scene(opening, parsed, asked))
        except Exception as fault:
            if os.environ.get("SOJOURN_DEBUG") and not isinstance(fault, Error):
                raise
            error = coded(fault)
        part, span = asked["part"], error.span
        if part in _OPTIONAL and isinstance(error, InputError):
            error.remedy *= part == "equilibria" or (part != "portrait" and error.code != "E600")  # say it once
            return {"error": error.code, "html": refusal(error)}
        if span and span.file == f"{opening.stem}.epi" and part == "model":
            return {"error": error.code, "html": failure(error), "line": span.line, "column": span.column}
        place = span and span.line and f"In {os.path.basename(span.file)}, line {span.line}"
        where = place and note(place, *((": ", tag("code", span.text.strip())) if span and span.text else "."))
        return {"error": error.code, "html": joined(failure(error), where or None)}

    return answer
