"""R0, for a person."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sojourn.longrun.r0.result import R0
from sojourn.model.errors import InputError
from sojourn.show import strata
from sojourn.show.text import instant, number, pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sojourn.longrun.paper import Section
    from sojourn.longrun.r0.written import Writer

LONGEST_FORMULA = 400
ONE_LINE = 100  # characters
DENSITY_HEIGHT = 3.2  # inches
FEWEST_ROWS = 6  # of bars in that height, so that one does not fill it


def _some(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f", … ({len(items):,} in all)" if len(items) > most else "")


def _ranked(result: R0) -> list[tuple[str, float]]:
    return sorted(((key, x) for key, x in (result.elasticities or {}).items() if x), key=lambda item: -abs(item[1]))


def _equal(*sides: str | None) -> str:
    return " = ".join(dict.fromkeys(side for side in sides if side and len(side) <= LONGEST_FORMULA))


def _bifurcation(result: R0) -> str:
    found = result._workings.crossing
    if not found.direction:
        return f"no direction: {found.reason}"
    return f"{found.direction}, with the coefficients a = {number(found.a)} and b = {number(found.b)}"


def _writer(result: R0) -> Writer:
    from sojourn.longrun.r0.written import Writer

    return Writer(result._workings)


def headline(result: R0) -> Sequence[Section]:
    """A formula too long for one line, set out in parts."""
    return _writer(result).headline() if len(result.formula or "") > ONE_LINE else ()


def condition(result: R0) -> Sequence[Section]:
    """For a backward bifurcation, where a threshold was asked for."""
    return _writer(result).backward() if result.threshold else ()


def workings(result: R0) -> Sequence[Section]:
    return _writer(result).workings()


def as_latex(result: R0) -> str:
    from sojourn.show import sections

    return sections.as_latex(_writer(result).all(), result._model)


def _as_text(found: Sequence[Section]) -> list[str]:
    if not found:
        return []
    from sojourn.show import sections

    return [sections.as_text(found)]


def facts(result: R0) -> dict[str, str]:
    facts, unit = {}, result._model.time_unit
    if result.at is not None:
        facts["rates held at"] = f"t = {instant(result.at, result._model.calendar)}"
    if result.period is not None:
        facts["period"] = f"{number(result.period)} {unit[:-1] if result.period == 1 else unit}"
    if result.at_start is not None and (result.r0 is None or not math.isclose(result.at_start, result.r0)):
        facts["at the start"] = f"{number(result.at_start)}, before the population settles"
    if (rate := result.growth_rate) is not None:
        facts["growth rate"] = f"{number(rate)} per {unit[:-1]}"
        if rate and math.isfinite(rate):
            facts["growth rate"] += (
                f": {'doubles' if rate > 0 else 'halves'} in {number(math.log(2) / abs(rate), 4)} {unit}"
            )
    if time := result.generation_time:
        facts["generation time"] = f"{number(time.mean)} {unit}" + (
            "" if time.sd is None else f", sd {number(time.sd)}"
        )
    if (found := result.threshold) and (found.value is not None or found.formula):
        facts["threshold"] = _equal(
            found.parameter, found.formula, None if found.value is None else number(found.value)
        )
        facts["threshold"] += f"; infection spreads {found.spreads} it" if found.spreads else ""
    if result.threshold and result.threshold.value is not None:
        facts["bifurcation"] = _bifurcation(result)
    state = [f"{key} = {number(x)}" for key, x in strata.summed(result._model, result.disease_free or {}).items()]
    lists = {
        "disease-free" + ", in all" * strata.is_summed(result._model): state,
        "new infections": result.new_infections,
        "transitions": result.transitions,
    }
    return facts | {key: _some(items) for key, items in lists.items() if items}


def describe(result: R0) -> str:
    if result._in_latex:
        return as_latex(result)
    value = None if result.r0 is None else number(result.r0)
    first = _equal("R0", result.formula, value) if value or result.formula else "There is no R0."
    lines = [*(_as_text(headline(result)) or [first]), "", pairs(facts(result))]
    lines += [line for text in _as_text(condition(result)) for line in ("", text)]
    if ranked := _ranked(result):
        lines += ["", "A rise of 1% in a parameter changes R0 by (%):"]
        lines.append(pairs({key: f"{x:+.4g}" for key, x in ranked[:12]}, indent="  "))
        lines += [f"  … ({len(ranked):,} in all)"] * (len(ranked) > 12)
    return "\n".join(lines)


def draw(result: R0, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    ranked = _ranked(result)[:25][::-1]
    if not (ranked or result.generation_time):
        cause = "R0 has no elasticities and no generation time here, so there is nothing to draw"
        raise InputError("E391", cause, "Leave out --plot.")
    height = 1.2 + 0.3 * len(ranked)
    if ax is None and ranked and result.generation_time:
        figure, ax = style.axes(None, (10, max(height, DENSITY_HEIGHT)))
        grid = figure.add_gridspec(1, 2)
        ax.set_subplotspec(grid[0])
        _draw_density(result, style.axes(figure.add_subplot(grid[1]))[1])
    else:
        figure, ax = style.axes(ax, (5.5, height if ranked else DENSITY_HEIGHT))
    if not ranked:
        _draw_density(result, ax)
        return figure
    colours = [style.VERMILION if x > 0 else style.BLUE for _, x in ranked]
    ax.barh([style.symbol(key) for key, _ in ranked], [x for _, x in ranked], color=colours, height=0.6)
    if len(ranked) < FEWEST_ROWS and result.generation_time:
        ax.set_ylim((len(ranked) - 1 - FEWEST_ROWS) / 2, (len(ranked) - 1 + FEWEST_ROWS) / 2)
    ax.axvline(0, color=style.BLACK, linewidth=0.8)
    ax.set_xlabel(f"elasticity of $R_0$ = {number(result.r0, 4)}")
    return figure


def _draw_density(result: R0, ax: Axes) -> None:
    from sojourn.longrun.r0.choice import generation_density
    from sojourn.show import style

    assert result.generation_time
    (ages, density), mean = generation_density(result), result.generation_time.mean
    ax.fill_between(ages, density, color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(ages, density, color=style.BLUE)
    ax.axvline(mean, color=style.BLACK, linewidth=0.8, linestyle="--", label=f"mean {number(mean, 4)}")
    ax.set(xlabel=f"generation time ({result._model.time_unit})", ylabel="density", xlim=(0, ages[-1]), ylim=(0, None))
    ax.legend(frameon=False)
