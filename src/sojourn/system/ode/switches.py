"""Makes a model smooth within a step: each switch becomes a slot, a *mode*, that is set only between steps.

A comparison becomes the mode `g > 0`. Where `g` is linear in time, its root is a stop that the solver lands on.
Any other `g` is watched, and the step is cut where it changes sign (Shampine and Thompson, Comput. Math. Appl. 39,
2000).
"""

from collections.abc import Callable, Collection

from sojourn.model.calculus import derivative
from sojourn.model.dynamics import latched
from sojourn.model.expr import COMPARISONS, INF, TIME, ZERO, Expr, fold, make, name, names_in, rebuild, substitute
from sojourn.system.ode.hybrid import Trigger
from sojourn.system.ode.kinds import RESOLUTION

TIMED, STATEFUL = 1, 2
JUST_AFTER = TIME * (1 + 2 * RESOLUTION)
KINKS = ("min", "max", "abs")  # these switch with no jump


class Switches:
    """`history` gives what stands for a node that depends on the run so far, or None for any other node."""

    def __init__(self, variables: Collection[str], history: Callable[[Expr], Expr | None], arrays: bool) -> None:
        self.variables, self.history, self._arrays = variables, history, arrays
        self.stepped: set[str] = set()  # the variables that only pulses change
        self.modes: list[tuple[str, Expr]] = []
        self.first_modes: list[tuple[str, Expr]] = []
        self.stops: list[Expr] = []
        self.guards: dict[Expr, Expr] = {}  # each watched value, and the node that it comes from
        self.triggers: dict[Expr, Trigger] = {}
        self._named: dict[Expr, Expr] = {}
        self._frozen: dict[Expr, Expr] = {}
        self._live: dict[Expr, Expr] = {}
        self._motion: dict[Expr, int] = {}

    def motion(self, root: Expr) -> int:
        """Whether an expression changes within a step: TIMED, STATEFUL, both or neither."""

        def visit(node: Expr, args: list[int]) -> int:
            if node.op == "name":
                return TIMED if node is TIME else STATEFUL * (node.data in self.variables)
            return (TIMED | STATEFUL if TIMED in args and STATEFUL in args else max(args)) if args else 0

        return fold(root, visit, self._motion)

    def freeze(self, root: Expr) -> Expr:
        """For what is integrated or located."""
        return fold(root, self._freeze, self._frozen)

    def live(self, root: Expr) -> Expr:
        """For what is only read off at a point: it needs no modes but those with a memory."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op in ("latch", "rises", "series", "residual_rate", "pick"):
                return self.freeze(node)
            return self.history(node) or _unfrozen(node, args)

        return fold(root, visit, self._live)

    def least(self, value: Expr) -> Expr:
        """Over all its elements."""
        return make("least", value) if self._arrays else value

    def mode(self, update: Expr) -> Expr:
        if update not in self._named:
            self._named[update] = name(f"@mode {len(self.modes)}")
            self.modes.append((self._named[update].data, update))
        return self._named[update]

    def stop_at(self, time: Expr) -> None:
        self.stops.append(self.least(make("if", make("gt", time, JUST_AFTER), time, INF)))

    def _freeze(self, node: Expr, args: list[Expr]) -> Expr:
        if found := self.history(node):
            return found
        if node.op == "latch":
            return self._latch(*(self._truth(arg, node) for arg in args))
        if node.op == "rises":
            return self._rises(self._truth(args[0], node))
        if node.op in ("series", "residual_rate"):
            return self._piecewise(node, args)
        if not any(map(self.motion, args)):
            return _unfrozen(node, args)
        a, b = args[0], args[-1]
        if node.op in COMPARISONS:
            return self._compared(node.op, a, b, node)
        match node.op:
            case "and" | "or" | "not":
                return rebuild(node, [self._truth(arg, node) for arg in args])
            case "if":
                return make("if", self._truth(a, node), *args[1:])
            case "min" | "max":
                return make("if", self._positive(a - b, node), *((b, a) if node.op == "min" else (a, b)))
            case "abs":
                return make("if", self._positive(-a, node), -a, a)
            case "floor":
                return self._floor(a, node)
            case "mod":
                return a - b * self._floor(a / b, node)
            case "pow" | "exp" | "tanh":
                self._visit_centre(a)
            case "mul" if self.motion(a) == self.motion(b) == TIMED:
                self._visit_centre(a)
        return _unfrozen(node, args)

    def _visit_centre(self, value: Expr) -> None:
        """A smooth bump or ramp in time, such as `exp(-(t - 100)^2)`, lies where something linear is zero.

        A step that ends there cannot miss it, however narrow it is.
        """
        if (line := self._line(value)) and line[0] is not ZERO:
            self.stop_at(-line[0] / line[1])

    def _compared(self, op: str, a: Expr, b: Expr, origin: Expr) -> Expr:
        if op in ("eq", "ne"):
            differ = make("or", self._positive(a - b, origin), self._positive(b - a, origin))
            return differ if op == "ne" else make("not", differ)
        strict = self._positive(a - b if op in ("gt", "le") else b - a, origin)
        return strict if op in ("gt", "lt") else make("not", strict)

    def _truth(self, value: Expr, origin: Expr) -> Expr:
        return self._compared("ne", value, ZERO, origin) if self.motion(value) else value

    def _line(self, value: Expr) -> tuple[Expr, Expr] | None:
        """Its value at 0 and its slope, if it is linear in time."""
        if not self.motion(value) & TIMED or any(x in self.variables for x in names_in(value) - self.stepped):
            return None
        if self.motion(slope := derivative(value, "t")):
            return None
        return substitute(value, {"t": ZERO}), slope

    def _triggered(self, update: Expr, value: Expr, threshold: Expr, origin: Expr) -> Expr:
        mode = self.mode(update)
        if origin.op not in KINKS:
            self.triggers[mode] = Trigger(mode.data, value, threshold)
        return mode

    def _positive(self, guard: Expr, origin: Expr) -> Expr:
        line = self._line(guard)
        if line is None:
            self.guards.setdefault(guard, origin)
            return self._triggered(make("gt", guard, 0), guard, ZERO, origin)
        start, slope = line
        root = -start / slope
        self.stop_at(root)
        crossing = make("if", make("ge", JUST_AFTER, root), make("gt", slope, 0), make("lt", slope, 0))
        return self._triggered(make("if", make("eq", slope, 0), make("gt", start, 0), crossing), guard, ZERO, origin)

    def _floor(self, value: Expr, origin: Expr) -> Expr:
        line, near = self._line(value), make("floor", value + 0.5)
        if line is None:
            whole = self._triggered(make("floor", value), value, near, origin)
            self.guards.setdefault(whole - value, origin)
            self.guards.setdefault(whole + 1 - value, origin)
            return whole
        # The times at which whole numbers are passed decide, so that mode and stop agree to the last bit.
        start, slope = line
        rising = make("gt", slope, 0)
        passed = make("ge", JUST_AFTER, (near - start) / slope)
        above = make("if", rising, passed, make("not", passed))
        update = make("if", make("eq", slope, 0), make("floor", start), near - make("not", above))
        whole = self._triggered(update, value, near, origin)
        self.stop_at((whole + rising - start) / slope)
        return whole

    def _latch(self, on: Expr, off: Expr) -> Expr:
        key = Expr("latch", (on, off))
        if key not in self._named:
            slot = f"@latch {len(self.modes)}"
            self.first_modes.append((slot, ZERO))
            self.modes.append((slot, latched(on, off, Expr("old", (), slot))))
            self._named[key] = name(slot)
        return self._named[key]

    def _rises(self, truth: Expr) -> Expr:
        key = Expr("rises", (truth,))
        if key not in self._named:
            count, was = f"@rises {len(self.modes)}", f"@was {len(self.modes)}"
            rising = make("and", truth, make("not", Expr("old", (), was)))
            self.first_modes += [(count, ZERO), (was, ZERO)]
            self.modes += [(count, Expr("old", (), count) + rising), (was, truth)]
            self._named[key] = name(count)
        return self._named[key]

    def _piecewise(self, node: Expr, args: list[Expr]) -> Expr:
        """A function of time with a piece for each row of a file. `row(k, t)` is item k of the piece at time t."""
        begin, end, level, slope = (self.mode(Expr("row", (JUST_AFTER,), (node.data, k))) for k in range(4))
        self.stop_at(end)
        if node.op == "residual_rate" or node.data.steps:
            self.triggers[begin] = Trigger(begin.data, TIME, begin)
        if node.op == "residual_rate":
            return Expr(
                "residual_rate", (args[0], make("min", make("max", TIME, begin), end * (1 - RESOLUTION))), node.data
            )
        return level if node.data.steps else level + slope * (TIME - begin)


def _unfrozen(node: Expr, args: list[Expr]) -> Expr:
    """`positive(x)`, `capped(x)` and `occupied(x, value)` are kinks that no step is meant to cross: no mode."""
    if node.op == "positive":
        return make("max", args[0], 0)
    if node.op == "capped":
        return make("min", args[0], 1e200)
    if node.op == "occupied":
        return make("if", make("gt", args[0], 0), args[1], 0)
    return rebuild(node, args)
