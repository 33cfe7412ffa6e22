"""The dynamics near an equilibrium, in variables that conservation laws leave free.

A compartment with clocks gives way to the ages of those inside it, and each lag and `weighted` sum adds ages of its own
(see `memories`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.clocks import Ages, form_of, realise
from sojourn.longrun.memories import VANISHING_EXIT, Clocked, Lagged, Memory, Weighed
from sojourn.longrun.rewriting import along, blocks, jacobian
from sojourn.longrun.tape import Array, Tape, floats, solve_each
from sojourn.model.expr import Expr, make, names_in, total

HUGE = 1e150
"""Stands for an infinite derivative, so that multiplying it by 0 gives 0."""
SAME_LIMIT = 1e-9  # relatively, from two directions


INFLOW, HAZARD, SPEED, OWN_SPEEDS = range(4)
"""The order of what drives a memory."""
_UNKNOWN = Ages(np.full((1, 1), np.nan), np.ones(1), np.ones(1), np.ones((1, 1)))


@dataclass(frozen=True)
class Block:
    """A memory at rest. Its variables are the density in age, and then how far ahead each drifting clock is."""

    memory: Memory
    ages: Ages
    rows: slice
    parts: slice  # of the Jacobian's rows: those that drive it
    levels: Array  # of these at rest
    columns: list[int]  # of the Jacobian: its outputs

    @cached_property
    def decay(self) -> Array:
        return np.asarray(self.levels[SPEED] * self.ages.ageing - self.levels[HAZARD] * np.eye(len(self.ages.entry)))

    @cached_property
    def drives(self) -> Array:
        """From changes of the inflow, the hazard and the speeds, to those of its variables' derivatives."""
        ages, n = self.ages, len(self.ages.entry)
        resting = np.zeros(n)
        if self.levels[INFLOW]:
            resting = -solve_each(self.decay[None], (ages.entry * self.levels[INFLOW])[None, :, None])[0, :, 0]
        found = np.zeros((n * (1 + len(self.memory.drifting)), len(self.levels)))
        found[:n, :OWN_SPEEDS] = np.column_stack([ages.entry, -resting, ages.ageing @ resting])
        for k, speed in enumerate(self.levels[OWN_SPEEDS:]):
            found[(k + 1) * n : (k + 2) * n, OWN_SPEEDS + k] = resting / speed
        return found

    @cached_property
    def scales(self) -> Array:
        """From the size and the exits of its `ages` to the size and the memory's outputs."""
        found = np.ones(1 + len(self.ages.exits))
        if isinstance(self.memory, Lagged):
            found[1] = self.levels[SPEED]
        elif isinstance(self.memory, Clocked) and self.ages is not _UNKNOWN:
            found[[1 + k for k in self.memory.drifting]] = 1 / self.levels[OWN_SPEEDS:]
        return found

    @property
    def outputs(self) -> Array:
        """From its variables to the size and the memory's outputs."""
        if self.ages is _UNKNOWN:
            return np.full((1 + len(self.memory.outputs), self.rows.stop - self.rows.start), np.nan)
        shifts = [self.ages.shifts[k] for k in self.memory.drifting]
        return np.asarray(self.scales[:, None] * np.hstack([self.ages.outputs, *shifts]))


@dataclass(frozen=True)
class Local:
    """`lift` takes a step in the matrix's variables to one in the compartments and the memories' outputs."""

    matrix: Array
    lift: Array
    inputs: Array
    jacobian: Array
    blocks: list[Block]
    defined: bool
    unseen: list[slice]  # variables that hold no people who count

    @cached_property
    def shown(self) -> Any:
        """Which variables have modes of the model. A lag's have none unless its output comes back to its input."""
        shown = np.ones(len(self.matrix), bool)
        if not (self.unseen and self.defined):
            return shown
        linked, owners = self.matrix != 0, np.arange(len(self.matrix))
        for rows in self.unseen:
            linked[rows, rows], owners[rows] = True, rows.start
        fed = [x.rows.start for x in self.blocks if (self.jacobian[x.parts] @ self.lift[:, x.rows]).any()]
        idle = {rows.start for rows in self.unseen} - {*fed}
        for loop in blocks(linked):
            shown[loop] = not (owners[loop[0]] in idle and (owners[loop] == owners[loop[0]]).all())
        return shown

    @property
    def exact(self) -> bool:
        return all(x.ages.exact or not self.shown[x.rows.start] for x in self.blocks)

    @property
    def loaded(self) -> list[bool]:
        """Which blocks can oscillate. What is empty can only fill, and the fastest way to do so is a real root (Perron
        and Frobenius). That fails for a lag that acts with a negative sign."""

        def opposes(block: Block) -> bool:
            return bool((self.jacobian[block.parts] < 0).any() or (self.jacobian[:, block.columns] < 0).any())

        return [
            bool(self.shown[x.rows.start] and (x.levels[INFLOW] or (isinstance(x.memory, Lagged) and opposes(x))))
            for x in self.blocks
        ]


