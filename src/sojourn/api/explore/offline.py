"""The page with no server. Its sliders choose among runs that are made here."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import sojourn
from sojourn.analysis.explorer import Explorer
from sojourn.analysis.rows import Rows, rows_of
from sojourn.analysis.sweep import Sweep
from sojourn.api.calls import Call
from sojourn.api.explore import curves, overlay
from sojourn.api.explore.opening import Opening
from sojourn.api.explore.sliders import Span, sliders
from sojourn.api.model import Model
from sojourn.api.report.horizon import horizon, rounded
from sojourn.model.errors import Error, InputError, Notice, RunError
from sojourn.show import strata
from sojourn.show.page.explorer import offline_document
from sojourn.show.page.markup import Markup, joined, message, note, warnings
from sojourn.show.text import instant, number

MOST_SLIDERS = 3
VALUES = {1: 101, 2: 21, 3: 11}  # of a slider, by the number of sliders
FEWEST_VALUES = 3
MOST_ROWS, FEWEST_ROWS = 400, 100
MOST_NUMBERS = 1_500_000  # at 16 / 3 bytes each: a page that e-mail still carries
NUMBERS_PER_RUN = 12  # the room that its summaries take
MOST_WORK = 400_000  # runs times compartments, where the values are ours to choose
BLOCK_CELLS = 10_000_000
DIGITS = 4  # of the steps between values

Grid = dict[str, list[float]]


def _spans(model: Model, opening: Opening) -> Mapping[str, Span]:
    if len(opening.spans) > MOST_SLIDERS:
        cause = f"an offline page has up to {MOST_SLIDERS} sliders, and --vary gives {len(opening.spans)}"
        raise InputError("E353", cause, "Vary fewer, or leave out --out: the live page has one for each parameter.")
    ranged = {x["name"]: Span(x["low"], x["high"]) for x in sliders(model, {}) if x["ranged"]}
    if not (opening.spans or ranged):
        raise InputError(
            "E352", "nothing is varied, and no parameter has a range", "Give --vary, as in --vary beta=0.1:1."
        )
    return opening.spans or dict([*ranged.items()][:MOST_SLIDERS])


def _values(span: Span, count: int, own: float) -> list[float]:
    """Round ones. The model's own value takes the place of the nearest, so that the page opens on it."""
    if span.values:
        return [*span.values]
    exact = (np.geomspace if span.is_wide else np.linspace)(span.low, span.high, count)
    places = DIGITS - 1 - np.floor(np.log10(np.gradient(exact))).astype(int)
    values = [
        span.low,
        *(round(x, k) for x, k in zip(exact[1:-1].tolist(), places[1:].tolist(), strict=False)),
        span.high,
    ]
    if span.low < own < span.high:
        values[1 + int(np.argmin(abs(exact[1:-1] - own)))] = own
    return sorted({*values})


