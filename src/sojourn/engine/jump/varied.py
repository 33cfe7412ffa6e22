"""Runs that each start from their own values, on one compilation.

Most values only fill slots, which a run does as it starts. Those that shape a Plan, such as the time of a pulse, give
a Plan to each stretch of runs that share them.
"""

import itertools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.functions import compile_function
from sojourn.engine.jump.counts import require_whole, rounded_at_random, tidied
from sojourn.engine.jump.plan import Own, Plan, Planner, run_in_words
from sojourn.model.errors import InputError
from sojourn.model.expr import names_in

Array = NDArray[np.float64]

MOST_VALUES = 50_000_000  # over all runs
_PLANNING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Varied:
    """`own` covers all runs. A new Plan begins at each run in `cuts`."""

    planner: Planner
    values: Array  # run by input
    own: Own
    cuts: NDArray[np.intp]
    first: Plan
    idle: tuple[str, ...]  # the inputs that nothing depends on

    def plans(self, first: int, count: int) -> Iterator[tuple[Plan, int, int]]:
        """Each Plan for these runs, with its first run and their number."""
        inside = self.cuts[slice(*np.searchsorted(self.cuts, [first + 1, first + count]))].tolist()
        for start, end in itertools.pairwise([first, *inside, first + count]):
            own = self.own._replace(values=self.own.values[start:end], first=start)
            if not len(self.cuts):
                yield replace(self.first, own=own), start, end - start
                continue
            with _PLANNING:
                made = self.planner.plan(self.values[start].tolist(), own)
            yield made, start, end - start


def require_room(runs: int, each: int) -> None:
    if runs * each > MOST_VALUES:
        cause = f"{runs:,} runs with {each:,} values of their own are more than the limit of {MOST_VALUES:,} in all"
        raise InputError("E353", cause, "Ask for fewer runs.")


def varied(planner: Planner, values: Array, *, rounded: bool = False, each: int = 0) -> Varied:
    """`values` has a row for each run, and a column for each of the planner's inputs.

    Initial values may be `rounded` at random. If the runs follow a table, `each` of its rows has that many.
    """
    model, constants = planner.model, planner.constants
    inputs = {*constants.inputs}
    formulas = {key: constants.formula(x) for key, x in planner.starts.items()}
    moving = [key for key, x in formulas.items() if names_in(x) & inputs]
    places = {key: k for k, key in enumerate(model.names)}
    counted = rounded or any(key in places for key in moving)
    require_room(len(values), len(moving) + counted * len(places))
    columns = {}
    if moving:
        found = compile_function([formulas[key] for key in moving], constants.inputs)(values)
        columns = dict(zip(moving, found.T, strict=True))

    def place(run: int) -> str:
        return f" in {run_in_words(run, each)}" if moving else ""

    for key in (key for key in moving if key not in places):
        for run in np.flatnonzero(np.isnan(columns[key]))[:1].tolist():
            remedy = "Look for a division by zero, or a root or logarithm of a negative number."
            raise InputError("E211", f"the parameter `{key}` is not a number{place(run)}", remedy)
    if counted:
        counts = np.empty((len(values), len(places)))
        for key, k in places.items():
            counts[:, k] = columns.pop(key) if key in columns else constants(planner.starts[key])
        counts = tidied(model, counts, planner.process.weighed, place)
        require_whole(model, counts, place, rounded)
        counts = planner.filled(rounded_at_random(model, counts, planner.seed) if rounded else counts)
        columns |= dict(zip(model.names, counts.T, strict=True))
    own = Own(tuple(columns), np.column_stack([*columns.values(), np.empty((len(values), 0))]), 0, each)
    first = planner.plan(values[0].tolist(), own)
    shaping = names_in(*map(constants.formula, planner.shaping))
    shapers = [x for key, x in zip(constants.inputs, values.T, strict=True) if key in shaping]
    shapers += [columns[key] for key in places if model.network and counted]
    changed = np.zeros(len(values) - 1, bool)
    for column in shapers:
        changed |= column[1:] != column[:-1]
    used = shaping | names_in(*formulas.values())
    idle = tuple(key for key in constants.inputs if key not in used)
    return Varied(planner, values, own, np.flatnonzero(changed) + 1, first, idle)
