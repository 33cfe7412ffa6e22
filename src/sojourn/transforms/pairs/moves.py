"""How the rules of a network model move links from one kind to another.

Links are counted once. A triple is closed by `[ASI] = k [AS] [SI] / [S]` in ordered counts (Keeling, Proc. R. Soc. B
266, 1999), where `k = <n (n - 1)> / <n>^2` over degrees `n`.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, Expr, make, name, total
from sojourn.model.model import Flow, Kind, LinkRule, Model
from sojourn.transforms.pairs.schedules import require_apart, schedules

Pair = tuple[str, str]


class Move(NamedTuple):
    """Each link of one kind becomes another, or none, at `rate`. For a pulse, `rate` is the share that does."""

    source: Pair
    target: Pair | None
    rate: Expr
    cause: Flow | LinkRule
    description: str


def links(pair: Pair) -> Expr:
    return Expr("links", (), pair)


class Moves:
    def __init__(self, model: Model, nodes: list[str], excess: Expr, flags: Mapping[Expr, str]) -> None:
        self.model, self.nodes, self.excess, self.flags = model, nodes, excess, flags
        self.dynamics = Dynamics(model)
        self._rank = {key: k for k, key in enumerate(nodes)}

    def pair(self, a: str, b: str) -> Pair:
        return (a, b) if self._rank[a] <= self._rank[b] else (b, a)

    def exposure(self, flow: Flow) -> Expr:
        """The links along which a contact flow acts, counted from the source's end."""
        assert flow.source and flow.partner
        return (2 if flow.source == flow.partner else 1) * links(self.pair(flow.source, flow.partner))

    def all(self) -> Iterator[Move]:
        assert self.model.network
        for flow in self.model.flows:
            if flow.kind is not Kind.PULSE:
                yield from self._of_flow(flow)
        for rule in self.model.network.rules:
            yield from self._of_rule(rule)
        pulses = [flow for flow in self.model.flows if flow.kind is Kind.PULSE]
        require_apart(pulses, self.dynamics)
        for carrier, counts, share in schedules(pulses, self.flags):
            yield from self._of_pulses(carrier, counts, share)

    def _per_head(self, flow: Flow) -> Expr:
        """The rate at which a node leaves, leaving out what passes along the one link that is being followed."""
        source = name(flow.source or "")
        if flow.kind is Kind.CONTACT:
            return self.excess * flow.rate * self.exposure(flow) / source
        if flow.kind is Kind.UP_TO and self.dynamics.entering(flow.source):
            cause = f"`total up to` from `{flow.source}`, which others enter, has no pair equations"
            raise InputError("E801", cause, "Make it `per capita`, or run `simulate`.", flow.span)
        return flow.rate if flow.kind is Kind.PER_CAPITA else _share(flow.rate, source)

    def _of_flow(self, flow: Flow) -> Iterator[Move]:
        source, per_head = flow.source or "", self._per_head(flow)
        for other, branch in itertools.product(self.nodes, flow.branches):
            before, ends = self.pair(source, other), 2 if other == source else 1
            after = self.pair(branch.target, other) if branch.target else None
            rate, how = per_head, f"{flow.label} along another link" if flow.partner else flow.label
            if other == flow.partner:
                rate = flow.rate * (1 + self.excess * self.exposure(flow) / name(source))
                how = f"{flow.label} along this link or another"
            yield Move(before, after, _times(ends, rate) * branch.share, flow, how)

    def _of_rule(self, rule: LinkRule) -> Iterator[Move]:
        before, how = self.pair(rule.keeper, rule.dropped), rule.name or f"{rule.keeper} drops {rule.dropped}"
        if not rule.targets:
            yield Move(before, None, rule.rate, rule, how)
        pool = total(map(name, rule.targets))
        never_empty = bool({*before} & {*rule.targets})
        for target in rule.targets:
            rate = rule.rate * name(target) / pool if rule.targets[1:] else rule.rate
            rate = rate if never_empty else make("if", make("gt", pool, 0), rate, 0)
            yield Move(before, self.pair(rule.keeper, target), rate, rule, how)

    def _of_pulses(self, carrier: Flow, counts: dict[Flow, Expr], share: Expr) -> Iterator[Move]:
        """Pulses that come together move both ends of a link at once, so they must be taken together."""
        fates: dict[str, list[tuple[str | None, Expr]]] = {}
        for key in self.nodes:
            taken = [(x, _if_due(count, _share(x.rate, name(key)))) for x, count in counts.items() if x.source == key]
            fates[key] = [(branch.target, part * branch.share) for flow, part in taken for branch in flow.branches]
            left = ONE - total(part for _, part in taken)
            fates[key].append((key, make("max", left, 0) if taken else left))
        how = " and ".join(dict.fromkeys(flow.label for flow in counts))
        for a, b in itertools.combinations_with_replacement(self.nodes, 2):
            for (new_a, share_a), (new_b, share_b) in itertools.product(fates[a], fates[b]):
                after = self.pair(new_a, new_b) if new_a and new_b else None
                yield Move((a, b), after, share * share_a * share_b, carrier, how)


def _if_due(count: Expr, share: Expr) -> Expr:
    return make("if", count, count * share, 0)


def _times(factor: int, value: Expr) -> Expr:
    """The product, with the factor in front and no brackets."""
    if value.op in ("mul", "div"):
        return make(value.op, _times(factor, value.args[0]), value.args[1])
    return factor * value


def _share(amount: Expr, size: Expr) -> Expr:
    """`amount / size`, cancelled where that is plain."""
    if amount is size:
        return ONE
    if amount.op == "mul" and size in amount.args:
        return amount.args[amount.args[0] is size]
    return make("if", make("gt", size, 0), amount / size, 0)
