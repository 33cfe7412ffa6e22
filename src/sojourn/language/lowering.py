"""Phase 4, for expressions: syntax trees to `Expr`, with every name resolved.

Here strata are written out. `arrays/references.py` keeps them.
"""

import datetime
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

from sojourn.language import paths
from sojourn.language.expressions import Node, written
from sojourn.language.files import Files
from sojourn.language.scope import Bound, Scope, is_letter
from sojourn.model.axes import all_of
from sojourn.model.calendar import DAYS_PER_UNIT
from sojourn.model.errors import InputError, suggest
from sojourn.model.expr import AGE, INF, ONE, PI, SUMMARIES, TIME, ZERO, Expr, make, name, names_in, num, total, walk
from sojourn.model.families import FAMILIES, Role
from sojourn.model.limits import MAX_DERIVATIVE, MAX_TERMS, too_large
from sojourn.model.names import flat_name
from sojourn.model.operations import OPERATIONS

# How each built-in function is written. Those in the first table take nothing but expressions.
_PLAIN = {op: x.usage for op, x in OPERATIONS.items() if x.usage}
_PLAIN |= {"ln": "ln(x)", "during": "during(start, end)", "latch": "latch(on, off)"}
_PLAIN |= {"peak": "peak(X)", "peak_time": "peak_time(X)", "final": "final(X)", "value": "value(X, time)"}
_PLAIN |= {"time_above": "time_above(X, level)", "r0": "r0()", "effective_r": "effective_r()"}
_PLAIN |= {"endemic": "endemic(X)"}
BUILT_IN = _PLAIN | {op: f"{op}(flow)" for op in ("rate", "cumulative", "new")}
BUILT_IN |= {"hazard": "hazard(D, age)", "survival": "survival(D, age)", "state_rate": "state_rate(D, share)"}
BUILT_IN |= {"series": 'series("file.csv", "column")', "residual_rate": 'residual_rate("file.csv", "column", D)'}
BUILT_IN |= {"links": "links(A, B)", "table": 'table("file.csv")', "sum": "sum(b in age, I[b])"}
BUILT_IN |= {"lag": "lag(x, time)", "weighted": "weighted(X, f)"} | paths.USAGE

_ROLES = {"duration": "a duration", "observation": "an observation", "prior": "a prior", "degree": "a degree"}
Factors = list[tuple[str, Node]]


