"""Phase 5: what depends on what. No cycles, no runaway expansion, and constants that are constant."""

from collections.abc import Iterable, Iterator

from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import SUMMARIES, Expr, walk
from sojourn.model.limits import MAX_EXPANSION, too_large
from sojourn.model.model import Declared, Kind, Model
from sojourn.model.paths import noises_of, paths_of

_HISTORY = frozenset({"cumulative", "new", "links", "latch", "flux", "effective_r", "lag", "weighted"})
_OF_DURATIONS = frozenset({"hazard", "survival", "state_rate", "residual_rate"})
_ONE_NUMBER = SUMMARIES | {"endemic"}
MAX_TOTAL_EXPANSION = 5 * MAX_EXPANSION
MOST_STEPS_SHOWN = 12  # of a cycle


def expressions_of(model: Model, *, used_only: bool = False) -> Iterator[Expr]:
    """Every expression in a model. `used_only` leaves out what counts only if something else mentions it."""
    for variable in model.variables:
        yield from filter(None, (variable.initial, variable.equation))
    for flow in model.flows:
        yield from flow.expressions
    yield from (observation.distribution for observation in model.observations)
    if model.network:
        yield from filter(None, (model.network.degree, *(rule.rate for rule in model.network.rules)))
    if not used_only:
        yield from (x for parameter in model.parameters for x in (parameter.value, parameter.prior) if x)
        yield from (definition.body for definition in model.definitions)
        yield from (function.body for function in model.functions if function.body)


def check_structure(model: Model, extra: Iterable[Expr] = ()) -> None:
    """Refuse cycles, and functions that grow past the limit when they are written out."""
    sizes: dict[str, int] = {}
    functions = {f"{function.name}()": function for function in model.functions}

    def size(nodes: Iterable[Expr]) -> int:
        return sum(sizes[f"{node.data[0]}()"] * 4 ** node.data[1] for node in nodes if node.op == "call")

    remedy = "Nest fewer calls of defined functions."
    for key in _ordered(model):
        if function := functions.get(key):
            nodes = list(walk(function.body)) if function.body else []
            sizes[key] = len(nodes) + size(nodes)
            if sizes[key] > MAX_EXPANSION:
                raise too_large(f"`{key}` has too many operations written out", MAX_EXPANSION, remedy, function.span)
    if functions and size(walk(*expressions_of(model), *extra)) > MAX_TOTAL_EXPANSION:
        raise too_large("the calls have too many operations written out", MAX_TOTAL_EXPANSION, remedy, Span(model.file))


def _ordered(model: Model) -> list[str]:
    """Names, each after those that it mentions. A compartment stands for its initial value."""
    bodies: dict[str, tuple[Declared, list[Expr], tuple[str, ...]]] = {}
    bodies |= {x.name: (x, [x.value], ()) for x in model.parameters if x.value.op != "num"}
    bodies |= {x.name: (x, [x.body], ()) for x in model.definitions}
    bodies |= {f"{x.name}()": (x, [x.body] if x.body else [], x.arguments) for x in model.functions}
    bodies |= {x.name: (x, [x.initial], ()) for x in model.variables}

    def mentions(key: str) -> Iterator[str]:
        _, roots, arguments = bodies[key]
        for node in walk(*roots):
            if node.op == "name" and node.data in bodies and node.data not in arguments:
                yield node.data
            elif node.op == "call":
                yield f"{node.data[0]}()"
            elif node.op == "rate":
                moves = model.moves[node.data]
                rates = [x for flow, branch in moves for x in (flow.rate, branch.share)]
                bodies.setdefault(f"rate({node.data})", (moves[0][0], rates, ()))
                yield f"rate({node.data})"

    done: dict[str, None] = {}
    for key in [*bodies, None]:
        if key is None:  # the flows come last, under a key that nothing mentions
            key = ""
            bodies[key] = Declared(), [x for flow in model.flows for x in flow.expressions], ()
        path = {} if key in done else {key: mentions(key)}
        while path:
            last = next(reversed(path))
            following = next((other for other in path[last] if other not in done), None)
            if following is None:
                done[path.popitem()[0]] = None
            elif following in path:
                cycle = list(path)[list(path).index(following) :]
                raise _cycle(cycle, bodies[following][0].span, any(step in model.names for step in cycle))
            else:
                path[following] = mentions(following)
    return list(done)


