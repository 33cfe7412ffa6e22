"""`--set`: replace parameters, definitions, functions and initial values in a flat Model."""

import math
import numbers
from collections.abc import Mapping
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
from sojourn.model.model import Model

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


def _statement(key: str, value: Any, scope: Scope) -> Assignment:
    # A column's heading, such as I[65+], names its compartment without the quotation marks.
    left = format_name(key) if key in scope.members.get(key.partition("[")[0], ()) else key
    parser = parser_of(f"{left}={_text(key, value)}", ORIGIN)
    statement = read_target(parser)
    parser.expect("=", "Write `name=value`.")
    read_value(parser, statement)
    parser.finish("Give one --set for each name.")
    return statement


def _entries(statement: Assignment, scope: Scope) -> list[Entry]:
    target, base = statement.target, statement.target.first.text
    if base not in scope.kinds:
        remedy = suggest(base, [*scope.kinds, *scope.functions], "`sojourn check` lists the parameters.")
        remedy = f"It is a function: write `{base}(x)=…`." if base in scope.functions else remedy
        raise InputError("E204", f"the model has no `{base}` to set", remedy, target.span)
    if scope.kinds[base] != "parameter" and (statement.range or statement.prior):
        raise InputError("E104", "only a parameter has a range or a prior", "Give the value alone.", target.span)
    if not target.data:  # a bare name sets all its strata
        indices = tuple(target.first._replace(text=stratum) for stratum in scope.shapes[base])
        value = statement.value
        single = value and value.op != "list" and value.data != 0 and value.first.text != "table"
        if indices and single and scope.kinds[base] == "compartment":
            remedy = f"Set one, as in `{next(iter(scope.members[base]))}=…`, or each, with `{base}[a]=…`."
            raise InputError("E208", f"`{base}` has strata, so one value could mean each or all", remedy, target.span)
        statement.target = target = Node("name", (), indices, target.first, target.last)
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


def replace_declarations(model: Model, settings: Mapping[str, Any], lowering: Lowering) -> tuple[Model, frozenset[str]]:
    """The model with its settings, not yet checked, and the flat names that they replaced."""
    scope, values = lowering.scope, Values(lowering)
    functions = {x.name: x for x in model.functions}
    parameters = {x.name: x for x in model.parameters}
    definitions = {x.name: x for x in model.definitions}
    variables = {x.name: x for x in model.variables}
    changed = set()
    for statement in [_statement(key, value, scope) for key, value in settings.items()]:
        base, span = statement.target.first.text, statement.target.span
        if statement.arguments is not None:
            _require_function(statement, scope)
            functions[base] = replace(values.function(statement), description=functions[base].description)
            changed.add(base)
            continue
        for entry in _entries(statement, scope):
            key = entry.name
            changed.add(key)
            if key in parameters:
                old, new = parameters[key], values.parameter(entry)
                parameters[key] = replace(
                    new, range=new.range or old.range, prior=new.prior or old.prior, description=old.description
                )
            elif key in definitions:
                definitions[key] = replace(definitions[key], body=values.of(entry), span=span)
            else:
                variables[key] = replace(variables[key], initial=values.of(entry), span=span)
    result = replace(
        model,
        functions=tuple(functions.values()),
        parameters=tuple(parameters.values()),
        definitions=tuple(definitions.values()),
        variables=tuple(variables.values()),
    )
    return result, frozenset(changed)
