"""The next-generation operator K = F V^-1 of a Model of arrays. V is sparse, and F is only ever applied."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from sojourn.engine.solver import Solver
from sojourn.longrun.arrays import (
    ArrayEquations,
    Values,
    Vectors,
    as_function,
    have_limits,
    more_than_few,
)
from sojourn.longrun.r0.generation import IMPORTED
from sojourn.longrun.r0.perron import Eigen, dominant
from sojourn.longrun.tape import FEW, Array
from sojourn.model.adjoint import gradient
from sojourn.model.axes import Shapes, summed
from sojourn.model.calculus import directional
from sojourn.model.dynamics import Dynamics
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ZERO, Expr, name, names_in, total
from sojourn.model.irregular import Irregular
from sojourn.model.model import Flow
from sojourn.system.jacobian import Jacobians, TooDense

RIGHT, LEFT = "@right ", "@left "  # the prefixes of a vector's names
MOST_ENTRIES = 50_000_000
HORIZONS = (1e3, 1e5, 1e7, 1e9)  # of the runs that look for the state at rest
AT_REST = 1e-9  # the relative change over the last three quarters of such a run
MOST_SETTLING_STEPS = 40_000
RTOL = 1e-11  # of those runs
GROWTH_ERROR = 1e-8  # the relative residual of a growth rate


class Operators:
    """What does not depend on the numbers. Runs set the parameters `varied` anew."""

    def __init__(self, equations: ArrayEquations, varied: Sequence[str], at: float | None) -> None:
        self.equations, self.varied, self.at = equations, varied, at
        model, dynamics = equations.model, equations.dynamics
        infected = {*model.infected}
        for variable in (x for x in model.variables if x.name in infected and x.equation):
            raise Irregular("the infected have `equations:`", variable.span)

        def gain(flow: Flow, share: Expr) -> Expr:
            flux = dynamics.flux(flow) * dynamics.expand(share)
            return flux if flow.source not in infected and names_in(flux) & infected else ZERO

        self.new = [
            (x, y.target)
            for x in model.flows
            for y in x.branches
            if y.target in infected and gain(x, y.share) is not ZERO
        ]
        self.gains = [dynamics.arriving(key, gain) for key in model.infected]
        self.losses = [
            dynamics.departing(key, dynamics.flux)
            - dynamics.arriving(
                key, lambda x, share: dynamics.flux(x) * dynamics.expand(share) * (gain(x, share) is ZERO)
            )
            for key in model.infected
        ]
        self.infected = Vectors(model.infected, model.axes)
        self.entries = Vectors(
            (key for key, x in zip(model.infected, self.gains, strict=True) if x is not ZERO), model.axes
        )
        read = names_in(*dynamics.equations.values())
        closed = all(flow.source for flow in model.flows)  # else a tally that nothing reads grows without end
        self.others = Vectors((x for x in model.names if x not in infected and (closed or x in read)), model.axes)
        self.shapes = Shapes(dict(model.axes) | {p + key: x for p in (RIGHT, LEFT) for key, x in model.axes.items()})
        self.uninfected = replace(
            model, variables=tuple(replace(x, initial=ZERO) if x.name in infected else x for x in model.variables)
        )
        self.initial = Dynamics(self.uninfected).initial

    def applied(self, roots: Sequence[Expr], keys: Sequence[str]) -> list[Expr]:
        """The Jacobian in these names, times the vector RIGHT."""
        direction, memo = {key: name(RIGHT + key) for key in keys}, dict[Expr, Expr]()
        return [directional(root, direction, memo) for root in roots]

    def paired(self, roots: Sequence[Expr], names: Vectors) -> Expr:
        """The vector LEFT, times one with these elements."""
        return total(
            summed(name(LEFT + key) * x, axes) for x, (key, axes) in zip(roots, names.axes.items(), strict=True)
        )

    @cached_property
    def f(self) -> list[Expr]:
        return self.applied(self.gains, [*self.infected.axes])

    @cached_property
    def f_transposed(self) -> list[Expr]:
        return [*gradient(self.paired(self.gains, self.infected), [*self.infected.axes], self.shapes).values()]

    def parameters(self, row: Sequence[float] = ()) -> Values:
        return self.equations.dynamics.parameter_values(dict(zip(self.varied, row, strict=False)))

    def at_start(self, parameters: Values) -> Values:
        memo: dict[Expr, object] = {}
        return parameters | {"t": 0.0} | {key: value_of(x, parameters, memo) for key, x in self.initial.items()}

    def settled(self, start: Values) -> Values | None:
        """The disease-free state, with the parameters; None if there is none."""
        equations, state = self.equations, self.equations.state
        memo: dict[Expr, object] = {}
        changes = (value_of(equations.dynamics.equations[key], start, memo) for key in self.others.axes)
        if self.at == 0 or (self.at is None and not self.others.joined(changes).any()):
            return start
        row = [[start[key] for key in self.varied]]
        kept = np.r_[(*(state.spans[key] for key in self.others.axes), [])].astype(int)
        for horizon in HORIZONS if self.at is None else (self.at,):
            batch = self._solver.run(horizon, [horizon / 4, horizon], row, rtol=RTOL, most_steps=MOST_SETTLING_STEPS)
            if batch.failed[0] and self.at is not None:
                raise batch.error(0)
            if batch.failed[0]:
                return None
            earlier, last = batch.table[0][:, kept]
            small = abs(last) <= AT_REST * abs(self.others.joined(start[key] for key in self.others.axes)).max(
                initial=0
            )
            if self.at is not None or ((abs(last - earlier) <= AT_REST * abs(last)) | small).all():
                found = batch.table[0, 1]
                found[kept[small & (last < earlier / 2)]] = 0  # it only ever falls
                return start | state.split(found) | {"t": self.at or 0.0}
        return None

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.uninfected, [*map(name, self.uninfected.names)], (), self.varied)


class Linearised:
    """At one disease-free state."""

    def __init__(self, operators: Operators, state: Values) -> None:
        self.operators, infected = operators, operators.infected
        self.values = state | infected.split(np.full(infected.size, FEW))
        memo: dict[Expr, object] = {}
        self._value = lambda root: value_of(root, self.values, memo)
        self.imports = bool((abs(infected.joined(map(self._value, self._changes))) > IMPORTED).any())
        self.f = as_function(operators.f, self.values, infected, RIGHT, infected)
        self.v = self.jacobian(operators.losses, infected)
        ones = infected.split(np.ones(infected.size), RIGHT)
        roots = operators.f, operators.applied(operators.losses, [*infected.axes])
        few, more = (
            np.array([infected.joined(value_of(x, values | ones) for x in part) for part in roots])
            for values in (self.values, state | infected.split(more_than_few(infected.size)))
        )
        if not (have_limits(few, more) and np.isfinite(self.v.data).all()):
            raise Irregular("a rate is singular at the disease-free state")
        self._entries = np.r_[(*(infected.spans[key] for key in operators.entries.axes), [])].astype(int)
        self.negative = bool((few[0] < 0).any() or (self.v.diagonal() < 0).any())

    @property
    def _changes(self) -> list[Expr]:
        return [self.operators.equations.dynamics.equations[key] for key in self.operators.infected.axes]

    def jacobian(self, roots: Sequence[Expr], names: Vectors) -> sparse.csc_array:
        jacobians = Jacobians([*names.axes], self.operators.equations.model.axes, self._value, MOST_ENTRIES)
        try:
            return sparse.csc_array(jacobians.stacked([*zip(roots, names.axes.values(), strict=True)]))
        except TooDense:
            raise Irregular("the flows that are no infection tie too many strata together") from None

    def carriers(self) -> list[str]:
        """The other compartments on which the infected feed, where there is no infection."""
        operators, found = self.operators, []
        for key in operators.others.axes:
            partials = (value_of(x, self.values | {RIGHT + key: 1.0}) for x in operators.applied(self._changes, [key]))
            found += [key] * bool((abs(operators.infected.joined(partials)) > math.sqrt(FEW)).any())
        return found

    def _inverse(self, shift: float) -> Callable[[Array, str], Array]:
        try:
            factors = splu(sparse.csc_array(self.v + shift * sparse.eye_array(self.v.shape[0])))
        except RuntimeError:
            raise Irregular("some of the infected never leave") from None
        return lambda vector, mode: np.asarray(factors.solve(vector, mode))

    def _whole(self, vector: Array) -> Array:
        whole = np.zeros(self.v.shape[0])
        whole[self._entries] = vector
        return whole

    @cached_property
    def inverse(self) -> Callable[[Array, str], Array]:
        return self._inverse(0.0)

    def radius(self, shift: float = 0.0, start: Array | None = None) -> Eigen | None:
        """Of K among the compartments that take new infections, with `shift` added to every rate of leaving."""
        inverse = self._inverse(shift) if shift else self.inverse
        start = np.ones(len(self._entries)) if start is None else start
        return dominant(lambda x: self.f(inverse(self._whole(x), "N"))[self._entries], start)

    def left(self) -> Eigen | None:
        infected = self.operators.infected
        transposed = as_function(self.operators.f_transposed, self.values, infected, LEFT, infected)
        return dominant(
            lambda x: self.inverse(transposed(self._whole(x)), "T")[self._entries], np.ones(len(self._entries))
        )

    def vectors(self, right: Eigen, left: Eigen) -> Mapping[str, Array]:
        """The eigenvectors of F - R0 V."""
        return {RIGHT: self.inverse(self._whole(right.vector), "N"), LEFT: self.inverse(self._transposed(left), "T")}

    def _transposed(self, left: Eigen) -> Array:
        infected = self.operators.infected
        return as_function(self.operators.f_transposed, self.values, infected, LEFT, infected)(self._whole(left.vector))

    def generations(self, right: Eigen, left: Eigen) -> tuple[Array, Array]:
        """A row and a column, between which exp(-V a) gives the density of the generation time."""
        return self._transposed(left) / (right.value * (left.vector @ right.vector)), self._whole(right.vector)

    def growth(self, right: Eigen | None) -> float | None:
        """The rightmost eigenvalue of F - V. If V is stiff, it is the shift at which K has the radius 1."""
        start = np.ones(self.v.shape[0]) if right is None else self.inverse(self._whole(right.vector), "N")
        found = dominant(lambda x: self.f(x) - self.v @ x, start, restarts=30)
        if found and found.residual < GROWTH_ERROR * max(abs(found.value), 1e-3 * self.v.diagonal().min()):
            return found.value
        slowest = dominant(lambda x: self.inverse(x, "N"), np.ones(self.v.shape[0]))
        if right is None or slowest is None or right.value <= 0:
            return slowest and -1 / slowest.value

        def excess(shift: float) -> float:
            found = self.radius(shift, right.vector)
            return 1 / found.value - 1 if found and found.value > 0 else math.nan

        end = right.value / slowest.value if right.value > 1 else -(1 - 1e-9) / slowest.value
        while right.value > 1 and excess(end) < 0:
            end *= 4
        return (
            float(brentq(excess, 0, end, xtol=1e-13 * abs(end))) if excess(end) * (1 / right.value - 1) <= 0 else None
        )
