"""What each panel of the live page asks of a verb, and how it shows the result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sojourn.analysis.cohort import Cohorts
from sojourn.analysis.simulate import Simulation
from sojourn.analysis.solve import Solution
from sojourn.api.calls import Call
from sojourn.api.explore.curves import packed, run_call, shown_names, takes_dates
from sojourn.api.explore.scene import Scene
from sojourn.api.options import reading
from sojourn.api.report import choices
from sojourn.api.report.draft import inapplicable
from sojourn.longrun.bifurcations.result import Bifurcations
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.longrun.r0.result import R0
from sojourn.model.errors import InputError
from sojourn.show import r0 as r0_words
from sojourn.show import simulate as simulation_words
from sojourn.show import strata
from sojourn.show.page import figures, results
from sojourn.show.page.markup import facts, joined, note, tag
from sojourn.show.text import counted, instant, number

Reply = dict[str, Any]

RANDOM_ROWS, DRAWN_RUNS = 300, 8
FEWEST_PEOPLE = 10  # compartments that add up to fewer hold shares


class Panel(NamedTuple):
    ask: Callable[[Scene], tuple[Any, Call]]
    show: Callable[[Any, Scene], Reply]


def _asking(call_of: Callable[[Scene], Call]) -> Callable[[Scene], tuple[Any, Call]]:
    return lambda scene: ((call := call_of(scene)).on(scene.model), call)


def _dates(scene: Scene) -> dict[str, str]:
    return {"add": "date"} if takes_dates(scene.model._form) else {}


def _run_call(scene: Scene) -> Call:
    call = run_call(scene.model._form, scene.rows())
    return Call(call.verb, {**call.options, **_dates(scene)})


def _run(result: Solution, scene: Scene) -> Reply:
    core = result._model
    table = strata.totals(core, result._table)
    of = {key: instant(x, core.calendar, 4) if key in result._instants else number(x) for key, x in result.of.items()}
    return {
        "t": packed(table["t"]),
        "curves": {key: packed(table[key]) for key in shown_names(core)},
        "of": of,
        "html": scene.warnings(result.warnings, said=scene.written),
    }


def _random_call(scene: Scene) -> Call:
    asked, table = scene.asked, Call("solve", {"at": [0]}).on(scene.model)._table
    start = np.array([table[key][0] for key in scene.model.compartments])
    options: dict[str, Any] = {**scene.rows(RANDOM_ROWS), **_dates(scene)}
    options |= {"runs": reading.count(asked["runs"], "--runs"), "seed": reading.count(asked["seed"], "--seed", 0)}
    options |= {"leap": reading.number(asked["leap"], "--leap")} if asked["leap"].strip() else {}
    options |= {"round": True} if (start % 1).any() and start.sum() >= FEWEST_PEOPLE else {}
    return Call("simulate", options)


def _random(result: Simulation, scene: Scene) -> Reply:
    core, curves = result._question.model, {}
    kept = strata.totals(core, simulation_words.kept_runs(result))
    for key in shown_names(scene.model._form):
        band = np.quantile(kept[key], simulation_words.BAND, axis=0)
        curves[key] = {"band": [*map(packed, band)], "runs": [*map(packed, kept[key][:DRAWN_RUNS])]}
    count, solid = len(result._sample.tables), "pair equations" if core.network else "deterministic run"
    told = f"Shaded: the middle 95% of {counted(count, 'run')}. Thin: the first {min(count, DRAWN_RUNS)}."
    html = joined(note(f"{told} Thick: the {solid}."), scene.warnings(result.warnings))
    return {"t": packed(result._question.rows.times), "curves": curves, "html": html}


def _r0(result: R0, scene: Scene) -> Reply:
    more = tag("details", tag("summary", "Growth rate, generation time"), facts(r0_words.facts(result)))
    remark = None if result.at is None else note(results.AT_THE_START)
    value = number(result.r0) + " at the start" * (result.at is not None)
    return {"value": value, "html": joined(results.r0_line(result), remark, scene.warnings(result.warnings), more)}


def _equilibria(result: Equilibria, scene: Scene) -> Reply:
    return {"html": joined(results.equilibrium_list(result), scene.warnings(result.warnings))}


def _portrait(result: Equilibria, scene: Scene) -> Reply:
    if result._symbolic or not result.equilibria:
        raise inapplicable("there is no equilibrium in numbers to draw the flow around")
    return figures.placed(result, scene.size, "The phase portrait")


def _stays_call(scene: Scene) -> Call:
    core = scene.model._core
    left, of = choices.compartments_left(core), choices.peak_summaries(core)
    if (key := scene.asked.get("compartment")) not in left:  # the infectious stage mostly comes after the latent
        wanted = choices.stays_of_interest(core)
        key = wanted[len(strata.bare(tuple(wanted))) - 1]
    peak = Call("solve", {"until": scene.until, "of": of}).on(scene.model).of[of[1]] if of else None
    return choices.cohort_call(str(key), peak, scene.until)


def _stays(result: Cohorts, scene: Scene) -> Reply:
    picture, where = figures.placed(result, scene.size, f"The share still in {result.compartment}"), result.compartment
    said = note(f"Time in {where}, in {result._model.time_unit}, by the time of entry.")
    html = joined(picture["html"], said, results.cohort_table(result), scene.warnings(result.warnings))
    return picture | {"html": html, "compartment": where, "choices": choices.compartments_left(result._model)}


def _diagram(scene: Scene) -> tuple[Bifurcations, Call]:
    key, ends = scene.asked["across"], tuple(map(float, scene.asked["range"]))
    call = Call("bifurcations", {"vary": {key: ends}, **({} if scene.asked["cycles"] else {"cycles": False})})
    try:
        return call.on(scene.model), call
    except InputError as error:
        if error.code == "E603":
            raise inapplicable(f"the equilibria do not depend on `{key}`. Choose another parameter") from None
        raise


def _branches(result: Bifurcations, scene: Scene) -> Reply:
    drawn = result.branches or result.cycle_branches
    picture = (
        figures.placed(result, scene.size, f"The long run against {scene.asked['across']}") if drawn else {"html": ""}
    )
    return picture | {
        "html": joined(picture["html"], scene.warnings(result.warnings), results.regimes_and_points(result))
    }


_EQUILIBRIA = _asking(lambda scene: choices.equilibria_call(scene.model._form))
PANELS = {
    "run": Panel(_asking(_run_call), _run),
    "random": Panel(_asking(_random_call), _random),
    "r0": Panel(lambda scene: choices.r0_of(scene.model), _r0),
    "equilibria": Panel(_EQUILIBRIA, _equilibria),
    "portrait": Panel(_EQUILIBRIA, _portrait),
    "stays": Panel(_asking(_stays_call), _stays),
    "diagram": Panel(_diagram, _branches),
}


def panel_reply(scene: Scene) -> Reply:
    panel = PANELS[scene.asked["part"]]
    result, call = panel.ask(scene)
    return panel.show(result, scene) | scene.command(call)