def _cycle(cycle: list[str], span: Span | None, initial: bool) -> InputError:
    steps = cycle if len(cycle) < MOST_STEPS_SHOWN else [*cycle[: MOST_STEPS_SHOWN // 2], "…", *cycle[-4:]]
    remedy = "Give one of them a value of its own."
    remedy += " A compartment stands here for its initial value." if initial else ""
    return InputError("E203", f"`{cycle[0]}` depends on itself: {' -> '.join([*steps, cycle[0]])}", remedy, span)


class Dependence:
    """Checks expressions against what their place allows. Each node is looked at once for each kind of place."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self._moving = {"t", *dynamics.model.names}
        self._cleared: dict[str, set[Expr]] = {"constant": set(), "initial": set(), "rate": set(), "column": set()}

    def _fresh(self, root: Expr, place: str) -> Iterator[Expr]:
        cleared = self._cleared[place]
        for node in walk(self.dynamics.expand(root), skip=lambda x: x in cleared or x.op in _ONE_NUMBER):
            cleared.add(node)
            if node.op in _OF_DURATIONS and place != "constant":
                self.constant(node.args[0], "a duration distribution", None)
            if node.op == "lag" and place != "constant":
                remedy = "Write it in terms of parameters. A stay that the state slows has a `speed`."
                self.constant(node.args[1], "the time of a `lag`", None, remedy)
            if node.op == "weighted" and place != "constant":
                remedy = "Use only its argument and parameters, and multiply `weighted` by what else changes."
                self.constant(node.args[1], "the function in `weighted`", None, remedy)
            yield node

    def constant(
        self, root: Expr, what: str, span: Span | None, remedy: str = "Write it in terms of parameters."
    ) -> None:
        if root.op != "num":
            for node in self._fresh(root, "constant"):
                if node.op in _HISTORY or (node.op == "name" and node.data in self._moving):
                    raise InputError("E206", f"{what} cannot depend on {_shown(node)}", remedy, span)

    def varying(self, root: Expr, place: str, span: Span | None) -> None:
        barred = {"initial": _HISTORY, "rate": frozenset({"new"}), "column": frozenset()}[place]
        try:
            found = next((node for node in self._fresh(root, place) if node.op in barred), None)
        except InputError as error:
            raise InputError(error.code, error.cause, error.remedy, error.span or span) from None
        if found and place == "initial":
            remedy = "Write it in terms of parameters and other initial values."
            raise InputError("E206", f"an initial value cannot depend on {_shown(found)}", remedy, span)
        if found:
            remedy = "`new` counts between output rows, so it belongs in `observe:` and added columns. Use `rate`."
            raise InputError("E206", f"this cannot depend on {_shown(found)}", remedy, span)


def _shown(node: Expr) -> str:
    if node.op == "name":
        return "the time `t`" if node.data == "t" else f"the compartment `{node.data}`"
    return "`rate(…)`" if node.op == "flux" else f"`{node.op}(…)`"


def check_dependence(dynamics: Dynamics) -> None:
    model, check = dynamics.model, Dependence(dynamics)
    for parameter in model.parameters:
        if parameter.value.op != "num":
            remedy = "A value that changes during a run belongs in `define:`."
            check.constant(parameter.value, f"the parameter `{parameter.name}`", parameter.span, remedy)
        if parameter.prior:
            check.constant(parameter.prior, "a prior", parameter.span)
    for path in (*paths_of(model), *noises_of(model)):
        for argument in path.definition.body.args:
            check.constant(argument, f"an argument of `{path.op}`", path.definition.span)
    for variable in model.variables:
        check.varying(variable.initial, "initial", variable.span)
        if variable.equation:
            check.varying(variable.equation, "rate", variable.span)
    for flow in model.flows:
        if flow.kind is Kind.AFTER:
            remedy = "Write it in terms of parameters. A rate that changes is a `per capita` flow."
            check.constant(flow.rate, "the duration of an `after` flow", flow.span, remedy)
        for time in (*flow.times, *filter(None, [flow.period])):
            check.constant(time, "the time of a pulse", flow.span)
        for root in flow.expressions:
            check.varying(root, "rate", flow.span)
    for observation in model.observations:
        check.varying(observation.distribution, "column", observation.span)
    if model.network:
        if model.network.degree:
            check.constant(model.network.degree, "the degree", model.network.span)
        for rule in model.network.rules:
            check.varying(rule.rate, "rate", rule.span)
