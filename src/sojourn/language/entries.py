"""One assignment, written out for each label that its indices range over."""

from collections.abc import Sequence
from typing import NamedTuple

from sojourn.language.expressions import Node
from sojourn.language.lowering import BUILT_IN, Lowering, text_of
from sojourn.language.scope import Bound, Scope, every, is_letter
from sojourn.language.statements import Assignment
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr, names_in, num
from sojourn.model.model import Function, Parameter
from sojourn.model.names import flat_name

MOST_LABELS_SHOWN = 6


class Entry(NamedTuple):
    """`place` counts the statement's entries, and `axes` holds the labels of each index that ranges."""

    name: str
    statement: Assignment
    bound: Bound
    place: int
    axes: Sequence[Sequence[str]]


def entries_of(statement: Assignment, shape: Sequence[str], scope: Scope) -> list[Entry]:
    """An index on the left is a label, the stratum's name, or a letter that the right side may use."""
    target = statement.target
    choices: list[Sequence[str]] = []
    letters: list[tuple[str, int]] = []
    axes = []
    for k, (token, stratum) in enumerate(zip(target.data, shape, strict=True)):
        labels = scope.strata[stratum]
        scope.require_index(token, ())
        if token.text in labels:
            choices.append((token.text,))
            continue
        if is_letter(token):
            letters.append((token.text, k))
        elif scope.strata.get(token.text) != labels:
            raise scope.bad_index(token, stratum)
        choices.append(labels)
        axes.append(labels)
    result = []
    whole = statement.value is not None and is_listed(statement.value)
    for place, labels in enumerate(every(choices, target.span)):
        bound = {letter: labels[k] for letter, k in letters}
        if whole or all(bound[letter] == labels[k] for letter, k in letters):  # `C[a, a] = 1` is the diagonal
            result.append(Entry(flat_name(target.first.text, labels), statement, bound, place, axes))
    return result


def is_listed(node: Node) -> bool:
    return node.op == "list" or (node.op == "call" and node.first.text == "table")


def merged(entries: Sequence[Entry]) -> dict[str, Entry]:
    """One entry for each name. A statement about some labels overrides one about more, whatever their order."""
    statements: dict[int, set[str]] = {}
    for entry in entries:
        statements.setdefault(id(entry.statement), set()).add(entry.name)
    result: dict[str, Entry] = {}
    narrower: dict[tuple[int, int], bool] = {}
    for entry in entries:
        old = result.setdefault(entry.name, entry)
        if old is entry:
            continue
        pair = id(entry.statement), id(old.statement)
        if pair not in narrower:
            new_names, old_names = statements[pair[0]], statements[pair[1]]
            if not (new_names < old_names or old_names < new_names):
                raise given_twice(entry.name, entry.statement.target, old.statement.target)
            narrower[pair] = new_names < old_names
        if narrower[pair]:
            result[entry.name] = entry
    return result


def given_twice(name: str, node: Node, earlier: Node) -> InputError:
    first, second = sorted((earlier, node), key=lambda x: x.first.line.number or 0)
    remedy = f"It is also on line {first.first.line.number}. Keep one, or rename one."
    return InputError("E202", f"`{name}` is given twice", remedy, second.span)


class Values:
    """Lowers the right sides of entries. A list or a table is read once for all the entries of its statement."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering = lowering
        self._items: dict[int, Sequence[Node | float]] = {}

    def of(self, entry: Entry) -> Expr:
        node = entry.statement.value
        assert node is not None
        if not is_listed(node):
            return self.lowering.lower(node, entry.bound)
        if id(node) not in self._items:
            self._items[id(node)] = items_of(node, entry.axes) if node.op == "list" else self.table(node, entry.axes)
        item = self._items[id(node)][entry.place]
        return self.lowering.lower(item, entry.bound) if isinstance(item, Node) else num(item)

    def table(self, node: Node, axes: Sequence[Sequence[str]]) -> list[float]:
        keywords = [token.text if token else "" for token in node.data[1]]
        places = [keyword or place for keyword, place in zip(keywords, ("file", "column"), strict=False)] + keywords[2:]
        well_formed = places[:1] == ["file"] and sorted(places[1:]) in ([], ["column"], ["sheet"], ["column", "sheet"])
        if not well_formed or len(axes) not in (1, 2):
            cause = "a table takes one file, perhaps with a column and a sheet, and fills one or two indices"
            remedy = 'Write `C[age, age] = table("contacts.csv")` or `n[age] = table("a.xlsx", "size", sheet="Italy")`.'
            raise InputError("E214", cause, remedy, node.span)
        given = {place: text_of(x, BUILT_IN["table"]) for place, x in zip(places, node.args, strict=True)}
        return self.lowering.files.table(given["file"], axes, node.span, given.get("column"), given.get("sheet"))

    def parameter(self, entry: Entry) -> Parameter:
        statement = entry.statement
        limits = self.range(statement.range) if statement.range else None
        prior = self.lowering.distribution(statement.prior, "prior", entry.bound) if statement.prior else None
        span = statement.target.span
        return Parameter(entry.name, self.of(entry), limits, prior, span=span, description=statement.comment)

    def range(self, node: Node) -> tuple[float, float]:
        ends = [self.lowering.lower(end, {}) for end in node.args]
        if any(key != "pi" or key in self.lowering.scope.kinds for key in names_in(*ends)):
            raise InputError("E206", "the ends of a range must be numbers", "Write `in [0, 1]`.", node.span)
        low, high = (evaluate(end, {"t": float("nan")}) for end in ends)
        if not low < high:
            raise InputError("E212", "this range is empty", "Write the lower end first.", node.span)
        return low, high

    def function(self, statement: Assignment) -> Function:
        arguments: tuple[str, ...] = ()
        for token in statement.arguments or ():
            if token.text in arguments:
                raise InputError("E202", f"the argument `{token.text}` is given twice", "Rename one.", token.span())
            arguments += (token.text,)
        target = statement.target
        if statement.trend and len(arguments) != 1:
            raise InputError("E205", "a trend needs a function of one argument", "Write `unknown` alone.", target.span)
        self.lowering.function, self.lowering.arguments = target.first.text, arguments
        body = self.lowering.lower(statement.value, {}) if statement.value else None
        self.lowering.function, self.lowering.arguments = "", ()
        return Function(
            target.first.text, arguments, body, statement.trend, span=target.span, description=statement.comment
        )


def items_of(node: Node, axes: Sequence[Sequence[str]]) -> list[Node]:
    level = [node]
    for labels in axes:
        for item in level:
            if item.op != "list" or len(item.args) != len(labels):
                found = len(item.args) if item.op == "list" else "a single value"
                shown = ", ".join(labels[:MOST_LABELS_SHOWN]) + (", …" if len(labels) > MOST_LABELS_SHOWN else "")
                cause = f"a list of {len(labels)} is needed here, not {found}"
                raise InputError("E214", cause, f"Give one entry for each of {shown}.", item.span)
        level = [inner for item in level for inner in item.args]
    for item in level:
        if item.op == "list":
            remedy = "Give the name one index for each level of the list, as in `n[age] = [10, 30]`."
            raise InputError("E214", "a single value is needed here, not a list", remedy, item.span)
    return level
