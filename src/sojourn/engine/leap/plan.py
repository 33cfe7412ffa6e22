"""Whole runs by leaps, as data that can be sent to another process."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump.counts import require_whole, rounded_at_random, tidied
from sojourn.engine.jump.plan import run_in_words
from sojourn.engine.jump.random import key_of
from sojourn.engine.jump.varied import require_room
from sojourn.engine.leap import loop
from sojourn.engine.leap.blocks import Leaper, kernels
from sojourn.engine.leap.constants import Array
from sojourn.engine.leap.schedule import Schedule
from sojourn.engine.leap.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Leaps:
    """`values` has the inputs and then the counts, in a row for each run or one for all.

    If the runs follow a table, `each` of its rows has that many. Each step is taken in `parts`. With `means`, no draw
    is random.
    """

    leaper: Leaper
    values: Array
    key: int
    each: int
    reaches: dict[str, float]
    parts: int = 1
    means: bool = False

    @property
    def table_size(self) -> int:
        return self.leaper.shape[0] * self.leaper.shape[1]

    @property
    def lanes(self) -> int:
        return self._first[1].run.size

    @property
    def longest_step(self) -> float:
        return float(np.diff(self._first[0].times).max(initial=0))

    @property
    def scheme(self) -> Scheme:
        return self._first[1]

    @cached_property
    def _first(self) -> tuple[Schedule, Scheme]:
        return self._made(0)

    @cached_property
    def _cuts(self) -> NDArray[np.intp]:
        """The runs whose stops differ from those of the run before."""
        scheduler = self.leaper.scheduler
        shaping = [k for k, key in enumerate(self.leaper.inputs) if key in scheduler.timing | scheduler.switching]
        return np.flatnonzero(np.diff(self.values[:, shaping], axis=0).any(axis=1)) + 1

    def _made(self, run: int) -> tuple[Schedule, Scheme]:
        leaper = self.leaper
        schedule = leaper.scheduler.schedule(self.values[run : run + 1, : len(leaper.inputs)], self.parts)
        return schedule, leaper.scheme(bool(leaper.inputs), leaper.classes(schedule, self.reaches))

    def sample(self, runs: int, count: int, *, parts: int, means: bool) -> "Leaps":
        """That many of the runs, evenly spread, with other random numbers."""
        chosen = ((np.arange(count) + 0.5) * runs / count).astype(int) if len(self.values) > 1 else [0]
        return replace(self, values=self.values[chosen], key=key_of(self.key), each=0, parts=parts, means=means)

    def whole_runs(self, first: int, count: int, stop: NDArray[np.int64] | None) -> tuple[Array, Array, int]:
        """Their tables, summaries and number of events."""
        leaper, cuts, stop = self.leaper, self._cuts, np.zeros(1, np.int64) if stop is None else stop
        tables, answers = np.empty((count, *leaper.shape)), np.empty((count, len(self.scheme.summaries)))
        inside = cuts[slice(*np.searchsorted(cuts, [first + 1, first + count]))].tolist()
        for start, end in itertools.pairwise([first, *inside, first + count]):
            schedule, made = self._made(start) if len(cuts) else self._first
            block, own = leaper.block(made, schedule, stop, self.means), slice(start - first, end - first)
            values = self.values[start:end] if len(self.values) > 1 else self.values
            run = kernels().function(loop.whole_runs)
            run(
                block, values, len(values) - 1, self.key, start, end - start, tables[own], leaper.shape[0], answers[own]
            )
            if block.fault:
                raise leaper.failure(made, block, self.each)
        return tables, answers[:, :-1], int(answers[:, -1].sum())


def leaps_of(leaper: Leaper, values: Array, seed: int, *, rounded: bool, each: int) -> Leaps:
    """`values` has the inputs of each run. Initial values may be `rounded` at random."""
    model, runs, varies = leaper.outline, len(values), bool(leaper.inputs)

    def place(run: int) -> str:
        return f" in {run_in_words(run, each)}" * varies

    require_room(runs if varies or rounded else 1, len(model.names))
    values = values if varies or rounded else values[:1]
    counts = tidied(model, leaper.initial_values(values), (), place)
    require_whole(model, counts, place, rounded)
    counts = rounded_at_random(model, counts, seed) if rounded else counts
    found = Leaps(leaper, np.hstack([values, counts]), key_of(seed), each, leaper.scheduler.reaches(values))
    assert found.lanes  # what is refused is so before any thread starts
    return found
