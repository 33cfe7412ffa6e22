"""The differential equations that a model's flows add up to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sojourn.language import format_expression
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import ZERO, Expr, fold, rebuild, walk
from sojourn.model.model import Flow, Kind, Model
from sojourn.model.result import Columns, Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equations(Result):
    """`equations` has definitions written out. `_compact` keeps them by name, as a paper would."""

    _verb = "equations"
    _model: Model
    _compact: Mapping[str, Expr]
    _in_latex: bool
    equations: Mapping[str, str]

    @property
    def latex(self) -> str:
        """An `align*` environment, for amsmath."""
        return str(self._view().as_latex(self))

    def _json(self) -> dict[str, Any]:
        return {"equations": self.equations} | ({"latex": self.latex} if self._in_latex else {})

    def _columns(self) -> Columns:
        return {"variable": [*self.equations], "derivative": [*self.equations.values()]}


def equations(model: Model, latex: bool = False) -> Equations:
    model = _with_named_clocks(model)
    memo: dict[Expr, Expr] = {}
    full, compact = (
        {key: fold(change, _tidied, memo) for key, change in Dynamics(variant).equations.items()}
        for variant in (model, by_name(model))
    )
    texts = {key: format_expression(change) for key, change in full.items()}
    return Equations(_model=model, _compact=compact, _in_latex=latex, equations=texts, warnings=model.notices)


def by_name(model: Model) -> Model:
    """One whose definitions are not written out."""
    return replace(model, definitions=(), functions=tuple(replace(x, body=None) for x in model.functions))


def _with_named_clocks(model: Model) -> Model:
    """An `after` flow stands in the equations as `rate(name)`, so it needs a name that means it alone."""
    mentioned = {node.data for flow in model.flows for node in walk(flow.rate) if node.op == "rate"}

    def named(flow: Flow) -> Flow:
        if flow.kind not in (Kind.AFTER, Kind.CONTACT) or flow.label in mentioned:
            return flow
        names = [flow.label, f"{flow.source}_to_{flow.branches[0].target}", f"from_{flow.source}"]
        own = [(flow, branch) for branch in flow.branches]
        return replace(flow, name=next((x for x in names if [*model.moves.get(x, ())] == own), flow.label))

    renamed = replace(model, flows=tuple(map(named, model.flows)))
    return renamed if model.moves.keys() <= renamed.moves.keys() else model


def _tidied(node: Expr, args: list[Expr]) -> Expr:
    """`beta * I / N * S` as `beta * I * S / N`."""
    if node.op == "mul" and args[0].op == "div":
        return args[0].args[0] * args[1] / args[0].args[1]
    return ZERO if node.op == "sub" and args[0] is args[1] else rebuild(node, args)
