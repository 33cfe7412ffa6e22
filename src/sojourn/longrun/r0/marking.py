"""`--new`: the `equations:` of the infected as flows, so that the marked terms are the new infections."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.language import for_each_label, format_expression, parse_expression
from sojourn.longrun.algebra import Deadline, Field, OutOfReach, Ratio, tidy
from sojourn.longrun.r0.generation import ACCURACY, infected_of, on_opposite_sides
from sojourn.longrun.r0.notices import NEGATIVE
from sojourn.longrun.r0.result import R0
from sojourn.longrun.rewriting import factors_of, jacobian, simplified, summands
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import ONE, ZERO, Expr, names_in, total
from sojourn.model.model import Branch, Flow, Kind, Model
from sojourn.model.names import canonical

SECONDS = 10.0
MOST_TERMS = 2000  # that one product is multiplied out to
MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class _Term:
    size: Expr
    added: bool


class _Equations:
    """The terms of the infected's equations. `left` are those that no `--new` has named yet."""

    def __init__(self, model: Model, infected: Sequence[str]) -> None:
        self.model, self.infected, self._dynamics = model, infected, Dynamics(model)
        self.written = {x.name: x.equation for x in model.variables if x.name in infected and x.equation}
        self.left = {key: self._terms(x) for key, x in self.written.items()}
        self.new: dict[str, list[_Term]] = {key: [] for key in self.written}
        self._deadline = Deadline(SECONDS)

    def _terms(self, root: Expr) -> list[_Term]:
        return [*self._multiplied_out(self._dynamics.expand(root))]

    def _multiplied_out(self, root: Expr) -> Iterator[_Term]:
        """A sum of parameters stays whole: `beta * S * I` is no term of `(1 - p) * beta * S * I`."""
        stack, count = [(x, True) for x in [*summands(root)][::-1]], 0
        while stack:
            node, added = stack.pop()
            if node.op == "neg" or (node.op == "num" and node.data < 0):
                stack.append((-node, not added))
            elif (count := count + 1) < MOST_TERMS and (parts := self._split(node)):
                stack += [(x, added) for x in parts[::-1]]
            else:
                yield _Term(node, added)

    def _split(self, node: Expr) -> list[Expr]:
        """The first sum among a product's factors is multiplied out, or its first sign is taken to the front."""
        above, below = factors_of(node)
        for k, factor in enumerate(above):
            if factor.op == "dot":
                parts = [a * b for a, b in zip(factor.args[::2], factor.args[1::2], strict=True)]
            else:
                parts = [*summands(factor)]
            negative = factor.op == "neg" or (factor.op == "num" and factor.data < 0)
            if negative:
                return [Expr("neg", [_product([*above[:k], -factor, *above[k + 1 :]], below)])]
            if len(parts) > 1 and names_in(factor) & {*self.model.names}:
                return [_product([*above[:k], x, *above[k + 1 :]], below) for x in parts]
        return []

    def _among(self, wanted: Sequence[_Term], terms: Sequence[_Term]) -> list[_Term] | None:
        field = Field([x.size for x in (*wanted, *terms)], self._deadline, rounded=False)

        def value(term: _Term) -> Ratio:
            return field(term.size) if term.added else -field(term.size)

        found: list[_Term] = []
        for one in wanted:
            if not (same := [x for x in terms if x not in found and not value(x) - value(one)]):
                return None
            found.append(same[0])
        return found or None

    def mark(self, text: str, within: str | None) -> None:
        if within is not None and within not in self.written:
            remedy = f"Those are {', '.join([*self.written][:MOST_LISTED])}."
            raise InputError("E620", f"--new names `{within}`, which is no infected variable of `equations:`", remedy)
        wanted = self._terms(parse_expression(text, self.model, "column", "--new"))
        keys = [within] if within else [*self.written]
        found = {key: terms for key in keys if (terms := self._among(wanted, self.left[key]))}
        if len(found) > 1:
            cause = f"`{text}` is a term of the equations of {' and '.join([*found][:MOST_LISTED])}"
            raise InputError("E621", cause, f"Say which each time, as in --new '{next(iter(found))}: {text}'.")
        if not found and any(self._among(wanted, [*self.new[key], *self.left[key]]) for key in keys):
            raise InputError("E621", f"--new marks `{text}`, or a part of it, twice", "Give each term once.")
        if not found:
            cause = f"`{text}` is not a term that is added in the equation of {within or 'an infected variable'}"
            raise InputError("E620", cause, self._choices(keys))
        ((key, terms),) = found.items()
        if not all(names_in(x.size) & {*self.infected} for x in terms):
            cause = f"`{text}` has a part that does not depend on the infected, so they do not cause it"
            raise InputError("E620", cause, "Leave imported cases out of --new, or check `infected:`.")
        self.new[key] += terms
        self.left[key] = [x for x in self.left[key] if x not in terms]

    def _choices(self, keys: Sequence[str]) -> str:
        added = dict.fromkeys(x for key in keys for x in summands(self.written[key]) if x.op != "neg")
        listed = ", ".join(f"`{format_expression(x)}`" for x in [*added][:MOST_LISTED])
        return f"Give a whole term, with all its factors. These are added: {listed or 'none'}."

    def _source(self, key: str, term: _Term) -> str | None:
        """The other infected variable that an added term is proportional to."""
        others = [x for x in self.written if x != key and x in names_in(term.size)] * term.added
        return next((x for x in others if simplified(term.size, {x: ZERO}) is ZERO), None)

    def flows(self) -> Iterator[Flow]:
        """What one variable passes to another is taken from its losses, so each derivative stays as it is."""
        losses = dict.fromkeys(self.written, ZERO)
        for key, terms in self.left.items():
            if self.new[key]:
                yield _flow(None, key, total(x.size if x.added else -x.size for x in self.new[key]))
            for term in terms:
                if source := self._source(key, term):
                    losses[source] -= term.size
                    yield _flow(source, key, term.size)
                elif term.added and not names_in(term.size) & {*self.infected}:
                    yield _flow(None, key, term.size)
                else:
                    losses[key] += -term.size if term.added else term.size
        yield from (_flow(key, None, x) for key, x in losses.items() if tidy(x, self._deadline) is not ZERO)

    def unmarked(self) -> Iterator[Notice]:
        """A term in which the infected meet others, and that does not fade faster than they do."""
        zeros, others = dict.fromkeys(self.infected, ZERO), {*self.model.names} - {*self.infected}
        for key, terms in self.left.items():
            for term in (x.size for x in terms if x.added):
                slopes = [simplified(x, zeros) for x in jacobian([term], self.infected)] * bool(names_in(term) & others)
                if names_in(*slopes) & others:
                    cause = f"`{format_expression(term)}` in the equation of {key} looks like an infection"
                    yield Notice("W630", f"{cause}, and R0 counts it as a transition. If it is one, add it with --new")
                    return