class Linearisation:
    """Of the `moving` variables among `names`; the others are held still."""

    def __init__(
        self,
        flows: Autonomous,
        names: Sequence[str],
        moving: Sequence[str],
        dependent: Mapping[str, Mapping[str, Fraction]],
    ) -> None:
        self._flows, self._names, self.compartments = flows, names, len(moving)
        at_rest = flows.at_rest
        self.memories = [x for x in flows.memories if _moves_with(x, at_rest, moving)]
        aged = {x.name for x in self.memories if isinstance(x, Clocked)}
        self.dependent = {key: weights for key, weights in dependent.items() if key not in aged}
        self.false_zeros = len(dependent) - len(self.dependent)
        """Laws that tie clocked compartments alone cannot be solved for one, so each leaves an eigenvalue at 0."""
        self.free = [key for key in moving if key not in dependent and key not in aged]
        self._moving = [*moving, *(key for x in self.memories for key in x.outputs)]
        self.place = {key: k for k, key in enumerate(self._moving)}
        given = [*names, *flows.parameters]
        self._inputs = [*given, *at_rest]
        self._parts = [flows.changes[key] for key in self.free]
        drivers = [[self._inflow(x), x.hazard, x.speed, *x.own_speeds] for x in self.memories]
        self._parts += [part for parts in drivers for part in parts]
        self._parts = flows.with_some_infected(self._parts, flows.model.infected)
        self._jacobian = Tape(jacobian(self._parts, self._moving), self._inputs)
        self._higher: dict[int, Tape] = {}
        self._at_rest = Tape([*at_rest.values()], given) if at_rest else None
        self._levels = [
            Tape([*parts, *x.arguments], self._inputs) for x, parts in zip(self.memories, drivers, strict=True)
        ]
        self._plain_lift = None if self.memories else self._lift([], len(self.free))
        kept = {x.name for x in self.memories if isinstance(x, Weighed) and x.hazard is VANISHING_EXIT}
        self._tallies = [slice(k, k + 1) for k, key in enumerate(self.free) if key in kept and not self._is_read(key)]

    def _is_read(self, key: str) -> bool:
        return key in names_in(*(x.flux for x in self._flows.moves if x.flow.source != key))

    def _inflow(self, memory: Memory) -> Expr:
        if isinstance(memory, Clocked | Weighed):
            return self._flows.inflows[memory.name]
        assert isinstance(memory, Lagged)
        return memory.subject

    def at(self, point: Array, level: int = 0) -> Local:
        n = len(self._names)
        inputs = np.append(point, self._at_rest.from_above(point[None], n)) if self._at_rest else point
        partials, defined = self._jacobian(inputs), True
        if not np.isfinite(partials).all():
            partials, defined = self._limits(inputs, partials)
        partials = partials.reshape(len(self._parts), len(self._moving))
        found, size, part = [], len(self.free), len(self.free)
        for memory, tape in zip(self.memories, self._levels, strict=True):
            count = OWN_SPEEDS + len(memory.drifting)
            levels, given = np.split(tape.from_above(inputs[None], n)[0], [count])
            ages = _realised(memory, levels, tuple(given.tolist()), level)
            columns = [self.place[key] for key in memory.outputs]
            rows = slice(size, size := size + len(ages.entry) * (1 + len(memory.drifting)))
            found.append(Block(memory, ages, rows, slice(part, part := part + count), levels, columns))
        lift = self._lift(found, size) if self._plain_lift is None else self._plain_lift
        matrix = self._assembled(partials @ lift, found)
        for block in found:
            for first in range(block.rows.start, block.rows.stop, len(block.decay)):
                matrix[first : first + len(block.decay), first : first + len(block.decay)] += block.decay
        unseen = [*self._tallies, *(x.rows for x in found if not isinstance(x.memory, Clocked))]
        return Local(matrix, lift, inputs, partials, found, defined and bool(np.isfinite(matrix).all()), unseen)

    def slopes(self, local: Local, roots: Sequence[Expr]) -> Array:
        """The Jacobian of some rates in the matrix's variables."""
        tape = Tape(jacobian(roots, self._moving), self._inputs)
        return np.asarray(tape.from_above(local.inputs[None], len(self._names)).reshape(len(roots), -1) @ local.lift)

    def entry(self, local: Local, key: str) -> Array:
        """The step in the matrix's variables by which one person enters a compartment."""
        parts = np.zeros(len(self._parts))
        parts[: len(self.free)] = [x == key for x in self.free]
        for x in local.blocks:
            parts[x.parts.start + INFLOW] = isinstance(x.memory, Clocked | Weighed) and x.memory.name == key
        return np.asarray(self._assembled(parts, local.blocks))

    def _limits(self, inputs: Array, partials: Array) -> tuple[Array, bool]:
        """The Jacobian from inside the region. If the direction of approach matters there is no linearisation."""
        from sojourn.longrun.balls import limit_at

        zeros = np.flatnonzero(inputs[: len(self._names)] == 0).tolist()
        one, other = (limit_at(self._jacobian, inputs, zeros, tilt) for tilt in (0, 1))
        missing = ~np.isfinite(partials)
        agree = np.allclose(one[missing], other[missing], rtol=SAME_LIMIT, atol=0)
        return np.clip(np.where(missing, one, partials), -HUGE, HUGE), agree

    def _lift(self, found: list[Block], size: int) -> Array:
        lift, place = np.zeros((len(self._moving), size)), self.place
        for k, key in enumerate(self.free):
            lift[place[key], k] = 1
        for block in found:
            sizes, *outputs = block.outputs
            lift[[place[key] for key in block.memory.outputs], block.rows] = outputs
            if isinstance(block.memory, Clocked):
                lift[place[block.memory.name], block.rows] = sizes
        for key, weights in self.dependent.items():
            lift[place[key]] = sum(float(weight) * lift[place[other]] for other, weight in weights.items())
        return lift

    def _assembled(self, parts: Any, found: list[Block]) -> Any:
        """From changes of the derivatives and of what drives the memories to those of the matrix's variables."""
        own = parts[: len(self.free)]
        return np.concatenate([own, *(x.drives @ parts[x.parts] for x in found)]) if found else own

    def higher_derivatives(self, local: Local, step: Any, most: int = 3) -> list[Any]:
        """The derivatives of the dynamics along a step, which may be complex, from the second to order `most`."""
        if most not in self._higher:
            orders, steps = along(self._parts, self._moving, most)
            self._higher[most] = Tape([x for order in orders[2:] for x in order], [*self._inputs, *steps])
        lifted = local.lift @ step
        try:
            values = np.array(self._higher[most].run([*local.inputs.tolist(), *lifted.tolist()], floats), complex)
        except (ArithmeticError, ValueError):
            values = np.full((most - 1) * len(self._parts), np.nan, complex)
        parts = [local.jacobian @ lifted, *values.reshape(most - 1, -1)]
        found = [self._assembled(x, local.blocks).copy() for x in parts[1:]]
        for block in local.blocks:
            if block.memory.drifting:  # these are followed to first order only
                return [x * np.nan for x in found]
            own = step[block.rows]
            aged = block.ages.ageing @ own
            for order, (terms, lower) in enumerate(zip(found, parts, strict=False), 2):
                terms[block.rows] += order * (lower[block.parts][SPEED] * aged - lower[block.parts][HAZARD] * own)
        return found

    def solve(self, local: Local, shift: complex, side: Any) -> Any:
        """Inverts the matrix less a multiple of the identity."""
        matrix = local.matrix - shift * np.eye(len(local.matrix))
        return np.linalg.lstsq(matrix, side)[0] if self.false_zeros and not shift else np.linalg.solve(matrix, side)

    @cached_property
    def _turnover(self) -> Tape:
        keys = [key for key in self._moving if key in self._names]
        terms = self._flows.terms
        own = [total(make("abs", x) for x in jacobian([term.value for term in terms[key]], [key])) for key in keys]
        return Tape(own, [*self._names, *self._flows.parameters])

    def pace(self, point: Array) -> float:
        """The fastest rate in the model, beside which an eigenvalue is small or not."""
        rates = self._turnover(point)
        return float(rates[np.isfinite(rates)].max(initial=0))


def _moves_with(memory: Memory, at_rest: Mapping[str, Expr], moving: Sequence[str]) -> bool:
    if isinstance(memory, Clocked | Weighed):
        return memory.name in moving
    return not names_in(at_rest[memory.outputs[0]]).isdisjoint(moving)


def _realised(memory: Memory, levels: Array, given: tuple[float, ...], level: int) -> Ages:
    forms = tuple(map(form_of, memory.durations))
    if not (levels[SPEED:] >= 0).all():
        return _UNKNOWN
    if not isinstance(memory, Weighed):
        return realise(forms, given, level)
    from sojourn.longrun import profiles

    return profiles.realise(memory.form, forms, given, float(levels[HAZARD]), level) or _UNKNOWN
