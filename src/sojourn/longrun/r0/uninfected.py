"""The disease-free state that a model reaches by a given time, with its seasons, pulses and delays as they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine import failures
from sojourn.engine.solver import MOST_STEPS, Batch, Solver
from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.rewriting import replaced
from sojourn.longrun.tape import Array
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error
from sojourn.model.expr import ZERO, Expr, name, names_in
from sojourn.model.model import Flow, Kind, Model, Parameter

RTOL, CLOCKED_RTOL = 1e-13, 1e-10
DECIMALS, CLOCKED_DECIMALS = 7, 4  # of an elasticity: what its differences leave of those tolerances
MOST_STEPS_IN_A_SCAN = 100_000  # a scan for a threshold tries absurd values too
SHORTEST_RUN = 1e-9


class Uninfected:
    """A point is the values of `names`, then those of the flows' parameters. `reads` is what the run depends on."""

    def __init__(self, flows: Autonomous, names: Sequence[str], infected: Sequence[str]) -> None:
        assert flows.at is not None
        self._time, inputs = flows.at, [*names, *flows.parameters]
        starts = {key: f"#start of {key}" for key in names if key not in infected}
        model = _without_infection(flows.model, infected, starts)
        gone = {
            Expr("flux", (), old): ZERO for old, new in zip(flows.model.flows, model.flows, strict=True) if old != new
        }
        columns = [*map(name, names), *(replaced(x, gone) for x in flows.remembered)]
        self.reads = _parameters_read(model, columns)
        varied = [key for key in flows.parameters if key in self.reads]
        self._given = [inputs.index(key) for key in (*starts, *varied)]
        self._found = [inputs.index(key) for key in (*names, *flows.remembered.values())]
        self._solver = Solver(model, columns, varied=[*starts.values(), *varied])
        clocked = bool(self._solver.system.clocks)
        self._rtol, self.decimals = (CLOCKED_RTOL, CLOCKED_DECIMALS) if clocked else (RTOL, DECIMALS)

    def _run(self, values: Array) -> Batch:
        most = MOST_STEPS_IN_A_SCAN if len(values) > 1 else MOST_STEPS
        return self._solver.run(self._time or SHORTEST_RUN, [self._time], values, rtol=self._rtol, most_steps=most)

    def __call__(self, starts: Array) -> Array:
        """A run that fails gives NaN."""
        values, back = np.unique(starts[:, self._given], axis=0, return_inverse=True)
        batch, points = self._run(values), starts.copy()
        points[:, self._found] = np.where(batch.failed[:, None], np.nan, batch.table[:, 0])[back.ravel()]
        return points

    def error(self, start: Array) -> Error | None:
        """Why the run from one point gives NaN, if it does."""
        batch, solver = self._run(start[None, self._given]), self._solver
        if batch.failed[0]:
            return batch.error(0)
        return failures.outside_series(solver.model, [*solver.system.columns], solver.compiled, self._time)


def _without_infection(model: Model, infected: Sequence[str], starts: dict[str, str]) -> Model:
    """Nobody enters the infected, not even as a seed or an import. `starts` names parameters for initial values."""

    def stopped(flow: Flow) -> Flow:
        if flow.source not in infected and any(x.target not in infected for x in flow.branches):
            return flow
        return replace(flow, kind=Kind.TOTAL, rate=ZERO, times=(), period=None, speed=None, condition=None)

    variables = [
        replace(x, initial=ZERO, equation=x.equation and ZERO)
        if x.name in infected
        else replace(x, initial=name(starts[x.name]) if x.name in starts else x.initial)
        for x in model.variables
    ]
    parameters = (*model.parameters, *(Parameter(key, ZERO) for key in starts.values()))
    return replace(model, variables=tuple(variables), parameters=parameters, flows=tuple(map(stopped, model.flows)))


def _parameters_read(model: Model, columns: Sequence[Expr]) -> set[str]:
    dynamics = Dynamics(model)
    roots = [*columns, *dynamics.initial.values(), *dynamics.equations.values()]
    for flow in model.flows:
        roots += flow.expressions
    values = {x.name: dynamics.expand(x.value) for x in model.parameters}
    used, found = set[str](), names_in(*map(dynamics.expand, roots))
    while found := (found & values.keys()) - used:
        used |= found
        found = names_in(*(values[key] for key in found))
    return used
