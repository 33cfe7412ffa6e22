"""Iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, PNAS 112, 2015).

Each particle carries its own parameters, which take a random step at each row. The steps shrink from one pass to the
next, and the swarm of parameters closes in on the maximum.
"""

from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.engine.threads import in_chunks
from sojourn.inference.fit import deadline
from sojourn.inference.fit.space import Space
from sojourn.inference.stochastic.filtering import Filter, Ints
from sojourn.inference.stochastic.noisy import Noisy
from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error
from sojourn.model.expr import ZERO, names_in, substitute
from sojourn.model.model import Model

FIRST_STEP, LAST_STEP = 0.4, 0.04  # the standard deviation over a whole pass, on a parameter's scale
PASSES, PASSES_EACH = 6, 4  # and more for each parameter


@dataclass(frozen=True, eq=False)
class Search:
    """`moving` parameters step at each row, and those that act only at t = 0 before each pass."""

    space: Space
    start: Array
    moving: Array
    initial: Array
    particles: int
    seed: int
    seconds: float | None


def roles(model: Model, space: Space) -> tuple[Array, Array]:
    """Which parameters are `moving` and which `initial`. Those of stays and of pulses' times are neither."""
    dynamics = Dynamics(model)
    derived = dynamics.in_terms_of(space.names)

    def named(*roots: object) -> Array:
        keys = names_in(*(substitute(dynamics.expand(x), derived) for x in roots))  # type: ignore[arg-type]
        return np.array([key in keys for key in space.names], float)

    initials = {x.initial for x in model.variables} - {ZERO}
    running = named(
        *(x for x in expressions_of(model, used_only=True) if x not in initials), *(x.rate for x in model.flows)
    )
    shaping = named(
        *(y for x in model.flows for y in (*x.times, x.period or ZERO)),
        *(x.rate for x in model.flows if x.rate.op == "dist"),
    )
    return running * (1 - shaping), (1 - running) * (1 - shaping)


def searched(sieve: Filter, search: Search, stop: Ints | None = None) -> Array:
    """The mean of the last swarm that got through the data."""
    space, generator, rows = search.space, np.random.default_rng(search.seed), len(sieve.experiment.rows.times)
    best, swarm = search.start, np.tile(search.start, (search.particles, 1))

    def stepped(points: Array, sizes: Array) -> Array:
        moved = points + sizes * generator.standard_normal(points.shape)
        return space.clipped(2 * space.clipped(moved) - moved)  # reflected at the ends

    with deadline.within(search.seconds), suppress(Error):
        for size in np.geomspace(FIRST_STEP, LAST_STEP, PASSES + PASSES_EACH * space.size):
            each, current = (
                size * search.moving / np.sqrt(rows),
                [stepped(swarm, size * (search.initial + search.moving / 2))],
            )

            def between(
                _: int, __: Array, ancestors: Ints, each: Array = each, current: list[Array] = current
            ) -> Array:
                current[0] = stepped(current[0][ancestors], each)
                return space.values(current[0])

            seed = int(generator.integers(2**62))
            if (
                sieve.run(space.values(current[0]), search.particles, seed, workers=1, between=between).failed_row
                is None
            ):
                swarm, best = current[0], current[0].mean(axis=0)
            if deadline.passed() or (stop is not None and stop[0]):
                break
    return best


def iterated(noisy: Noisy, starts: Array) -> Array:
    """Where each search ends."""
    moving, initial = roles(noisy.experiment.model, noisy.space)
    if not (moving + initial).any():
        return starts
    left, pairs = deadline.seconds_left(), zip(starts, noisy.seeds(len(starts)), strict=True)
    searches = [
        Search(noisy.space, x, moving, initial, noisy.particles, seed, left and left / len(starts)) for x, seed in pairs
    ]
    if chosen := cluster.current():
        with closing(chosen.map(Filter, noisy.recipe, searched, searches)) as found:
            return np.array([*found])
    ends, stop = starts.copy(), np.zeros(1, np.int64)

    def work(first: int, last: int) -> None:
        ends[first:last] = [searched(noisy.filter, x, stop) for x in searches[first:last]]

    in_chunks(work, len(searches), stop, workers=noisy.workers, label="searches")
    return ends
