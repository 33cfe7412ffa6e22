"""A bifurcation diagram, in words and as a paper would print it."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

from sojourn.longrun.bifurcations.result import Bifurcation, Bifurcations, Regime, present
from sojourn.show.curves import kind_name
from sojourn.show.text import counted, dated, instant, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sojourn.longrun.cycles.diagram import Stretch

MOST_CYCLES, NARROW = 20, 0.01  # ranges and points that are all printed; of the range, past that many
_WORDS = ("no", "one", "two", "three", "four", "five", "six")
_OF_CYCLES = {kind: f"{kind} of cycles" for kind in ("fold", "branch", "transcritical")}
_OF_CYCLES |= {"doubling": "period doubling", "homoclinic": "homoclinic orbit"}


def shown(result: Bifurcations) -> tuple[str, list[str]]:
    """What stands for a state: the infected people, or else the first variable."""
    system = result._system
    infected = [key for key in system.infected_compartments if key not in result._links]
    keys = infected or [system.compartments[0]]
    return " + ".join(keys) if len(keys) <= 3 else "all infected", keys


def strain_names(result: Bifurcations) -> dict[tuple[str, ...], str]:
    """A name for each set of infected on the endemic branches. There are none if all are always present."""
    system = result._system
    found = {present(system, x, len(x[result._label("kind")]) // 2) for x in result.branches} - {()}
    if len(result._ranges) == 2 or found <= {system.infected_compartments}:
        return {}
    names, everywhere = {}, set.intersection(*map(set, found))
    for keys in sorted(found, key=lambda keys: (len(keys), keys)):
        shown = [key for key in keys if key not in result._links]
        if len(shown) > 4:
            shown = [key for key in shown if key not in everywhere] or shown
        listed = ", ".join(shown if len(shown) <= 4 else [*shown[:2], "…", shown[-1]])
        names[keys] = f"endemic with {listed}" + " only" * (keys != system.infected_compartments)
    return names


def regime_text(result: Bifurcations, regime: Regime) -> str:
    count, key, strains = len(regime.stable), next(iter(result._ranges)), strain_names(result)
    states = f"{_WORDS[count] if count < len(_WORDS) else count} stable {'equilibria' if count > 1 else 'equilibrium'}"
    if not count and any(
        notice.code in ("W612", "W614", "W620") or "continuum" in notice.message for notice in result.warnings
    ):
        states = "the search, which was incomplete, found no stable equilibrium"
    kinds = Counter(strains.get(keys, kind) for kind, keys in zip(regime.stable, regime.present, strict=True) if kind)
    detail = " and ".join(kind if n == 1 else f"{n} {kind}" for kind, n in kinds.items())
    calendar = result._system.model.calendar if result._dated else None
    low, high = instant(regime.low, calendar), instant(regime.high, calendar)
    return f"{states} for {key} between {low} and {high}" + f": {detail}" * bool(detail)


def _remark(point: Bifurcation, unit: str) -> str:
    period = point.period and f"period {number(point.period)} {unit}"
    form = [f"{key} = {number(x, 4)}" for key, x in (point.normal_form or {}).items() if x is not None]
    return ", ".join(filter(None, [point.direction, period or None, *form]))


def cycle_kind(kind: str) -> str:
    return _OF_CYCLES.get(kind, kind)


def _lasting(result: Bifurcations, period: float) -> str:
    unit = result._system.model.time_unit
    return f"{number(period)} {unit[:-1] if number(period) == '1' else unit}"


def period_text(result: Bifurcations, stretch: Stretch) -> str:
    """Of a forced orbit."""
    assert result._cycles
    periods, orbit = {number(x.period) for x in stretch.rows}, stretch.middle.orbit
    text = f"period {_lasting(result, stretch.middle.period)}"
    if len(periods) > 1 and orbit:
        text = "period of the forcing" if orbit.multiple == 1 else f"{orbit.multiple} periods of the forcing"
    if result._cycles.is_healthy(stretch.middle):
        return "disease-free" if stretch.is_constant else f"disease-free, {text}"
    return "constant" if stretch.is_constant else text


def sentences(result: Bifurcations) -> list[str]:
    """Where which equilibria and cycles are stable."""
    found, cycles, key = [regime_text(result, x) for x in result.regimes], result._cycles, next(iter(result._ranges))
    if cycles is None:
        return found
    stable = sorted((x for x in cycles.stretches if x.stable), key=lambda x: (x.range.low, x.range.high))
    least = NARROW * (cycles.ends[1] - cycles.ends[0]) * (len(stable) > MOST_CYCLES)
    for x in (x for x in stable if x.range.high - x.range.low >= least):
        periods = sorted(row.period for row in x.rows)
        longest = "without bound" if periods[-1] == math.inf else f"to {number(periods[-1], 4)}"
        detail = f"period from {number(periods[0], 4)} {result._system.model.time_unit} {longest}"
        detail = (
            f"period {_lasting(result, periods[0])}" if math.isclose(periods[0], periods[-1], rel_tol=1e-6) else detail
        )
        detail = period_text(result, x) if cycles.propagator.forced.period else detail
        what = "state" if x.is_constant else "cycle"
        found.append(f"a stable {what} for {key} between {number(x.range.low)} and {number(x.range.high)}: {detail}")
    if narrow := sum(x.range.high - x.range.low < least for x in stable):
        found.append(f"{counted(narrow, 'more range')} with a stable cycle, each under {NARROW:.0%} of the whole")
    worth_saying = cycles.families or not all(x.stable for x in result.regimes) or not result.regimes
    return [*dict.fromkeys(found)] + ["the search found no stable cycle"] * bool(worth_saying and not stable)


def cycle_points(result: Bifurcations) -> dict[str, list[Any]]:
    shortest = sorted(result.cycle_points, key=lambda x: x.period or 0)[:MOST_CYCLES]
    (key,), found = result._ranges, [x for x in result.cycle_points if x in shortest]
    columns: dict[str, list[Any]] = {result._label("point"): [cycle_kind(x.kind) for x in found]}
    periods = [f"period {_lasting(result, x.period)}" if x.period else "" for x in found]
    return columns | {key: [x.at[key] for x in found], "": periods}


def describe(result: Bifurcations) -> str:
    lines = sentences(result)
    if len(result._ranges) == 2:
        kinds = Counter(branch[result._label("kind")][0] for branch in result.branches)
        curves = ", ".join(counted(n, f"{kind_name(kind)} curve") for kind, n in kinds.items()) or "No curve"
        lines.append(f"{curves} in the plane of {' and '.join(result._ranges)}.")
    tables = [table(points(result), rows=None)] if result.points else []
    tables += [table(cycle_points(result), rows=None)] if result.cycle_points else []
    if (count := len(result.cycle_points)) > MOST_CYCLES:
        tables[-1] += f"\n(those with the shortest periods, of {count}; --json has all)"
    return "\n\n".join(["\n".join(lines), *(tables or ["No special point lies in this range."])])


def points(result: Bifurcations) -> dict[str, list[Any]]:
    heading, keys = shown(result)
    columns: dict[str, list[Any]] = {result._label("point"): [kind_name(x.kind) for x in result.points]}
    columns |= {key: [x.at[key] for x in result.points] for key in result._ranges}
    columns[heading] = [sum(x.state[key] for key in keys) for x in result.points]
    columns[""] = [_remark(x, result._system.model.time_unit) for x in result.points]
    return dict(dated(columns, result._system.model.calendar, result._dated))


def draw(result: Bifurcations, ax: Axes | None = None) -> Figure:
    from sojourn.show.branches import draw_branches
    from sojourn.show.plane import draw_plane

    return (draw_plane if len(result._ranges) == 2 else draw_branches)(result, ax)
