"""Phase 3: which names exist, and what their indices range over."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sojourn.language.expressions import Node
from sojourn.language.lexer import Token
from sojourn.model.errors import InputError, Span, suggest
from sojourn.model.limits import MAX_DECLARATIONS, too_large
from sojourn.model.model import EACH, Model
from sojourn.model.names import flat_name, split_name

MOST_SUGGESTED = 5000  # labels that are searched for a near miss

Bound = Mapping[str, Any]
"""What each index letter stands for: a label where strata are written out, and else an Axis."""


def is_letter(token: Token) -> bool:
    return token.kind == "name" and len(token.text) == 1


def other_stratum(token: Token, base: str, stratum: str) -> InputError:
    cause = f"`{token.text}` ranges over another stratum, but this index of `{base}` is for {stratum}"
    return InputError("E208", cause, "Check the order of the indices.", token.span())


@dataclass
class Scope:
    strata: dict[str, tuple[str, ...]] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)  # a name without indices: compartment, parameter, …
    shapes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the stratum of each of its indices
    members: dict[str, dict[str, None]] = field(default_factory=dict)  # its flat names, in order
    functions: dict[str, int] = field(default_factory=dict)  # how many arguments each takes
    flows: set[str] = field(default_factory=set)
    flow_shapes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    observed: set[str] = field(default_factory=set)
    left_out: set[str] = field(default_factory=set)  # the names of flows that would lead past an end
    has_network: bool = False
    _positions: dict[str, dict[str, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> "Scope":
        scope = cls(dict(model.strata), flows=set(model.moves), has_network=model.network is not None)
        scope.observed = {split_name(x.column)[0] for x in model.observations}
        scope.functions = {function.name: len(function.arguments) for function in model.functions}
        groups = {"compartment": model.names, "parameter": [parameter.name for parameter in model.parameters]}
        for kind, names in (groups | {"definition": [definition.name for definition in model.definitions]}).items():
            for name in names:
                base = split_name(name)[0]
                scope.kinds[base] = kind
                scope.members.setdefault(base, {})[name] = None
        for key, axes in model.shapes:
            shapes = scope.flow_shapes if key.endswith(EACH) else scope.shapes
            shapes[key.removesuffix(EACH)] = tuple(axis.stratum for axis in axes)
        for flow in model.flows:
            base, labels = split_name(flow.name or "")
            if labels and base not in scope.flow_shapes:
                scope.flow_shapes[base] = tuple(scope.holding({label}) or "" for label in labels)
        for base, members in scope.members.items():
            columns = zip(*(split_name(name)[1] for name in members), strict=False)
            scope.shapes.setdefault(base, tuple(scope.holding(set(labels)) or "" for labels in columns))
        return scope

    def positions(self, stratum: str) -> Mapping[str, int]:
        if stratum not in self._positions:
            self._positions[stratum] = {label: k for k, label in enumerate(self.strata[stratum])}
        return self._positions[stratum]

    def holding(self, labels: set[str]) -> str | None:
        """The smallest stratum that has all these labels."""
        found = [stratum for stratum in self.strata if labels <= self.positions(stratum).keys()]
        return min(found, key=lambda stratum: len(self.strata[stratum]), default=None)

    def shape(self, node: Node) -> tuple[str, ...]:
        """The strata of a reference to a known name, which must have an index for each."""
        base, shape = node.first.text, self.shapes[node.first.text]
        if len(node.data) == len(shape):
            return shape
        if not shape:
            remedy = f"Write `{base}`, or declare it with its strata."
            raise InputError("E208", f"`{base}` has no strata", remedy, node.span)
        example = flat_name(base, "abcdefgh"[: len(shape)])
        given = [token.text for token in node.data]
        labels = [next((x for x in given if x in self.strata[key]), None) for key in shape]
        summed = flat_name(base, [label or letter for label, letter in zip(labels, "abcdefgh", strict=False)])
        for key, label, letter in reversed([*zip(shape, labels, "abcdefgh", strict=False)]):
            summed = summed if label else f"sum({letter} in {key}, {summed})"
        remedy = f"Write `{example}`, or `{summed}` for all."
        raise InputError("E208", f"`{base}` needs an index for {' and '.join(shape)}", remedy, node.span)

    def compartment_shape(self, node: Node) -> tuple[str, ...]:
        self.require_compartment(node)
        return self.shape(node)

    def require_compartment(self, node: Node) -> None:
        base = node.first.text
        if self.kinds.get(base) != "compartment":
            known = [name for name, kind in self.kinds.items() if kind == "compartment"]
            remedy = suggest(base, known, "List it under `compartments:`.")
            raise InputError("E204", f"`{base}` is not a compartment", remedy, node.span)

    def strata_of(self, node: Node) -> tuple[str, ...]:
        """Of a value or of a flow, as far as they are known."""
        base = node.first.text
        found = self.shapes.get(base) or self.flow_shapes.get(base)
        return found or self.shapes.get(base.removeprefix("_").removeprefix("from_").removeprefix("to_"), ())

    def require_index(self, token: Token, bound: Collection[str]) -> None:
        if token.shift and token.text not in bound:
            remedy = "Only a letter that ranges over a stratum has one, on the right of a statement or in a flow."
            raise InputError("E208", f"`{token.text}` is no index here, so it has no neighbour", remedy, token.span())

    def labels(self, node: Node, bound: Bound) -> list[str] | None:
        """Those of a reference; None if one is a neighbour past an end."""
        labels = [bound.get(x.text, x.text) if x.kind == "name" else x.text for x in node.data]
        for k, (token, stratum) in enumerate(zip(node.data, self.strata_of(node), strict=False)):
            self.require_index(token, bound)
            if token.shift and labels[k] in self.positions(stratum):
                position = self.positions(stratum)[labels[k]] + token.shift
                if not 0 <= position < len(self.strata[stratum]):
                    return None
                labels[k] = self.strata[stratum][position]
        return labels

    def resolve(self, node: Node, bound: Bound) -> str:
        """The flat name of a reference to a known name, which lies past no end."""
        base = node.first.text
        name = flat_name(base, self.labels(node, bound) or ())
        if name in self.members[base]:
            return name
        for token, stratum in zip(node.data, self.shape(node), strict=True):
            if token.text in bound and bound[token.text] not in self.strata[stratum]:
                raise other_stratum(token, base, stratum)
            if token.text not in bound and token.text not in self.strata[stratum]:
                raise self.bad_index(token, stratum)
        raise InputError("E204", f"`{name}` is not defined", f"Give `{base}` a value for every label.", node.span)

    def bad_index(self, token: Token, stratum: str | None) -> InputError:
        if stratum is None:
            known = [*self.strata, *itertools.chain(*self.strata.values())]
            remedy = suggest(
                token.text, known[:MOST_SUGGESTED], "Declare it under `strata:`, as in `age = child, adult`."
            )
            return InputError("E208", f"`{token.text}` is neither a stratum nor a label", remedy, token.span())
        if is_letter(token):
            remedy = f"Use it on the left too, or add over it: `sum({token.text} in {stratum}, …)`."
            return InputError("E208", f"nothing says what the index `{token.text}` is", remedy, token.span())
        remedy = suggest(
            token.text, self.strata[stratum][:MOST_SUGGESTED], "Write one of its labels, or one letter for all."
        )
        return InputError("E208", f"`{token.text}` is not a label of {stratum}", remedy, token.span())

    def letters(self, references: Iterable[Node]) -> dict[str, str]:
        """The stratum of each letter in some references to compartments, in order of appearance."""
        found: dict[str, str] = {}
        for node in references:
            for token, stratum in zip(node.data, self.compartment_shape(node), strict=True):
                if token.text in self.positions(stratum):
                    self.require_index(token, ())
                    continue
                if not is_letter(token):
                    raise self.bad_index(token, stratum)
                if self.strata[found.setdefault(token.text, stratum)] != self.strata[stratum]:
                    cause = f"`{token.text}` ranges over both {found[token.text]} and {stratum}"
                    raise InputError("E208", cause, "Give each stratum a letter of its own.", token.span())
        return found

    def infer(self, letter: str, value: Node | None) -> str | None:
        """The stratum of a letter on the left, from how the right side uses it."""
        if len(self.strata) == 1:
            return next(iter(self.strata))
        for node in value.walk() if value else ():
            if node.op == "name":
                for token, stratum in zip(node.data, self.strata_of(node), strict=False):
                    if token.text == letter:
                        return stratum
        return None

    def combinations(self, strata: Iterable[str], span: Span) -> Iterator[tuple[str, ...]]:
        return every([self.strata[stratum] for stratum in strata], span)


def every(choices: Sequence[Sequence[str]], span: Span) -> Iterator[tuple[str, ...]]:
    if math.prod(map(len, choices)) > MAX_DECLARATIONS:
        raise too_large("this stands for too many statements", MAX_DECLARATIONS, "Use fewer strata.", span)
    return itertools.product(*choices)
