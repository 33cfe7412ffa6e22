"""The value of a parameter at which R0 is 1."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.longrun.autonomous import Autonomous, check_used
from sojourn.longrun.r0.formula import Formulas
from sojourn.longrun.r0.generation import Generation
from sojourn.longrun.tape import Array, root_between
from sojourn.model.errors import Notice
from sojourn.model.expr import Expr, name, names_in
from sojourn.model.model import Model

CONTINUOUS = 1e-7  # of its values at the ends: what a function may be at a crossing that is no jump
ZERO_EXCESS = 1e-13
UNMOVED = 1e-9  # the relative change of a state that does not follow the parameter


@dataclass(frozen=True)
class Threshold:
    """`spreads` says on which side of the value infection spreads: `above` or `below`."""

    parameter: str
    value: float | None
    formula: str | None
    spreads: str | None


def crossings(excess: Callable[[Array], Array], grid: Array, values: Array) -> list[tuple[float, bool]]:
    """Where a function with these values on a grid passes through 0, and whether it rises. A jump is no crossing."""
    found = []
    for _ in range(4):  # close in on where it has no value, as past a coverage of 1: a crossing may lie just before
        edges = np.flatnonzero(np.diff(np.isnan(values)))[:6]
        if len(more := np.linspace(grid[edges], grid[edges + 1], 14)[1:-1].ravel()):
            grid, order = np.unique(np.append(grid, more), return_index=True)
            values = np.append(values, excess(more))[order]
    for k in np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0) | (values[:-1] > 0) & (values[1:] <= 0)):
        ends = np.clip(values[k : k + 2], -1e300, 1e300).tolist()
        root = root_between(lambda x: float(excess(np.array([x]))[0]), grid[k], grid[k + 1], *ends)
        if abs(excess(np.array([root]))[0]) <= CONTINUOUS * min(max(map(abs, ends)), 1) + ZERO_EXCESS:
            found.append((float(root), ends[1] > 0))
    return found


def _at_threshold(formulas: Formulas, value: float | None) -> Expr | None:
    """R0, or the growth rate where there is none."""
    return formulas.r0(None if value is None else 1.0) if formulas.has_split else formulas.growth(0.0)


def threshold_formula(formulas: Formulas, key: str, value: float | None, whole: Expr | None = None) -> Expr | None:
    """`formulas` are those at the threshold, and `whole` is their R0 if that is known."""
    whole = whole or _at_threshold(formulas, value)
    if whole is None or key not in names_in(whole):
        return None
    return formulas.threshold(whole, float(formulas.has_split), key, value)


def threshold_of(model: Model, infected: Sequence[str], key: str, at: float | None, notices: list[Notice]) -> Threshold:
    generation = Generation(Autonomous(model, [key], generic=True, at=at), infected)
    read = [] if at is None else [*map(name, generation.uninfected.reads)]
    check_used(generation.flows, [*generation.flows.equations.values(), *generation.start, *read], "--threshold")
    level, current = float(generation.has_split), generation.flows.values[key]
    measure = generation.r0 if generation.has_split else generation.growth

    def excess(values: Array) -> Array:
        return measure(generation.rows({key: values})) - level

    def formula_at(value: float | None) -> str | None:
        point = generation.settled(generation.rows({key: current if value is None else value}))[0]
        if np.isnan(point).any():
            return None
        formulas = Formulas(generation, point)
        whole = _at_threshold(formulas, value)
        if whole is None:
            return None
        if at is not None:  # the formula holds the state at that time, which may itself follow the parameter
            other = generation.settled(generation.rows({key: 0.99 * point[generation.inputs.index(key)] or 0.01}))[0]
            if names_in(whole) & {*itertools.compress(generation.inputs, ~np.isclose(point, other, UNMOVED, 0))} - {
                key
            }:
                return None
        return formulas.text(threshold_formula(formulas, key, value, whole))

    if generation.flows.has_unknowns:
        return Threshold(key, None, formula_at(None), None)
    declared = next(p.range for p in model.parameters if p.name == key)
    value, spreads = nearest_crossing(excess, key, current, declared, generation.has_split, notices)
    return Threshold(key, value, None if value is None else formula_at(value), spreads)


def nearest_crossing(
    excess: Callable[[Array], Array],
    key: str,
    current: float,
    declared: tuple[float, float] | None,
    of_r0: bool,
    notices: list[Notice],
    *,
    coarse: bool = False,
    widest: float = math.inf,
) -> tuple[float | None, str | None]:
    """With the side of it on which infection spreads. A `coarse` search is for an `excess` that costs much."""
    declared, (decades, near, steps) = declared or (-math.inf, math.inf), (3, 0.5, 3) if coarse else (1, 0.05, 41)
    powers = np.arange(-9, -2, decades), np.arange(-2, 2, near), np.arange(2, 10, decades)
    factors = 10.0 ** np.concatenate(powers)
    sizes = (abs(current) or 1) * factors[(1 / widest <= factors) & (factors <= widest)]
    parts = [sizes, [0, 1, *np.linspace(*declared, steps)] if math.isfinite(declared[1] - declared[0]) else [0, 1]]
    grid = np.unique(np.concatenate([*parts, -sizes if current < 0 or -math.inf < declared[0] < 0 else []]))
    on_grid = excess(grid)
    found = crossings(excess, grid, on_grid)
    what = "R0 = 1" if of_r0 else "a growth rate of 0"
    if not found:
        inside = (declared[0] <= grid) & (grid <= declared[1])
        grid = grid[inside]
        cause = f"no value of `{key}` from {grid[0]:.3g} to {grid[-1]:.3g} gives {what}"
        if (blank := np.isnan(on_grid[inside][1:-1]).mean()) > 0:  # an end is often singular
            lack = f"there is no {'R0' if of_r0 else 'growth rate'} at {blank:.0%} of the values tried"
            cause = f"no threshold of `{key}` was found, though one may exist: {lack}"
        notices.append(Notice("W603", cause))
        return None, None
    value, rises = min(found, key=lambda x: abs(x[0] - current))
    if len(found) > 1:
        listed = ", ".join(f"{x:.6g}" for x, _ in found[:8])
        notices.append(Notice("W603", f"several values of `{key}` give {what}: {listed}. The nearest is given"))
    if not declared[0] <= value <= declared[1]:
        notices.append(Notice("W603", f"the threshold lies outside the range of `{key}`"))
    return value, "above" if rises else "below"
