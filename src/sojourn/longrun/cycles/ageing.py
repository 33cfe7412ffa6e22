"""A stay, a `lag` or a `weighted` sum as finitely many variables: the density in age of `clocks.Ages`.

The solver's error is relative to each variable's size, and a high coefficient of a polynomial is all but 0. So a
variable holds its coefficient plus the first one.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from sojourn.longrun import clocks, profiles
from sojourn.longrun.memories import Lagged, Memory, Weighed
from sojourn.longrun.tape import Array, Tape
from sojourn.model.errors import InputError
from sojourn.model.expr import ZERO, Expr, name, names_in, num, total

ORDER, TAIL = 12, 1e-10  # polynomials on each panel; the share that outlives the last


class Ageing:
    """`rows` are the values of the `parameters` that matter. Each `level` halves the panels.

    What follows the parameters is read from `inputs`, to which `numbers` gives their values.
    """

    def __init__(self, memory: Memory, parameters: Sequence[str], rows: Array, hazard: float, level: int) -> None:
        if memory.drifting or names_in(*memory.arguments) - {*parameters, "pi"}:
            cause = "a changing `speed` beside another clock or a `weighted` sum does not work with cycles or seasons"
            raise InputError("E356", cause, "Give the clocks of one compartment the same speed, or use `solve`.")
        self.memory, self._forms = memory, tuple(map(clocks.form_of, memory.durations))
        self._arguments = Tape(memory.arguments, parameters)
        given = [tuple(x) for x in self._arguments.rows(rows).tolist()]
        stages = [None if isinstance(memory, Weighed) else clocks.stages_of(self._forms, x) for x in given]
        counts = {x and len(x.entry) for x in stages}
        self.exact = len(counts) == 1 and None not in counts
        self.has_atoms = any(len(x.atoms[0]) for x in clocks.durations_of(self._forms, given[0]))
        self._edges, self._hazard = np.zeros(0), 0.0
        if not self.exact:
            if self._panels(given[0]) is None:  # the profile fades only as its members leave
                self._hazard = hazard / 2
            if (edges := self._panels(given[len(given) // 2])) is None:
                raise InputError("E356", "the profile of a `weighted` sum does not fade with age", "Use `solve`.")
            self._edges = np.interp(np.arange((len(edges) - 1) * 2**level + 1) / 2**level, range(len(edges)), edges)
            self._edges /= edges[-1]
        self.size = counts.pop() or 0 if self.exact else ORDER * (len(self._edges) - 1)
        self.names = [f"{memory.outputs[0]} age {k}" for k in range(self.size)]
        self._realised = functools.lru_cache(16)(self._realise)
        numbers = np.array([self._numbers(x) for x in given])
        varies, used = bool(names_in(*memory.arguments) - {"pi"}), np.asarray(numbers.any(axis=0))
        keys = [f"{memory.outputs[0]} number {k}" for k in range(len(used))]
        self._used = used & varies
        self.inputs = [key for key, is_input in zip(keys, self._used, strict=True) if is_input]
        self._weights = [name(key) if key in self.inputs else num(x) for key, x in zip(keys, numbers[0], strict=True)]
        first, *others = map(name, self.names)
        self._density = [first, *(x if self.exact else x - first for x in others)]

    def _panels(self, given: tuple[float, ...]) -> Sequence[float] | None:
        if isinstance(self.memory, Weighed):
            return profiles.profile_of(self.memory.form, self._forms, given).panels(self._hazard, 0)
        return clocks.panels_for(clocks.durations_of(self._forms, given), TAIL, 1)

    def _realise(self, given: tuple[float, ...]) -> clocks.Ages | None:
        try:
            if self.exact:
                stages = clocks.stages_of(self._forms, given)
                return stages if stages and len(stages.entry) == self.size else None
            if (panels := self._panels(given)) is None:
                return None
            edges = tuple((self._edges * panels[-1]).tolist())
            if isinstance(self.memory, Weighed):
                return profiles.on_panels(profiles.profile_of(self.memory.form, self._forms, given), edges, ORDER)
            return clocks.on_panels(clocks.durations_of(self._forms, given), edges, ORDER)
        except InputError:
            return None

    def _numbers(self, given: tuple[float, ...]) -> Array:
        """The rate of ageing, then the rows of `Ages.outputs`."""
        if (ages := self._realised(given)) is None:
            return np.full(1 + self.size * (1 + len(self.memory.outputs)), np.nan)
        return np.append(-ages.ageing[0, 0] if self.exact else 1 / ages.edges[-1], ages.outputs)

    def numbers(self, rows: Array) -> Array:
        if not self.inputs:
            return rows[:, :0]
        given, back = np.unique(self._arguments.rows(rows), axis=0, return_inverse=True)
        return np.array([self._numbers(tuple(x))[self._used] for x in given.tolist()])[back.ravel()]

    def _sum(self, row: int) -> Expr:
        weights = self._weights[1 + row * self.size :]
        return total(weight * x for weight, x in zip(weights, self._density, strict=False))

    @property
    def content(self) -> Expr:
        return self._sum(0)

    @property
    def outputs(self) -> dict[str, Expr]:
        factor = self.memory.speed if isinstance(self.memory, Lagged) else 1
        return {key: self._sum(1 + k) * factor for k, key in enumerate(self.memory.outputs)}

    def _stored(self, density: Sequence[Expr]) -> dict[str, Expr]:
        first, *others = density
        return dict(zip(self.names, [first, *(x if self.exact else x + first for x in others)], strict=True))

    def entering(self, amount: Expr) -> dict[str, Expr]:
        if self.exact:
            return self._stored([amount, *[ZERO] * (self.size - 1)])
        entry = clocks.transport(self._edges.tolist(), ORDER)[1]
        return self._stored([amount * self._weights[0] * x for x in entry.tolist()])

    def changes(self, inflow: Expr) -> dict[str, Expr]:
        """The matrix of `clocks.transport` is applied through running sums, in a time linear in its size."""
        m, aged, arriving = self._density, list[Expr](), ZERO
        if self.exact:
            aged = [before - x for before, x in zip([ZERO, *m], m, strict=False)]
        for panel, width in enumerate(np.diff(self._edges).tolist()):
            own = m[panel * ORDER : (panel + 1) * ORDER]
            leaving = total(own)
            sums = [arriving - leaving, -arriving - leaving]
            for degree, x in enumerate(own):
                aged.append((2 * degree + 1) / width * sums[degree % 2])
                sums[1 - degree % 2] += 2 * x
            arriving = leaving
        rate, entering = self.memory.speed * self._weights[0], self.entering(inflow)
        return {key: rate * x - self.memory.hazard * name(key) + entering[key] for key, x in self._stored(aged).items()}

    def resting(self, values: Array, hazard: float, speed: float) -> tuple[Array, float]:
        """The variables at rest under an inflow of 1, and how many they then hold."""
        ages = self._realised(tuple(self._arguments(values).tolist()))
        if ages is None or not (0 < speed < np.inf and 0 <= hazard < np.inf):
            return np.full(self.size, np.nan), np.nan
        density = np.linalg.solve(hazard * np.eye(self.size) - speed * ages.ageing, ages.entry)
        return self._shifted(np.asarray(density, float), 1), float(ages.size @ density)

    def _shifted(self, values: Array, sign: int) -> Array:
        return values + sign * values[..., :1] * (np.arange(values.shape[-1]) > 0) * (not self.exact)

    def halved(self, variables: Array) -> Array:
        """Rows of its variables, as those of the next level."""
        if self.exact:
            return variables
        points = legendre.leggauss(ORDER)[0]
        basis = legendre.legvander(points, ORDER - 1)
        halves = [np.linalg.solve(basis, legendre.legvander((points + side) / 2, ORDER - 1)) for side in (-1, 1)]
        density = self._shifted(variables, -1).reshape(len(variables), -1, ORDER)
        return self._shifted((density @ np.vstack(halves).T).reshape(len(variables), -1), 1)