def _product(above: Sequence[Expr], below: Sequence[Expr]) -> Expr:
    return math.prod(above, start=ONE) / math.prod(below, start=ONE)


def _flow(source: str | None, target: str | None, rate: Expr) -> Flow:
    return Flow(None, source, (Branch(target),), Kind.TOTAL, rate)


def _for_each_stratum(given: str, model: Model) -> Iterator[tuple[str, str | None]]:
    """The term, and the variable before a colon if there is one. A free index stands for each of its labels."""
    prefixed = re.fullmatch(r"\s*(\w+(?:\[[^\]]*\])?)'?\s*:(.*)", given, re.DOTALL)
    within, text = (canonical(prefixed[1]), prefixed[2].strip()) if prefixed else (None, given)
    letters = dict.fromkeys(re.findall(r"(?<=[\[,])\s*([^\W\d])\s*(?=(?:,[^\[\]()]*)?\])", text))
    labels = {label for _, own in model.strata for label in own}
    free = [x for x in letters if x not in labels and not re.search(rf"\b{x}\s+in\b", text)]
    for heading, own in for_each_label(within or f"x[{','.join(free)}]", text, model).items():
        yield own, within and heading


def with_new_infections(model: Model, new: Sequence[str], chosen: Sequence[str]) -> Model:
    """`model` has its strata written out."""
    equations = _Equations(model, infected_of(model, chosen))
    if not equations.written:
        cause = "--new marks terms of `equations:`, and none of the infected has an equation"
        raise InputError("E620", cause, "Leave it out: flows into the infected are new infections already.")
    try:
        for given in new:
            for text, within in _for_each_stratum(given, model):
                equations.mark(text, within)
    except OutOfReach as stop:
        raise InputError("E620", f"the terms could not be compared: {stop}", "Write the model as `flows:`.") from None
    variables = (replace(x, equation=None, signed=False) if x.name in equations.written else x for x in model.variables)
    flows, notices = (*model.flows, *equations.flows()), (*model.notices, *equations.unmarked())
    return replace(model, variables=tuple(variables), flows=flows, notices=notices)


def require_threshold(result: R0) -> R0:
    """R0 is one only if the infected die out without the marked terms (van den Driessche and Watmough, 2002)."""
    value, rate, matrices = result.r0, result.growth_rate, result._workings.matrices
    v = matrices and matrices.values["V"]
    lasts = bool(v and (np.linalg.eigvals(v).real < -ACCURACY * np.abs(v).max()).any())
    is_whole = all(x.code != "W602" for x in result.warnings)  # or else the growth rate counts more than R0 does
    disagree = is_whole and value is not None and rate is not None and on_opposite_sides(value, 1 + rate)
    if not (lasts or disagree or NEGATIVE in result.warnings):
        return result
    cause = "with these new infections there is no R0: without them the infected must die out, and none may be negative"
    raise InputError("E622", cause, "Mark every term by which the infected cause new cases, and no other.")
