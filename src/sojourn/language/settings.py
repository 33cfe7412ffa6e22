"""`--set`: replace parameters, definitions, functions and initial values in a Model."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sojourn.language.entries import Entry, Values, entries_of
from sojourn.language.expressions import Node, Parser
from sojourn.language.lexer import tokenize
from sojourn.language.lowering import Lowering
from sojourn.language.printing import format_name
from sojourn.language.scope import Scope
from sojourn.language.statements import Assignment, read_target, read_value
from sojourn.model.errors import InputError, Span, suggest
from sojourn.model.expr import Expr
from sojourn.model.model import Model, Parameter
from sojourn.model.names import flat_name, split_name

ORIGIN = "--set"


def parser_of(text: str, origin: str) -> Parser:
    """A cursor over a piece of text that comes from an option, not from a file."""
    statements, _ = tokenize(" ".join(text.splitlines()), origin, numbered=False)
    if not statements:
        raise InputError("E102", "expected a value, but found nothing", "Write an expression.", Span(origin))
    return Parser(statements[0].tokens)


def _text(key: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return f"[{', '.join(_text(key, item) for item in value)}]"
    if isinstance(value, numbers.Real) and not math.isnan(value):
        return repr(float(value))
    remedy = "Give a number, a list of numbers, or an expression as text."
    raise InputError("E211", f"`{key}` cannot be set to {value!r}", remedy, Span(ORIGIN))


def statement_of(key: str, value: Any, scope: Scope) -> Assignment:
    # A column's heading, such as I[65+], names its compartment without the quotation marks.
    base, labels = split_name(key)
    shape = scope.shapes.get(base, ())
    known = len(labels) == len(shape) and all(x in scope.positions(y) for x, y in zip(labels, shape, strict=True) if y)
    left = format_name(key) if labels and known else key
    parser = parser_of(f"{left}={_text(key, value)}", ORIGIN)
    statement = read_target(parser)
    parser.expect("=", "Write `name=value`.")
    read_value(parser, statement)
    parser.finish("Give one --set for each name.")
    return statement


def require_settable(statement: Assignment, scope: Scope) -> None:
    """A bare name gets an index for each of its strata."""
    target, base = statement.target, statement.target.first.text
    if base not in scope.kinds:
        remedy = suggest(base, [*scope.kinds, *scope.functions], "`sojourn check` lists the parameters.")
        remedy = f"It is a function: write `{base}(x)=…`." if base in scope.functions else remedy
        raise InputError("E204", f"the model has no `{base}` to set", remedy, target.span)
    if scope.kinds[base] != "parameter" and (statement.range or statement.prior):
        raise InputError("E104", "only a parameter has a range or a prior", "Give the value alone.", target.span)
    if not target.data:  # a bare name sets all its strata
        # A repeat is quoted, or a stratum whose name is one letter would read as the diagonal.
        shape = scope.shapes[base]
        indices = tuple(
            target.first._replace(text=x, kind="string" if x in shape[:k] else "name") for k, x in enumerate(shape)
        )
        value = statement.value
        single = value and value.op != "list" and value.data != 0 and value.first.text != "table"
        if indices and single and scope.kinds[base] == "compartment":
            first = flat_name(base, [scope.strata[stratum][0] for stratum in scope.shapes[base]])
            remedy = f"Set one, as in `{first}=…`, or each, with `{base}[a]=…`."
            raise InputError("E208", f"`{base}` has strata, so one value could mean each or all", remedy, target.span)
        statement.target = Node("name", (), indices, target.first, target.last)


def _entries(statement: Assignment, scope: Scope) -> list[Entry]:
    require_settable(statement, scope)
    target, base = statement.target, statement.target.first.text
    found = entries_of(statement, scope.shape(target), scope)
    known = [entry for entry in found if entry.name in scope.members[base]]
    if not known:
        raise InputError("E204", f"the model has no `{found[0].name}` to set", "Check its labels.", target.span)
    return known


def _require_function(statement: Assignment, scope: Scope) -> None:
    key, span = statement.target.first.text, statement.target.span
    if key not in scope.functions:
        remedy = suggest(key, scope.functions, "Declare it under `define:` first.")
        remedy = f"It is a value: write `{key}=…`." if key in scope.kinds else remedy
        raise InputError("E204", f"the model has no function `{key}` to set", remedy, span)
    count = scope.functions[key]
    if len(statement.arguments or ()) != count:
        raise InputError("E205", f"`{key}` takes {count} argument{'s' * (count != 1)}", "Keep that number.", span)


class Declarations:
    """Those of a model, by name, to be replaced."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.functions = {x.name: x for x in model.functions}
        self.parameters = {x.name: x for x in model.parameters}
        self.definitions = {x.name: x for x in model.definitions}
        self.variables = {x.name: x for x in model.variables}

    def value(self, key: str) -> Expr:
        if key in self.parameters:
            return self.parameters[key].value
        return self.definitions[key].body if key in self.definitions else self.variables[key].initial

    def replace_value(self, key: str, value: Expr, span: Span) -> None:
        if key in self.parameters:
            self.replace_parameter(Parameter(key, value, span=span))
        elif key in self.definitions:
            self.definitions[key] = replace(self.definitions[key], body=value, span=span, pieces=())
        else:
            self.variables[key] = replace(self.variables[key], initial=value, span=span, pieces=())

    def replace_parameter(self, new: Parameter) -> None:
        old = self.parameters[new.name]
        kept = {"range": new.range or old.range, "prior": new.prior or old.prior, "description": old.description}
        self.parameters[new.name] = replace(new, **kept)  # type: ignore[arg-type]

    def replace_function(self, statement: Assignment, lowering: Lowering) -> str:
        _require_function(statement, lowering.scope)
        new = Values(lowering).function(statement)
        self.functions[new.name] = replace(new, description=self.functions[new.name].description)
        return new.name

    def model(self) -> Model:
        return replace(
            self._model,
            functions=tuple(self.functions.values()),
            parameters=tuple(self.parameters.values()),
            definitions=tuple(self.definitions.values()),
            variables=tuple(self.variables.values()),
        )


def replace_declarations(
    model: Model, statements: Sequence[Assignment], lowering: Lowering
) -> tuple[Model, frozenset[str]]:
    """The flat model with its settings, not yet checked, and the names that they replaced."""
    found, values, changed = Declarations(model), Values(lowering), set()
    for statement in statements:
        if statement.arguments is not None:
            changed.add(found.replace_function(statement, lowering))
            continue
        for entry in _entries(statement, lowering.scope):
            changed.add(entry.name)
            if entry.name in found.parameters:
                found.replace_parameter(values.parameter(entry))
            else:
                found.replace_value(entry.name, values.of(entry), statement.target.span)
    return found.model(), frozenset(changed)