def _grid(model: Model, spans: Mapping[str, Span], width: int, fixed: int) -> tuple[Grid, int]:
    """And the most rows of a run, which has `width` numbers in each row and `fixed` others."""
    own = model.parameters
    for count in range(VALUES[len(spans)], FEWEST_VALUES - 1, -1):
        grid = {key: _values(span, count, own[key]) for key, span in spans.items()}
        runs = math.prod(map(len, grid.values()))
        rows = min((MOST_NUMBERS // runs - fixed) // width - 2, MOST_ROWS)
        if rows >= 2 * FEWEST_ROWS and runs * model._form.size <= MOST_WORK:
            break
    if rows < FEWEST_ROWS:
        cause = f"{runs:,} runs of {width} curves would make a page of over 8 MB, the limit"
        raise InputError("E353", cause, "Give --vary fewer values.")
    return grid, rows


def _until(model: Model, grid: Grid, last: float) -> float:
    """Long enough for the run that the page opens on, and for the one in the middle of the ranges."""
    found = [rounded(last)] if last else []
    for values in ({}, {key: x[len(x) // 2] for key, x in grid.items()}):
        try:
            found.append(horizon(model.set(values))[0])
        except InputError:
            continue
    return max(found)


def _sweeps(model: Model, grid: Grid, rows: int, **options: Any) -> Iterator[Sweep]:
    """In order, and in pieces if the whole table would be large."""
    *leading, last = grid
    if math.prod(map(len, grid.values())) * rows * model._form.size <= BLOCK_CELLS:
        yield sojourn.sweep(model, vary=grid, **options)
        return
    size = max(BLOCK_CELLS // (rows * model._form.size), 1)
    for values in itertools.product(*(grid[key] for key in leading)):
        for k in range(0, len(grid[last]), size):
            piece = {key: [x] for key, x in zip(leading, values, strict=True)} | {last: grid[last][k : k + size]}
            yield sojourn.sweep(model, vary=piece, **options)


class _Runs:
    """`curves` are by run, curve and row. `of` has a text for each run, and `failed` a message for some."""

    def __init__(self, model: Model, grid: Grid, call: Call, rows: int) -> None:
        core, blocks = model._form, list[Any]()
        self.of: dict[str, list[str]] = {key: [] for key in call.options["of"]}
        self.failed: dict[int, str] = {}
        self.notices: list[Notice] = []
        for sweep in _sweeps(model, grid, rows, **call.options):
            table, first = strata.totals(sweep._model, sweep._table), sum(map(len, blocks))
            blocks.append(np.stack([np.reshape(table[key], (-1, rows)) for key in curves.shown_names(core)], 1))
            for key, texts in self.of.items():
                values = table[key][::rows].tolist()
                texts += (instant(x, core.calendar, 4) if key in sweep._instants else number(x) for x in values)
            self.failed |= {first + x.row: f"This run failed: {x.message}" for x in sweep.failed}
            self.notices += sweep.warnings
        self.curves = np.concatenate(blocks)
        if np.isnan(self.curves).all():
            raise RunError("E508", f"every run failed; the first: {sweep.failed[0].message}")


def _r0(model: Model, grid: Grid) -> tuple[dict[str, list[str]], list[Notice], Markup | None]:
    """If the rates change with time, the effective reproduction number at the start."""
    ways: dict[str, dict[str, Any]] = {
        "R0": {"of": "r0()"},
        "R at the start": {"at": [0], "add": {"R(0)": "effective_r()"}},
    }
    for heading, options in ways.items():
        with suppress(Error):
            sweep = sojourn.sweep(model, vary=grid, **options)
            values = [*sweep._table.values()][-1]
            if 2 * np.isnan(values).sum() < len(values):
                own = (x for x in sweep.warnings if x.code != "W507" and x not in model._form.notices)
                notices = [Notice(x.code, f"{heading}: {x.message}") for x in own]
                return {heading: [*map(number, values.tolist())]}, notices, None
    return {}, [], note(message("There is no R0 on this page. `sojourn r0` gives it for one run, or says why not."))


def offline_page(model: Model, opening: Opening) -> Explorer:
    core, spans = model._form, _spans(model, opening)
    observed, over = (None, {}) if opening.data is None else overlay.read_overlay(model, opening.data, opening.reading)
    wanted, seen = overlay.own_curves(over), 0 if observed is None else len(observed.times)
    grid, most_rows = _grid(model, spans, len(curves.shown_names(core)), NUMBERS_PER_RUN + seen * len(wanted))
    until = opening.until or _until(model, grid, float(observed.times[-1]) if observed else 0)
    call = curves.run_call(core, curves.rows_for(core, until, most_rows))
    times = rows_of(until, call.options["step"], None).times
    runs = _Runs(model, grid, call, len(times))
    r0, notices, remark = _r0(model, grid)
    on_page = replace(opening, word=f"{opening.stem}.epi", changes={})  # its reader has none of the author's files
    every = sliders(model, spans)
    content: dict[str, Any] = {
        "sliders": [x | {"values": grid[key]} for key in grid for x in every if x["name"] == key],
        "looks": curves.looks(core),
        "clock": curves.clock(core),
        "t": curves.packed(times),
        "runs": curves.packed(runs.curves, "<f4"),
        "of": r0 | runs.of,
        "failed": runs.failed,
        "command": on_page.command(call, opening.text, {key: f"\0{k}\0" for k, key in enumerate(grid)}).split("\0"),
        "stem": opening.stem,
    }
    said = runs.notices
    if observed:
        content["data"] = overlay.for_page(model, observed, over)
        notices += observed.notices
    if observed and wanted:
        rows = Rows(float(observed.times[-1]), observed.times, observed.starts)
        expected, more = overlay.expected_over(model, wanted, rows, grid)
        content["expected"] = curves.packed(expected, "<f4")
        said = [x for x in (*said, *more) if x.code != "W507" or (x in runs.notices and x in more)]  # idle in both
    notices = [*dict.fromkeys([*said, *notices])]
    summed = note("Compartments are summed over their strata.") if strata.is_summed(core) else None
    remarks = joined(summed, remark, warnings(notices))
    html = offline_document(core.title or opening.stem, content, remarks, opening.text, f"{opening.stem}.epi")
    return Explorer(html=str(html), _varied=grid, warnings=tuple(notices))