class Lowering:
    """`totals` lets a bare `I` stand for the sum over its strata. `extra` lists the summaries that may be used."""

    def __init__(self, scope: Scope, files: Files) -> None:
        self.scope, self.files = scope, files
        self.totals = False
        self.extra: frozenset[str] = frozenset()
        self.function = ""  # whose body is being lowered, and its arguments
        self.arguments: tuple[str, ...] = ()
        self._terms = 0
        self._shared: dict[tuple[int, str], tuple[Node, list[Expr]]] = {}

    def lower(self, node: Node, bound: Bound) -> Expr:
        match node.op:
            case "number":
                return num(node.data)
            case "date":
                return self._date(node)
            case "name":
                return self._name(node, bound)
            case "chain":
                result = self.lower(node.args[0], bound)
                for op, operand in zip(node.data, node.args[1:], strict=True):
                    result = make(op, result, self.lower(operand, bound))
                return make("if", self._term_inside(node, bound), result, 0) if "div" in node.data else result
            case "neg" | "not" | "pow":
                return make(node.op, *[self.lower(operand, bound) for operand in node.args])
            case "call":
                return self._call(node, bound)
            case "sum":
                return self._sum(node, bound)
        what, remedy = {
            "string": ("text", "Remove the quotation marks."),
            "list": ("a list", "Group with round brackets. A list gives values by stratum: `n[age] = [10, 30]`."),
            "route": ("a flow", f"Write `rate({written(node.first, node.last)})`."),
        }[node.op]
        raise InputError("E205", f"a number is needed here, not {what}", remedy, node.span)

    def _date(self, node: Node) -> Expr:
        try:
            date = datetime.date.fromisoformat(node.data)
        except ValueError:
            remedy = "Write a date as 2020-03-09. For arithmetic, put spaces around the signs."
            raise InputError(
                "E110", f"`{node.data}` looks like a date, but cannot be read as one", remedy, node.span
            ) from None
        if self.files.start_date is None:
            remedy = "Give the date of t = 0, as in `time: days from 2020-02-24`. For arithmetic, add spaces."
            raise InputError("E110", f"`{node.data}` is a date, and the model has no calendar", remedy, node.span)
        return num((date - self.files.start_date).days / DAYS_PER_UNIT[self.files.time_unit])

    def _name(self, node: Node, bound: Bound) -> Expr:
        base, scope = node.first.text, self.scope
        if base in self.arguments and not node.data:
            return name(base)
        if base in scope.kinds:
            whole = self.totals and not node.data and scope.kinds[base] == "compartment"
            return self._total(base) if whole else self._reference(node, bound)
        if base in bound and not node.data and base != "t" and (number := self._index_value(bound[base])):
            return number
        if base in ("t", "pi", "π", "inf") and not node.data:
            return TIME if base == "t" else INF if base == "inf" else PI
        if base in scope.functions or base in BUILT_IN:
            remedy = f"There is a function of that name: write `{BUILT_IN.get(base, base + '(…)')}`."
        elif base in scope.flows:
            remedy = f"For the flow of that name, write `rate({base})` or `cumulative({base})`."
        elif base in bound:
            remedy = (
                "An index is a number only in a stratum of whole numbers. Give a parameter one value for each label."
            )
        elif base in scope.observed:
            remedy = "That is a column of the data. Name its mean under `define:`, and use that name."
        elif base == "e":
            remedy = "Write `exp(x)` for a power of e."
        else:
            remedy = suggest(base, [*self.arguments, *scope.kinds], "Give it a value under `parameters:`.")
        raise InputError("E204", f"`{base}` is not defined", remedy, node.first.span())

    def _total(self, compartment: str) -> Expr:
        return total(map(name, self.scope.members[compartment]))

    def _reference(self, node: Node, bound: Bound) -> Expr:
        return ZERO if self.scope.labels(node, bound) is None else name(self.scope.resolve(node, bound))

    def _index_value(self, label: Any) -> Expr | None:
        return num(int(label)) if label.isdecimal() else None

    def _inside(self, reference: Node, bound: Bound) -> Expr:
        """1 unless it is a neighbour past an end."""
        return ZERO if self.scope.labels(reference, bound) is None else ONE

    def _term_inside(self, term: Node, bound: Bound) -> Expr:
        """A term with a factor past an end is 0, even if it divides by that factor."""
        if term.op == "name":
            return self._inside(term, bound) if any(index.shift for index in term.data) else ONE
        multiplies = term.op == "neg" or (term.op == "chain" and {*term.data} <= {"mul", "div"})
        parts = term.args if multiplies else term.args[:1] if term.op == "pow" else ()
        return all_of(self._term_inside(part, bound) for part in parts)

    def _sum(self, node: Node, bound: Bound) -> Expr:
        letter, stratum = node.data
        labels = self.scope.strata.get(stratum.text)
        if labels is None:
            remedy = suggest(stratum.text, self.scope.strata, "Declare it under `strata:`.")
            raise InputError("E208", f"`{stratum.text}` is not a stratum", remedy, stratum.span())
        if not is_letter(letter) or letter.text in bound or letter.text in labels:
            remedy = "Choose a single letter that is neither a label nor an index already."
            raise InputError("E208", f"`{letter.text}` cannot be the index of this sum", remedy, letter.span())
        paths.refuse_calls("a sum", found := self._summed(node, bound))
        return found

    def _summed(self, node: Node, bound: Bound) -> Expr:
        letter, labels = node.data[0], self.scope.strata[node.data[1].text]
        self._terms += len(labels)
        # The statement is written out for every label of each outer index, so its size is known from the first.
        sizes = (len(self.scope.strata[self.scope.holding({label}) or ""]) for label in bound.values())
        if max(self._terms, len(labels) * math.prod(sizes)) > MAX_TERMS:
            raise too_large("the sums have too many terms", MAX_TERMS, "Name shared sums in `define:`.", node.span)
        rows = [{**bound, letter.text: label} for label in labels]
        if any(index.shift for x in node.walk() if x.op == "name" for index in x.data):
            return total([self.lower(node.args[0], row) for row in rows])
        own, common = _separated(node.args[0], bound)
        if not common:
            return total([self._product(own, row) for row in rows])
        # The factors that no outer index touches are the same in every row of a matrix, so they are built once.
        key = (id(node), ",".join(sorted(bound)))
        if key not in self._shared:
            self._shared[key] = node, [self._product(common, row) for row in rows]
        pairs = zip([self._product(own, row) for row in rows], self._shared[key][1], strict=True)
        return make("dot", *[factor for pair in pairs for factor in pair])

    def _product(self, factors: Factors, bound: Bound) -> Expr:
        result = ONE
        for op, factor in factors:
            value = self.lower(factor, bound)
            result = value if result is ONE and op == "mul" else make(op, result, value)
        return result

    def _call(self, node: Node, bound: Bound) -> Expr:
        op, (primes, names) = node.first.text, node.data
        if op in FAMILIES and op not in self.scope.functions:
            remedy = "Use it after `after` or `~`, or inside `hazard`, `survival` or `state_rate`."
            raise InputError("E207", "a number is needed here, not a distribution", remedy, node.span)
        if op not in self.scope.functions and op not in BUILT_IN:
            raise self._no_function(node)
        if op in paths.USAGE and op not in self.scope.functions:
            return self._path(node, bound)
        if any(names):
            raise InputError(
                "E205", f"`{op}` takes no named arguments", "Drop the names; compare with `==`.", node.span
            )
        if op in self.scope.functions:
            count = self.scope.functions[op]
            _require_count(node, count, f"{op}({', '.join('…' * count)})")
            if primes and count != 1:
                raise InputError("E205", f"`{op}` has several arguments", "A prime needs a function of one.", node.span)
            if primes > MAX_DERIVATIVE:
                raise too_large("this derivative is too high", MAX_DERIVATIVE, "Write it out.", node.span)
            return Expr("call", [self.lower(argument, bound) for argument in node.args], (op, primes))
        if primes:
            remedy = f"Define `f(x) = {op}(x)` and write `f'(x)`."
            raise InputError("E205", "only a defined function takes a prime", remedy, node.span)
        if op in SUMMARIES | {"r0", "effective_r", "endemic"} and op not in self.extra:
            place = "an added column" if op == "effective_r" else "a summary, and not inside another"
            raise InputError("E206", f"`{op}` cannot be used here", f"It belongs in {place}.", node.span)
        usage = BUILT_IN[op]
        if not (op in ("min", "max", "series") and len(node.args) > 2):
            _require_count(node, 0 if usage.endswith("()") else usage.count(",") + 1, usage)
        return self._plain(node, bound) if op in _PLAIN else self._special(node, bound)

    def _plain(self, node: Node, bound: Bound) -> Expr:
        op, outer = node.first.text, self.extra
        if op in SUMMARIES or op == "endemic":
            self.extra = frozenset({"effective_r"} if op in SUMMARIES else ())
        args = [self.lower(argument, bound) for argument in node.args]
        self.extra = outer
        if op in ("min", "max"):
            return reduce(lambda a, b: make(op, a, b), args)
        if op == "lambertw" and args[1] not in (ZERO, num(-1)):
            raise InputError("E205", "Lambert's W has two real branches", "Write 0 or -1.", node.args[1].span)
        if op == "during" and "t" in self.arguments:
            return make("and", make("ge", TIME, args[0]), make("lt", TIME, args[1]))
        return make("log" if op == "ln" else op, *args)

    def _special(self, node: Node, bound: Bound) -> Expr:
        op, args = node.first.text, node.args
        if op in ("hazard", "survival", "state_rate"):
            return Expr(op, (self.distribution(args[0], "duration", bound), self.lower(args[1], bound)))
        if op in ("rate", "cumulative", "new"):
            if args[0].op not in ("name", "route"):
                remedy = "Write one such as `S_to_I`."
                raise InputError("E205", "the name of a flow is needed here", remedy, args[0].span)
            return self._of_flow(op, args[0], bound)
        if op == "links":
            return self._links(node, bound)
        if op == "lag":
            return self._lag(node, bound)
        if op == "weighted":
            return self._weighted(node, bound)
        if op == "table":
            remedy = 'Write `C[age, age] = table("contacts.csv")` on a line of its own.'
            raise InputError("E214", "a table is the whole value of a name with strata", remedy, node.span)
        if "t" in self.arguments:
            remedy = "Define it without the argument, as in `beta = series(…)`."
            raise InputError("E206", f"`{op}` follows the model's time, not an argument `t`", remedy, node.span)
        file, column = (text_of(argument, BUILT_IN[op]) for argument in args[:2])
        if op == "residual_rate":
            duration = self.distribution(args[2], "duration", bound)
            return Expr(op, (duration, TIME), self.files.series(file, column, node.span))
        for option in args[2:]:
            if option.op != "name" or option.first.text not in ("steps", "hold"):
                raise InputError("E205", "`series` has no such option", "Write `steps`, `hold` or both.", option.span)
        options = {option.first.text for option in args[2:]}
        return Expr(op, (TIME,), self.files.series(file, column, node.span, "steps" in options, "hold" in options))

    def _path(self, node: Node, bound: Bound) -> Expr:
        found = paths.lowered(node, paths.Site(node.span, tuple(bound.items())), lambda x: self.lower(x, bound))
        if "t" in self.arguments or names_in(found) & {*self.arguments}:
            remedy = f"Define it with no argument, as in `R = {BUILT_IN[found.op]}`."
            raise InputError("E206", f"`{found.op}` follows the model's time, not an argument", remedy, node.span)
        return found

    def _lag(self, node: Node, bound: Bound) -> Expr:
        subject, delay = self.lower(node.args[0], bound), node.args[1]
        if names_in(subject) & {*self.arguments}:
            remedy = "Put `lag` around the call instead, as in `lag(f(I), 7)`."
            raise InputError("E206", "`lag` cannot look back on a function's argument", remedy, node.span)
        key = delay.first.text
        spread = delay.op == "call" and key in FAMILIES and key not in self.scope.functions
        return Expr(
            "lag", (subject, self.distribution(delay, "duration", bound) if spread else self.lower(delay, bound))
        )

    def _weighted(self, node: Node, bound: Bound) -> Expr:
        members, function = node.args
        key = members.first.text
        if members.op != "name" or key in self.arguments or self.scope.kinds.get(key) != "compartment":
            given = written(members.first, members.last)
            cause = f"`weighted` sums over the members of a compartment, and `{given}` is none"
            raise InputError("E217", cause, "Name one compartment, as in `weighted(I, f)`.", members.span)
        if function.op != "name" or function.data or self.scope.functions.get(function.first.text) != 1:
            remedy = "Define one, as in `f(age) = age * exp(-age / 3)`, and write `weighted(I, f)`."
            raise InputError("E217", "`weighted` needs the name of a function of one argument", remedy, function.span)
        profile = Expr("call", (AGE,), (function.first.text, 0))
        return total(Expr("weighted", (x, profile)) for x in walk(self._members(members, bound)) if x.op == "name")

    def _members(self, compartment: Node, bound: Bound) -> Expr:
        return self._name(compartment, bound)

    def _of_flow(self, op: str, node: Node, bound: Bound) -> Expr:
        parts = [(x.first.text, self.scope.labels(x, bound)) for x in node.args or (node,)]
        key = "".join(flat_name(base, labels or ()) for base, labels in parts)
        return (
            ZERO
            if (key in self.scope.left_out and key not in self.scope.flows) or any(x is None for _, x in parts)
            else Expr(op, (), self._flow(key, node))
        )

    def _flow(self, key: str, node: Node) -> str:
        if key not in self.scope.flows:
            remedy = suggest(key, sorted(self.scope.flows), "Name a flow, or write `S_to_I`, `to_S` or `from_S`.")
            if f"to_{key}" in self.scope.flows:
                remedy = f"For all that enters that compartment, write `to_{key}`."
            raise InputError("E204", f"there is no flow `{key}`", remedy, node.span)
        return key

    def _links(self, node: Node, bound: Bound) -> Expr:
        if not self.scope.has_network:
            raise InputError("E213", "`links` needs a network", "Add a `network:` section.", node.span)
        ends: list[Sequence[str]] = []
        for end in node.args:
            if end.op != "name":
                raise InputError("E205", "`links` takes two compartments", "Write `links(S, I)`.", end.span)
            self.scope.require_compartment(end)
            whole = self.totals and not end.data
            ends.append(list(self.scope.members[end.first.text]) if whole else [self.scope.resolve(end, bound)])
        pairs = {frozenset((a, b)): (a, b) for a in ends[0] for b in ends[1]}
        return total(Expr("links", (), pair) for pair in pairs.values())

    def _no_function(self, node: Node) -> InputError:
        op = node.first.text
        if (op in self.scope.kinds or op in self.arguments or op in ("t", "pi")) and len(node.args) == 1:
            inner = written(node.args[0].first, node.args[0].last)
            remedy = f"Write `{op}` alone." if inner == "t" else f"For a product, write `{op} * ({inner})`."
            argument = node.args[0]
            if argument.op == "chain" and argument.args[0].first.text == "t" and argument.data[0] in ("add", "sub"):
                cause = f"`{op}({inner})` asks for `{op}` at another time, and a value has only its present one"
                remedy = f"For its past, write `lag({op}, …)`. People who are delayed pass through `after Fixed(…)`."
                return InputError("E106", cause, remedy, node.span)
            return InputError("E106", f"`{op}` is a value, not a function", remedy, node.span)
        remedy = suggest(op, [*self.scope.functions, *BUILT_IN], f"Define it under `define:`, as `{op}(x) = …`.")
        remedy = "Write `a^b`." if op == "pow" else remedy
        return InputError("E204", f"there is no function `{op}`", remedy, node.first.span())

    def distribution(self, node: Node, role: Role, bound: Bound) -> Expr:
        allowed = [key for key, family in FAMILIES.items() if role in family.roles]
        key, choices = node.first.text, f"Choose from {', '.join(allowed)}."
        if node.op != "call" or node.data[0]:
            text = written(node.first, node.last)
            remedy = f"Write `Fixed({text})`, `Exponential(mean={text})` or another." if role == "duration" else choices
            raise InputError("E207", f"{_ROLES[role]} needs a distribution", remedy, node.span)
        if key not in allowed:
            remedy = choices if key in FAMILIES else suggest(key, allowed, choices)
            raise InputError("E207", f"`{key}` is not a distribution for {_ROLES[role]}", remedy, node.first.span())
        if key == "Empirical":
            usage = 'Empirical("file.csv", "column")'
            _require_count(node, 2, usage)
            file, column = (text_of(argument, usage) for argument in node.args)
            return Expr("empirical", (), self.files.sample(file, column, node.span))
        family, names = FAMILIES[key], [token.text if token else "" for token in node.data[1]]
        if family.positional and names == [""]:
            names = list(family.forms[0])
        for form in family.forms:
            if sorted(form) == sorted(names):
                return Expr("dist", [self.lower(node.args[names.index(x)], bound) for x in form], (key, form))
        forms = " or ".join(f"`{key}({', '.join(f'{x}=…' for x in form)})`" for form in family.forms)
        cause = f"`{key}` does not take the arguments ({', '.join(names)})"
        cause = f"the arguments of `{key}` must be named" if "" in names else cause
        raise InputError("E207", cause, f"Write {forms}.", node.span)


def text_of(node: Node, usage: str) -> str:
    if node.op != "string":
        raise InputError("E205", "this must be in quotation marks", f"Write `{usage}`.", node.span)
    return str(node.data)


def _require_count(node: Node, count: int, usage: str) -> None:
    if len(node.args) != count:
        cause = f"`{node.first.text}` takes {count} argument{'s' * (count != 1)}, not {len(node.args)}"
        raise InputError("E205", cause, f"Write `{usage}`.", node.span)


def _separated(term: Node, outer: Bound) -> tuple[Factors, Factors]:
    """The factors of a sum's term: those that change from row to row, and those that all rows share."""
    if term.op != "chain" or not term.data or term.data[0] not in ("mul", "div"):
        return [("mul", term)], []
    own: Factors = []
    common: Factors = []
    for op, factor in zip(["mul", *term.data], term.args, strict=True):
        varies = any(index.text in outer for node in factor.walk() if node.op == "name" for index in node.data)
        (own if varies else common).append((op, factor))
    return (own, common) if own else (common[:1], common[1:])
