"""Stays, `weighted` and `lag` as a paper writes them: integrals over the past, and values at an earlier time.

The results are only for typesetting. `over(x, u, a, b)` integrates `x` over `u`, and `at(x, s)` is `x` at time `s`.
"""

from collections.abc import Callable, Iterator

from sojourn.model.dynamics import Dynamics, at_age
from sojourn.model.expr import DISTRIBUTIONS, INF, ONE, TIME, ZERO, Expr, fold, make, name, names_in, ops_in, rebuild
from sojourn.model.model import Flow, Kind, Model
from sojourn.transforms.naming import Names

_OF_THE_RUN = {"call", "rate", "flux", "cumulative", "new", "latch", "series", "residual_rate", "links", "over"}


def _call(function: str, argument: Expr) -> Expr:
    return Expr("call", (argument,), (function, 0))


class Integrals:
    """`compact` is the model whose definitions stand by name."""

    def __init__(self, model: Model, compact: Dynamics) -> None:
        self.model, self._compact, self._full, self._names = model, compact, Dynamics(model), Names(model)
        self._age, self._time = (name(self._names.fresh(key)) for key in "au")
        self._entries: dict[str, str] = {}
        self._durations: dict[tuple[str, Expr], str] = {}
        self._impulse = self._names.fresh("delta")
        self._used: set[str] = set()

    def typeset(self, root: Expr) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "lag" and node.args[1].op in DISTRIBUTIONS:
                density = self._of("f", "lag", node.args[1], self._age)
                return Expr("over", (density * self._at(args[0], TIME - self._age), self._age, ZERO, INF))
            if node.op == "lag":
                return self._at(args[0], TIME - args[1])
            if node.op == "weighted" and self._is_plain(key := node.args[0].data):
                return self._over_members(key, at_age(node.args[1], self._age), None)
            return rebuild(node, args)

        return fold(root, visit) if ops_in(root) & {"lag", "weighted"} else root

    def rows(self) -> Iterator[tuple[Expr, Expr]]:
        """What leaves by each stay, and then what enters each compartment that an integral has read."""
        for flow in self.model.flows:
            if flow.kind is Kind.AFTER and self._is_plain(flow.source or ""):
                outflow = self._over_members(flow.source or "", ONE, flow)
                yield Expr("flux", (), flow), self.typeset(flow.speed or ONE) * outflow
        done = 0
        while done < len(self._entries):  # each may read more
            key, function = [*self._entries.items()][done]
            inflow = self.typeset(self._compact.arriving(key, lambda x, share: self._compact.flux(x) * share))
            if self.model.variables[self.model.names.index(key)].initial is not ZERO:
                inflow += _call(key, ZERO) * _call(self._impulse, TIME)
                self._used.add(self._impulse)
            yield _call(function, TIME), inflow
            done += 1

    def remarks(self, formula: Callable[[Expr], str], words: Callable[[str], str]) -> Iterator[tuple[str, str]]:
        for (letter, duration), key in self._durations.items():
            kind = "density" if letter == "f" else "distribution function"
            yield formula(name(key)), words(f"is the {kind} of ") + formula(duration)
        if self._used:
            yield formula(name(self._impulse)), words("is Dirac's delta: those present at the start have just entered")

    def _is_plain(self, key: str) -> bool:
        """Whether no pulse and no link changes who is in it."""
        flows = [*self._compact.leaving(key), *(flow for flow, _ in self._compact.entering(key))]
        return not self.model.network and all(flow.kind is not Kind.PULSE for flow in flows)

    def _moves(self, root: Expr) -> bool:
        if "over" in ops_in(root):
            return True
        full = self._full.expand(root)
        return bool(names_in(full) & {"t", *self.model.names} or ops_in(full) & _OF_THE_RUN)

    def _at(self, root: Expr, time: Expr) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "name" and self._moves(node):
                return time if node is TIME else _call(node.data, time)
            return rebuild(node, args)

        return Expr("at", (root, time)) if ops_in(root) & _OF_THE_RUN else fold(root, visit)

    def _since_entry(self, rate: Expr) -> Expr:
        if not self._moves(rate):
            return rate * self._age
        return Expr("over", (self._at(self.typeset(rate), self._time), self._time, TIME - self._age, TIME))

    def _of(self, letter: str, label: str, duration: Expr, argument: Expr) -> Expr:
        if (letter, duration) not in self._durations:
            self._durations[letter, duration] = self._names.fresh(f"{letter}_{label}")
        return _call(self._durations[letter, duration], argument)

    def _over_members(self, key: str, weight: Expr, ending: Flow | None) -> Expr:
        """The sum of a weight over those in a compartment, or over those whose stay is `ending` now."""
        if key not in self._entries:
            self._entries[key] = self._names.fresh(f"b_{key}")
        members, hazard = weight * _call(self._entries[key], TIME - self._age), ZERO
        for flow in self._compact.leaving(key):
            if flow.kind is not Kind.AFTER:
                hazard += flow.rate if flow.kind is Kind.PER_CAPITA else self._compact.flux(flow) / name(key)
                continue
            clock = self._since_entry(flow.speed or ONE)
            chance = self._of("f" if flow is ending else "F", flow.label, flow.rate, clock)
            members *= chance if flow is ending else 1 - chance
        members *= ONE if hazard is ZERO else make("exp", -self._since_entry(hazard))
        return Expr("over", (members, self._age, ZERO, TIME))
