"""A model as a plain system of differential equations, for other tools."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine.functions import compile_function
from sojourn.model.calculus import derivative
from sojourn.model.errors import InputError
from sojourn.model.expr import ZERO, Expr, fold, make, num, ops_in, rebuild, substitute
from sojourn.model.model import Kind, Model
from sojourn.system.ode.fluxes import Fluxes
from sojourn.system.system import MEMORIES, System
from sojourn.transforms.prepare import deterministic
from sojourn.transforms.stages import chain_of, staged

Function = Callable[[float, ArrayLike], NDArray[np.float64]]


@dataclass(frozen=True, eq=False)
class Ode:
    """`f(t, y)` and `jacobian(t, y)` as `scipy.integrate.solve_ivp` takes them."""

    f: Function
    jacobian: Function
    y0: NDArray[np.float64]
    names: tuple[str, ...]


def ode(model: Model) -> Ode:
    model = deterministic(model)
    system = System(model)
    if all(chain_of(flow, system, system.parameter_values()) for flow in system.stays):
        model = staged(model)
    fluxes, names = Fluxes(model), model.names
    remedy = "Use `sojourn.solve`, which follows it."
    for flow in model.flows:
        if flow.kind in (Kind.AFTER, Kind.PULSE):
            what = "a pulse" if flow.kind is Kind.PULSE else "a stay that is no chain of stages"
            raise InputError("E355", f"`{flow.label}` is {what}, which `f(t, y)` cannot express", remedy, flow.span)
    fluxes.require_known(*fluxes.equations.values())
    for op in sorted(ops_in(*fluxes.equations.values()) & MEMORIES):
        raise InputError("E355", f"`{op}` remembers the past, which `f(t, y)` cannot", remedy)
    values = {key: num(value) for key, value in fluxes.parameter_values().items()}
    changes = [substitute(fold(x, _plain), values) for x in fluxes.equations.values()]
    memos: dict[str, dict[Expr, Expr]] = {key: {} for key in names}
    entries = [derivative(change, key, memos[key]) for change in changes for key in names]
    start = compile_function([substitute(fluxes.initial[key], values) for key in names], ["t"])
    return Ode(_of_time_and_state(changes, names, 1), _of_time_and_state(entries, names, 2), start([0.0]), names)


def _plain(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "occupied":
        return make("if", make("gt", args[0], 0), args[1], ZERO)
    return args[0] if node.op == "positive" else rebuild(node, args)


def _of_time_and_state(expressions: list[Expr], names: tuple[str, ...], axes: int) -> Function:
    compiled = compile_function(expressions, ["t", *names])

    def function(t: float, y: ArrayLike) -> NDArray[np.float64]:
        return compiled(np.concatenate([[t], np.asarray(y, float)])).reshape((len(names),) * axes)

    return function
