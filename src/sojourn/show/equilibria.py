"""Equilibria as text or LaTeX."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.classify import Continuum, Equilibrium
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.show import sections, strata
from sojourn.show.text import counted, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_EIGENVALUES = 6


def _wrapped(items: list[str], indent: str = "   ") -> list[str]:
    lines = [indent]
    for k, item in enumerate(items):
        if len(lines[-1]) + len(item) > 116 and lines[-1] != indent:
            lines.append(indent)
        lines[-1] += item + (", " if k + 1 < len(items) else "")
    return [line.rstrip() for line in lines]


def _eigenvalues(one: Equilibrium) -> str:
    shown = [
        number(z.real, 4) + (f" ± {number(z.imag, 4)}i" if z.imag > 0 else "")
        for z in one.eigenvalues
        if z == z and z.imag >= 0
    ]
    turning = next((k for k, text in enumerate(shown) if "±" in text), 0)
    # A focus shows the pair that makes it one, however far down that lies.
    kept = sorted({*range(min(MOST_EIGENVALUES, len(shown))), *[turning] * (one.type == "focus" and bool(shown))})
    gaps = (b > a + 1 for a, b in zip(kept, [*kept[1:], len(shown)], strict=False))
    return ", ".join(shown[k] + ", …" * gap for k, gap in zip(kept, gaps, strict=True))


def _family(family: Continuum) -> Iterator[str]:
    bound = [f"{key} = {formula}" for key, formula in family.state.items() if key not in family.free]
    span = f" from {number(family.range[0])} to {number(family.range[1])}" if family.range else ""
    yield from _wrapped([*bound, f"for any {', '.join(family.free)}{span}"])
    if family.attracts is not None:
        parts = " and ".join(f"from {number(a)} to {number(b)}" for a, b in family.attracts)
        yield f"   it attracts for {family.free[0]} {parts}" if parts else "   no part of it attracts"


def _numbers(result: Equilibria) -> Iterator[str]:
    count, model = len(result.equilibria), result._system.model
    what = counted(count, "equilibrium", "equilibria") if count else "No equilibrium"
    if continua := sum(one.continuum for one in result.equilibria):
        isolated = f" and {counted(count - continua, 'isolated one')}" if count > continua else ""
        what = f"{counted(continua, 'continuum', 'continua')} of equilibria{isolated}"
    where = " within the bounds" * bool(result._within)
    yield f"{what}{where}: " + ("it is proved that there are no more." if result.complete else "there may be more.")
    for k, one in enumerate(result.equilibria, 1):
        label = " ".join(filter(None, [one.stability or "stability unknown", None if one.continuum else one.type]))
        state = [f"{key} = {number(value)}" for key, value in strata.summed(model, one.state).items()]
        yield ""
        yield f"{k}. " + ", ".join(filter(None, [one.kind, "a continuum" if one.continuum else label]))
        if one.family:
            yield from _family(one.family)
        yield from _wrapped([f"{label} at {state[0]}", *state[1:]] if one.continuum else state)
        if values := _eigenvalues(one):
            yield f"   eigenvalues {values}"
    if result.left_out:
        yield from ("", f"Left out as tallies: {', '.join(strata.shown_names(model, result.left_out))}")
    if count and strata.is_summed(model):
        yield from ("", strata.NOTE)


def as_latex(result: Equilibria) -> str:
    return sections.as_latex(result._sections, result._system.model)


def numbers(result: Equilibria) -> str:
    system = result._system
    return "" if isinstance(system, DenseSystem) and system.flows.has_unknowns else "\n".join(_numbers(result))


def describe(result: Equilibria) -> str:
    if result._in_latex:
        return as_latex(result)
    return "\n\n".join(filter(None, [numbers(result), sections.as_text(result._sections)]))


def draw(result: Equilibria, ax: Axes | None = None) -> Figure:
    from sojourn.show.states import draw_states

    return draw_states(result, ax)
