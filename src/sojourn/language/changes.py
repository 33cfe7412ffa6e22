"""Settings that are read but not applied, since their right sides may name what they replace."""

import re
import string
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sojourn.language import Given, _lowering
from sojourn.language.paths import refuse_calls
from sojourn.language.scope import Scope
from sojourn.language.settings import replace_declarations, statement_of
from sojourn.model.expr import Expr, name
from sojourn.model.model import Function, Model

KEPT = name("@kept")
"""In the new value of an array, it stands for the elements that are not set."""


@dataclass(frozen=True)
class Changes:
    values: Mapping[str, Expr]  # of parameters, definitions and compartments at the start
    functions: Mapping[str, Function]


def values_of(model: Model) -> dict[str, Expr]:
    found = {x.name: x.value for x in model.parameters} | {x.name: x.body for x in model.definitions}
    return found | {x.name: x.initial for x in model.variables}


def read_changes(model: Model, settings: Mapping[str, Any], files: Given = None, folder: Path | None = None) -> Changes:
    lowering = _lowering(model, files, folder)
    statements = [
        statement_of(*_indexed(key, value, lowering.scope), lowering.scope) for key, value in settings.items()
    ]
    blank = replace(
        model,
        parameters=tuple(replace(x, value=KEPT) for x in model.parameters),
        definitions=tuple(replace(x, body=KEPT) for x in model.definitions),
        variables=tuple(replace(x, initial=KEPT) for x in model.variables),
    )
    if model.shapes:
        from sojourn.language.arrays.settings import replace_arrays

        changed, names = replace_arrays(blank, statements, lowering)  # type: ignore[arg-type]
    else:
        changed, names = replace_declarations(blank, statements, lowering)
    values = {key: value for key, value in values_of(changed).items() if value is not KEPT}
    refuse_calls("a scenario", *values.values(), *(x.body for x in changed.functions if x.body))
    return Changes(values, {x.name: x for x in changed.functions if x.name in names})


def _indexed(key: str, value: Any, scope: Scope) -> tuple[str, Any]:
    """With strata, `b = 0.8 * b` stands for `b[a] = 0.8 * b[a]`."""
    bare = re.compile(rf"""(?<![\w."']){re.escape(key)}(?![\w"']|\s*[\[(])""")
    if not (scope.shapes.get(key) and isinstance(value, str) and bare.search(value)):
        return key, value
    taken = {*re.findall(r"\w+", value), *(label for labels in scope.strata.values() for label in labels)}
    letters = [letter for letter in string.ascii_letters if letter not in taken and letter not in scope.strata]
    indexed = f"{key}[{', '.join(letters[: len(scope.shapes[key])])}]"
    return indexed, bare.sub(indexed, value)
