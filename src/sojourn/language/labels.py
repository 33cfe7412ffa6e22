"""A label of one letter, such as the `a` of `age = c, a`, may be meant as an index over its whole stratum."""

from collections.abc import Iterator, Mapping, Sequence

from sojourn.language.expressions import Node
from sojourn.language.scope import Scope, is_letter
from sojourn.language.statements import Document
from sojourn.model.errors import Notice
from sojourn.model.expr import ZERO
from sojourn.model.model import Model
from sojourn.model.names import flat_name, split_name

USUAL_INDICES = "abijk"  # besides the stratum's own initial


def has_letters(strata: Mapping[str, Sequence[str]]) -> bool:
    return any(len(label) == 1 and label.isalpha() for labels in strata.values() for label in labels)


def doubtful_labels(document: Document, scope: Scope, model: Model) -> Iterator[Notice]:
    """Where such a letter is repeated, as an index would be, and the other labels have no statement of the kind."""
    if not has_letters(scope.strata):
        return  # as nearly always, and what follows compares every flow with every other
    started = {x.name for x in model.variables if x.initial is not ZERO}
    for statement in document.initial:
        read = [x for x in statement.value.walk() if x.op == "name"] if statement.value else []
        yield from _doubt(statement.target, read, started, scope, "has no initial value")
    for flow in document.flows:
        for source in flow.sources:
            targets = [target for target, _ in flow.branches if target]
            bases = {target.first.text for target in targets} or {""}
            alike = [x for x in model.flows if bases & {split_name(y.target or "")[0] for y in x.branches}]
            read = [*targets, *(x for x in flow.rate.walk() if x.op == "name")]
            yield from _doubt(source, read, {x.source or "" for x in alike}, scope, "has no such flow")


def _doubt(subject: Node, read: list[Node], covered: set[str], scope: Scope, lack: str) -> Iterator[Notice]:
    base = subject.first.text
    for k, (token, stratum) in enumerate(zip(subject.data, scope.shapes[base], strict=True)):
        letter, labels = token.text, scope.strata[stratum]
        if not (is_letter(token) and letter in labels and letter in USUAL_INDICES + stratum[0]):
            continue
        seen = {parts[k] for name, parts in map(split_name, covered) if name == base}
        if any(x.text == letter for node in read for x in node.data) and (left := [x for x in labels if x not in seen]):
            other = flat_name(base, [left[0] if j == k else x.text for j, x in enumerate(subject.data)])
            cause = f"line {subject.span.line}: `{letter}` is a label of {stratum} and no index, so `{other}` {lack}"
            yield Notice("W207", f'{cause}. For all labels use another letter; for this one alone write "{letter}"')
