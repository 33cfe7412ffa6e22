"""`lag` as a hidden compartment, which `x` flows into and leaves after the delay.

Its outflow is the mean of the past of `x` over the delay, but for the part before the run began.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sojourn.language.dependencies import expressions_of
from sojourn.model.axes import Axes, Index, Shapes
from sojourn.model.calculus import derivative
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.expr import DISTRIBUTIONS, ONE, TIME, ZERO, Expr, fold, make, name, names_in, ops_in, rebuild, walk
from sojourn.model.model import EACH, Branch, Flow, Kind, Model, Variable
from sojourn.model.operations import OPERATIONS
from sojourn.system.ode.signs import Signs
from sojourn.system.system import MEMORIES


class Lags:
    """`model` and `asked` have no `lag`. `copies` says for some hidden compartments which flow's people also enter it.

    `times` are the fixed delays, which must not be negative.
    """

    def __init__(self, model: Model, asked: Sequence[Expr]) -> None:
        self.model, self.asked = model, [*asked]
        self.copies: dict[str, str] = {}
        self.times: list[Expr] = []
        if "lag" not in ops_in(*expressions_of(model), *asked):
            return
        self._dynamics, self._shapes = Dynamics(model), Shapes(model.axes)
        self._signs = Signs(["t", *(x.name for x in model.variables if not x.signed)], {})
        self._hidden: list[tuple[Variable, Axes]] = []
        self._flows: list[Flow] = []
        self._done: dict[Expr, Expr] = {}
        self.asked = [*map(self._without, asked)]
        # A definition that nothing uses must cost nothing.
        used = replace(model, definitions=(), functions=(), observations=()).rewritten(self._without)
        shapes = {x.name + end: axes for x, axes in self._hidden if axes for end in ("", EACH)}
        self.model = replace(
            model,
            variables=(*used.variables, *(x for x, _ in self._hidden)),
            flows=(*used.flows, *self._flows),
            shapes=(*model.shapes, *shapes.items()),
        )

    def _without(self, written: Expr) -> Expr:
        expanded = self._dynamics.expand(written)
        return fold(expanded, self._visit, self._done) if "lag" in ops_in(expanded) else written

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op == "flux":  # the flow that it stands for is being rewritten too
            return Expr("flux", (), node.data.rewritten(self._without))
        if node.op != "lag":
            return rebuild(node, args)
        x, delay, before = args
        before = ZERO if "new" in ops_in(x) else before  # a constant beside a count stays as it is
        if delay.op in DISTRIBUTIONS:
            return self._delayed(x, delay) + (ZERO if before is ZERO else before * self._stay(delay, ZERO, ONE)[0])
        self.times.append(delay)
        fixed = Expr("dist", (make("if", make("gt", delay, 0), delay, 1),), ("Fixed", ("value",)))
        return make("if", make("gt", delay, 0), self._delayed(x, fixed) + before * make("lt", TIME, delay), x)

    def _delayed(self, x: Expr, duration: Expr) -> Expr:
        if "new" in ops_in(x):
            return self._counts(x, duration)
        parts = [x] if self._signs.not_negative(x) else [make("max", x, 0), make("max", -x, 0)]
        outflows = [Expr("rate", (), self._stay(duration, part)[1]) for part in parts]
        return outflows[0] - outflows[1] if outflows[1:] else outflows[0]

    def _counts(self, x: Expr, duration: Expr) -> Expr:
        """A count between rows is delayed person by person, which also takes in those whom pulses move."""
        counts = [node for node in walk(x) if node.op == "new"]
        require_linear(x, counts, self.model.names)
        delayed = {}
        for node in counts:
            hidden, leaving = self._stay(duration, ZERO, axes=self.model.axes.get(node.data, ()))
            self.copies[hidden.data], delayed[node] = node.data, Expr("new", (), leaving)
        return fold(x, rebuild, delayed)

    def _stay(self, duration: Expr, inflow: Expr, first: Expr = ZERO, axes: Axes = ()) -> tuple[Expr, str]:
        """A new compartment, and the name of its outflow."""
        key = f"lag {len(self._hidden) + 1}"
        axes = tuple(dict.fromkeys([*axes, *self._shapes.of(inflow), *self._shapes.of(duration)]))
        place = tuple(Index(axis, axis) for axis in axes)
        self._hidden.append((Variable(key, first), axes))
        if inflow is not ZERO:
            self._flows.append(Flow(None, None, (Branch(key, ONE, place),), Kind.TOTAL, inflow, axes=axes))
        self._flows.append(Flow(key, key, (Branch(None),), Kind.AFTER, duration, axes=axes, place=place))
        return name(key), key + EACH * bool(axes)


def require_linear(x: Expr, counts: Sequence[Expr], variables: Collection[str]) -> None:
    """Of the subject of a `lag`, in its counts between rows."""
    stand_ins = {node: name(f"#{k}") for k, node in enumerate(counts)}
    form, keys = fold(x, rebuild, dict(stand_ins)), {key.data for key in stand_ins.values()}
    moving = names_in(form) & {"t", *variables} or ops_in(form) & {*MEMORIES, "rate", "flux", "links"}
    tests = (node.args[:1] if node.op == "if" else node.args for node in walk(form) if _switches(node))
    switches = names_in(*(x for tested in tests for x in tested)) & keys
    if moving or switches or names_in(*(derivative(form, key) for key in keys)) & keys:
        remedy = "Put the rest outside, as in `week * lag(new(onset), 3)`."
        raise InputError("E217", "inside `lag`, `new(…)` may only be added up and multiplied by constants", remedy)


def _switches(node: Expr) -> bool:
    return node.op in OPERATIONS and OPERATIONS[node.op].switches
