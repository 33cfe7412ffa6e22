"""Runs by leaps as the particles of a filter: see `engine/swarm.py`."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump.counts import with_whole_counts
from sojourn.engine.jump.memory import aligned
from sojourn.engine.leap import loop
from sojourn.engine.leap.blocks import LANES, Leaper, kernels
from sojourn.engine.leap.schedule import Schedule
from sojourn.engine.swarm import GROUP, Array, Mover, not_by_particle, require_states
from sojourn.model.errors import Error, RunError
from sojourn.model.expr import Expr
from sojourn.model.model import Model

MANY = 1500  # particles, from which wider blocks gain more than their idle lanes lose
DRIFT = 2  # times the ages that the first values need, for values that will change
LONGEST_TAIL = 0.01  # the share of stays that may then outlast the classes


class Shape(NamedTuple):
    """Where particles differ in the time of a switch, it is no stop, and comes at the nearest."""

    own: bool
    timing: tuple[float, ...]  # the inputs, with 0 for all that the stops do not follow
    reaches: tuple[tuple[str, float], ...]


class LeapParticles:
    def __init__(self, leaper: Leaper, shape: Shape, schedule: Schedule, count: int, stop: NDArray[np.int64]) -> None:
        classes, lanes = leaper.classes(schedule, dict(shape.reaches)), GROUP if count >= MANY else LANES
        self._leaper, self._scheme = leaper, leaper.scheme(shape.own, classes, lanes)
        self._block = functools.partial(leaper.block, self._scheme, schedule, stop)
        block = self._block()
        size = -(-count // block.lanes) * block.state_size
        require_states(size)
        self._states = aligned(size)

    def mover(self) -> Mover:
        block = self._block()
        block.states = self._states
        return Mover(engine=block, move=kernels().address(loop.move), reorder=kernels().address(loop.reorder))

    def failure(self, mover: Any) -> Error:
        return self._leaper.failure(self._scheme, mover.engine)


class LeapSwarm:
    def __init__(self, model: Model, inputs: Sequence[str], columns: Sequence[Expr], marks: Array, leap: float) -> None:
        self._leaper = Leaper(model, inputs, [(x, ()) for x in columns], None, leap, (marks, 0, float(marks[-1])))
        self._scheduler = scheduler = self._leaper.scheduler
        self._pulsing = np.array([key in scheduler.timing for key in inputs], bool)
        self._switching = self._pulsing | np.array([key in scheduler.switching for key in inputs], bool)
        self._schedule = functools.lru_cache(maxsize=8)(self._new_schedule)

    def _new_schedule(self, own: bool, timing: tuple[float, ...]) -> Schedule:
        unsure = frozenset(self._scheduler.switching - self._scheduler.timing if own else ())
        return self._scheduler.schedule(np.array([timing], float), unsure=unsure)

    def starts(self, values: Array, particles: int, seed: int | None) -> Array:
        found = np.hstack([values, self._leaper.initial_values(values)])
        return found if seed is None else with_whole_counts(self._leaper.outline, found, (), particles, seed)

    def shape(self, values: Array, drifting: bool) -> Shape:
        own, reaches = drifting or len(values) > 1, self._scheduler.reaches(values)
        timing = tuple(np.where(self._pulsing if own else self._switching, values[0], 0).tolist())
        self._require_timing(values, timing)
        return Shape(own, timing, tuple((key, x * (DRIFT if drifting else 1)) for key, x in reaches.items()))

    def _require_timing(self, values: Array, timing: tuple[float, ...]) -> None:
        for k in self._pulsing.nonzero()[0].tolist():
            if (values[:, k] != timing[k]).any():
                raise not_by_particle(self._leaper.inputs[k])

    def require_same(self, values: Array, shape: Shape) -> None:
        self._require_timing(values, shape.timing)
        needed = self._scheduler.reaches(values, LONGEST_TAIL)
        for key in (key for key, reach in shape.reaches if needed[key] > reach):
            cause = f"the stay in `{key}` has grown too long for the classes of age that the leaps began with"
            raise RunError("E356", cause, "Start from a longer stay, or narrow its range.")

    def particles(self, values: Array, shape: Shape, count: int, stop: NDArray[np.int64]) -> LeapParticles:
        return LeapParticles(self._leaper, shape, self._schedule(shape.own, shape.timing), count, stop)
