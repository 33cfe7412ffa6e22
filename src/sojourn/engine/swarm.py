"""What a particle filter needs of an engine: many runs that go from mark to mark, and are copied over each other."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.jit import Floats, Ints, Struct
from sojourn.model.errors import Error, InputError

Array = NDArray[np.float64]

MOST_NUMBERS = 500_000_000  # in all particles
GROUP = 256  # particles: a range that is moved starts at a multiple of this, and tables are padded to one


class Mover(Struct):
    """One thread's hold on the particles. The random numbers of a move follow from the key, the mark and the place."""

    engine: Ints  # the engine's own record
    move: Callable[[Ints, int, int, int], None]  # takes this record, a range of particles, and the mark to reach
    reorder: Callable[[Ints, Ints], None]  # takes this record and the ancestors, each of which is its own
    particles: int
    key: int
    values: Floats  # what `Swarm.starts` gives
    last_row: int  # of those, which all later particles share
    revalued: bool  # whether the parameters are to be read from them again
    table: Floats  # the columns at the last mark: column by particle
    stride: int
    events: int
    failed: bool


class Particles(Protocol):
    """The memory of the particles."""

    def mover(self) -> Mover:
        """With its engine and its functions."""

    def failure(self, mover: Mover) -> Error: ...


class Swarm(Protocol):
    """A model that is compiled for some inputs, columns and marks. Its `values` have a row for all, or one for each."""

    def starts(self, values: Array, particles: int, seed: int | None) -> Array:
        """The numbers that particles take from their values. With no seed they have started, and need no counts."""

    def shape(self, values: Array, drifting: bool) -> Hashable:
        """Particles serve all values of one shape. `drifting` values will change, and differ between particles."""

    def require_same(self, values: Array, shape: Any) -> None:
        """Refuse values that have drifted out of a shape."""

    def particles(self, values: Array, shape: Any, count: int, stop: NDArray[np.int64]) -> Particles: ...


def require_states(numbers: int) -> None:
    if numbers > MOST_NUMBERS:
        cause = f"the particles would hold {numbers:,} numbers, and the limit is {MOST_NUMBERS:,}"
        raise InputError("E353", cause, "Ask for fewer particles.")


def not_by_particle(key: str) -> InputError:
    cause = f"`{key}` sets the time of a pulse, a lag or a network, so it cannot differ between particles"
    return InputError("E356", cause, "Leave it out of --free, or estimate it with --bayes.")
