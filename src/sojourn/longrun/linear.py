"""The dynamics near an equilibrium, in variables that conservation laws leave free.

A compartment with clocks gives way to the ages of those inside it (see `clocks`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.clocks import Ages, form_of, realise
from sojourn.longrun.rewriting import along, jacobian
from sojourn.longrun.tape import Array, Tape, floats
from sojourn.model.expr import make, total

HUGE = 1e150
"""Stands for an infinite derivative, so that multiplying it by 0 gives 0."""
SAME_LIMIT = 1e-9  # relatively, from two directions


@dataclass(frozen=True)
class Local:
    """`lift` takes a step in the matrix's variables to one in the compartments and the clocks' fluxes."""

    matrix: Array
    lift: Array
    inputs: Array
    jacobian: Array
    ages: list[tuple[slice, Ages, Array]]
    loads: list[tuple[float, float]]  # each clocked compartment's inflow, and the hazard of its other exits
    defined: bool

    @property
    def exact(self) -> bool:
        return all(ages.exact for _, ages, _ in self.ages)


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
        self.clocked = [x for x in flows.clocked if x.name in moving]
        aged = {x.name for x in self.clocked}
        self.dependent = {key: weights for key, weights in dependent.items() if key not in aged}
        self.false_zeros = len(dependent) - len(self.dependent)
        """Laws that tie clocked compartments alone cannot be solved for one, so each leaves an eigenvalue at 0."""
        self.free = [key for key in moving if key not in dependent and key not in aged]
        self._moving = [*moving, *(flux for x in self.clocked for flux in x.fluxes)]
        self.place = {key: k for k, key in enumerate(self._moving)}
        given = [*names, *flows.parameters]
        self._inputs = [*given, *flows.at_rest]
        self._parts = [flows.changes[key] for key in self.free]
        self._parts += [part for x in self.clocked for part in (flows.inflows[x.name], x.hazard)]
        self._parts = flows.with_some_infected(self._parts, flows.model.infected)
        self._jacobian = Tape(jacobian(self._parts, self._moving), self._inputs)
        self._at_rest = Tape([*flows.at_rest.values()], given)
        self._clocks = [
            Tape([flows.inflows[x.name], x.hazard, *(a for d in x.durations for a in d.args)], self._inputs)
            for x in self.clocked
        ]
        self._plain_lift = None if self.clocked else self._lift([], len(self.free))

    def at(self, point: Array, level: int = 0) -> Local:
        n = len(self._names)
        inputs = np.append(point, self._at_rest.from_above(point[None], n)) if self._flows.at_rest else point
        partials, defined = self._jacobian(inputs), True
        if not np.isfinite(partials).all():
            partials, defined = self._limits(inputs, partials)
        partials = partials.reshape(len(self._parts), len(self._moving))
        ages, loads, hazards, size = [], [], [], len(self.free)
        for clocked, tape in zip(self.clocked, self._clocks, strict=True):
            inflow, hazard, *given = tape.from_above(inputs[None], n)[0].tolist()
            own = realise(tuple(map(form_of, clocked.durations)), tuple(given), level)
            loads.append((inflow, hazard))
            hazards.append(own.ageing - hazard * np.eye(len(own.entry)))
            ages.append(
                (slice(size, size := size + len(own.entry)), own, -np.linalg.solve(hazards[-1], own.entry * inflow))
            )
        lift = self._lift(ages, size) if self._plain_lift is None else self._plain_lift
        matrix = self._assembled(partials @ lift, ages)
        for (own_rows, _, _), block in zip(ages, hazards, strict=True):
            matrix[own_rows, own_rows] += block
        return Local(matrix, lift, inputs, partials, ages, loads, defined and bool(np.isfinite(matrix).all()))

    def _limits(self, inputs: Array, partials: Array) -> tuple[Array, bool]:
        """The Jacobian from inside the region. If the direction of approach matters there is no linearisation."""
        from sojourn.longrun.balls import limit_at

        zeros = np.flatnonzero(inputs[: len(self._names)] == 0).tolist()
        one, other = (limit_at(self._jacobian, inputs, zeros, tilt) for tilt in (0, 1))
        missing = ~np.isfinite(partials)
        agree = np.allclose(one[missing], other[missing], rtol=SAME_LIMIT, atol=0)
        return np.clip(np.where(missing, one, partials), -HUGE, HUGE), agree

    def _lift(self, ages: list[tuple[slice, Ages, Array]], size: int) -> Array:
        lift, place = np.zeros((len(self._moving), size)), self.place
        for k, key in enumerate(self.free):
            lift[place[key], k] = 1
        for clocked, (own_rows, own, _) in zip(self.clocked, ages, strict=True):
            lift[place[clocked.name], own_rows] = own.size
            lift[[place[flux] for flux in clocked.fluxes], own_rows] = own.exits
        for key, weights in self.dependent.items():
            lift[place[key]] = sum(float(weight) * lift[place[other]] for other, weight in weights.items())
        return lift

    def _assembled(self, parts: Any, ages: list[tuple[slice, Ages, Array]]) -> Any:
        """From changes of the derivatives, inflows and hazards to those of the matrix's variables."""
        rows, k = [parts[: len(self.free)]], len(self.free)
        for _, own, resting in ages:
            rows.append(np.multiply.outer(own.entry, parts[k]) - np.multiply.outer(resting, parts[k + 1]))
            k += 2
        return np.concatenate(rows) if ages else rows[0]

    @cached_property
    def _higher(self) -> Tape:
        orders, steps = along(self._parts, self._moving, 3)
        return Tape([*orders[2], *orders[3]], [*self._inputs, *steps])

    def higher_derivatives(self, local: Local, step: Any) -> tuple[Any, Any]:
        """The second and third derivatives of the dynamics along a step, which may be complex."""
        lifted = local.lift @ step
        try:
            values = np.array(self._higher.run([*local.inputs.tolist(), *lifted.tolist()], floats), complex)
        except (ArithmeticError, ValueError):
            values = np.full(2 * len(self._parts), np.nan, complex)
        first, (second, third) = local.jacobian @ lifted, values.reshape(2, -1)
        square, cube = self._assembled(second, local.ages).copy(), self._assembled(third, local.ages).copy()
        for k, (own_rows, _, _) in enumerate(local.ages):
            hazard = len(self.free) + 2 * k + 1
            square[own_rows] -= 2 * first[hazard] * step[own_rows]
            cube[own_rows] -= 3 * second[hazard] * step[own_rows]
        return square, cube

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
