"""The best point of a fit so far, for whoever stops it or reads its log."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.space import Space
from sojourn.io.progress import reporting
from sojourn.io.shell import command_line


class Standing:
    """Only the points that are offered while `stage` is the search count: later ones fit other data or models."""

    SEARCH = "searching"

    def __init__(self, names: Sequence[str]) -> None:
        self.stage, self.names = Standing.SEARCH, names
        self.best: tuple[float, Space, Array] | None = None

    def __str__(self) -> str:
        if self.best is None:
            return f"{self.stage}; no point with a likelihood yet"
        height, space, point = self.best
        values = dict(zip(space.names, space.values(point).tolist(), strict=True))
        flags = command_line(word for key in self.names for word in ("--set", f"{key}={values[key]:.8g}"))
        if space.size > len(self.names):
            best = f"the penalised log-likelihood {height:.8g}, with a curve that is not shown"
        else:
            best = f"the log-likelihood {height:.8g}"
        return f"{self.stage}; the best point so far has {best}: {flags}".removesuffix(": ")


_CURRENT: ContextVar[Standing | None] = ContextVar("standing", default=None)


@contextmanager
def followed(names: Sequence[str]) -> Iterator[Standing]:
    token = _CURRENT.set(standing := Standing(names))
    try:
        with reporting(standing):
            yield standing
    finally:
        _CURRENT.reset(token)


def offer(space: Space, points: Array, heights: Array) -> None:
    if (standing := _CURRENT.get()) and standing.stage == Standing.SEARCH and len(heights):
        k = np.argmax(heights)
        if heights[k] > (standing.best[0] if standing.best else -math.inf):
            standing.best = float(heights[k]), space, points[k].copy()


def forget() -> None:
    """What was offered so far maximised something else."""
    if standing := _CURRENT.get():
        standing.best = None
