"""The model language, from text to a Model and back.

| phase | module | from, to |
|---|---|---|
| 1 | `lexer` | text to tokens |
| 2 | `statements`, `expressions` | tokens to a Document of syntax trees |
| 3 | `scope`, `assembly` | the names, and the strata of their indices |
| 4 | `lowering`, `entries`, `flows` | the Document to a Model, with strata written out |
| | `arrays/` | or, if it is large, to a Model of arrays |
| 5 | `dependencies` | cycles, and what may depend on what |
| 6 | `values` | checks on the numbers, and warnings |
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sojourn.language.assembly import assemble, declared
from sojourn.language.dependencies import Dependence, check_dependence, check_structure
from sojourn.language.files import Files
from sojourn.language.lexer import tokenize
from sojourn.language.lowering import Lowering
from sojourn.language.paths import in_motion, refuse_calls, with_named_paths
from sojourn.language.printing import format_expression, format_name
from sojourn.language.scope import Scope
from sojourn.language.settings import parser_of, replace_declarations, statement_of
from sojourn.language.statements import read_document
from sojourn.language.values import Numbers, check_values
from sojourn.language.writing import format_model
from sojourn.model.distributions import require_density
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.expr import SUMMARIES, Expr, walk
from sojourn.model.irregular import Irregular, writing_out
from sojourn.model.limits import MAX_FLAT_COMPARTMENTS
from sojourn.model.model import Model
from sojourn.model.names import flat_name, split_name

__all__ = [
    "apply_settings",
    "for_each_label",
    "format_expression",
    "format_model",
    "parse_expression",
    "parse_model",
    "settings_applied",
]

Given = Mapping[str, Any] | None


FEWEST_IN_ARRAYS = 65  # compartments. Fewer run faster written out, since many runs then share vector lanes


def parse_model(text: str, file: str = "<model>", files: Given = None, folder: Path | None = None) -> Model:
    """Data files come from `files` (name to DataFrame or path), else from `folder`, by default that of `file`."""
    statements, title = tokenize(text, file)
    document = read_document(statements)
    unit, start = document.time or ("days", None)

    def checked(build: Callable[..., Model], scope: Scope) -> Model:
        sources = Files(files or {}, folder or Path(file).parent, start, unit)
        return _checked(build(document, scope, title, file, sources), sources, strict_ranges=True)

    scope = declared(document, file)
    shapes = (scope.shapes[key] for key, kind in scope.kinds.items() if kind == "compartment")
    size = sum(math.prod(len(scope.strata[stratum]) for stratum in shape) for shape in shapes)
    if size >= FEWEST_IN_ARRAYS and any(scope.shapes.values()):
        from sojourn.language.arrays.assembly import assemble_arrays

        try:
            return checked(assemble_arrays, scope)
        except InputError as error:
            if not writes_out(error, size):
                raise
            with writing_out(error):
                return replace(checked(assemble, declared(document, file)), irregular=error.cause)
    return checked(assemble, scope)


def writes_out(error: InputError, compartments: int) -> bool:
    """Whether a refusal of arrays leaves the flat Model to try: it may be valid, or else names the element at fault."""
    return compartments <= MAX_FLAT_COMPARTMENTS and (isinstance(error, Irregular) or error.code != "E109")


def _checked(model: Model, files: Files, *, strict_ranges: bool) -> Model:
    model = with_named_paths(model)
    check_structure(model)
    dynamics, moving = Dynamics(model), in_motion(model)
    check_dependence(dynamics if moving is model else Dynamics(moving))
    of_text = [notice for notice in model.notices if notice.code.startswith(("W207", "W4", "W85"))] + files.notices
    return replace(model, notices=(*dict.fromkeys(of_text), *check_values(dynamics, strict_ranges=strict_ranges)))


def _lowering(model: Model, files: Given, folder: Path | None) -> Lowering:
    sources = Files(files or {}, folder or Path(model.file).parent, model.start_date, model.time_unit)
    if not model.shapes:
        return Lowering(Scope.of(model), sources)
    from sojourn.language.arrays.references import ArrayLowering

    return ArrayLowering(Scope.of(model), sources)


def settings_applied(
    model: Model, settings: Mapping[str, Any], files: Given = None, folder: Path | None = None
) -> tuple[Model, frozenset[str]]:
    """The model with some declarations replaced, and the flat names of those."""
    if not settings:
        return model, frozenset()
    lowering = _lowering(model, files, folder)
    statements = [statement_of(key, value, lowering.scope) for key, value in settings.items()]
    if model.shapes:
        from sojourn.language.arrays.settings import replace_arrays

        changed, names = replace_arrays(model, statements, lowering)  # type: ignore[arg-type]
    else:
        changed, names = replace_declarations(model, statements, lowering)
    return _checked(changed, lowering.files, strict_ranges=False), names


def apply_settings(model: Model, settings: Mapping[str, Any], files: Given = None, folder: Path | None = None) -> Model:
    return settings_applied(model, settings, files, folder)[0]


def for_each_label(heading: str, text: str, model: Model) -> dict[str, str]:
    """A column such as `share[a]=I[a]/N[a]` is one for each label. Unused letters are part of a plain name."""
    base, letters = split_name(heading) if re.fullmatch(r"\w+\[[^\W\d](,[^\W\d])*\]", heading) else (heading, ())
    places = {x: re.compile(rf"(?<=[\[,])\s*{x}\s*(?=(,[^\[\]()]*)?\])") for x in letters}
    if not (letters and all(x.search(text) for x in places.values())):
        return {heading: text}
    scope, node, columns = Scope.of(model), parser_of(text, "--add").expression(), {}
    strata = [scope.infer(x, node) for x in letters]
    if any(stratum is None or x in scope.strata[stratum] for x, stratum in zip(letters, strata, strict=True)):
        return {heading: text}
    for labels in scope.combinations(map(str, strata), node.span):
        own = text
        for letter, label in zip(letters, labels, strict=True):
            own = places[letter].sub(format_name(flat_name("x", [label]))[2:-1].replace("\\", "\\\\"), own)
        columns[flat_name(base, labels)] = own
    return columns


def parse_expression(
    text: str, model: Model | None, context: str, origin: str = "--of", files: Given = None, folder: Path | None = None
) -> Expr:
    """An expression from an option.

    `context` is `column`, `summary`, `axis`, `constant`, `distribution` or `prior`.
    """
    model = model or Model(())
    parser, lowering = parser_of(text, origin), _lowering(model, files, folder)
    node = parser.expression()
    parser.finish("Give one expression.")
    lowering.totals = True
    extras = {"column": {"effective_r"}, "summary": {*SUMMARIES, "r0", "endemic"}, "axis": {"r0"}}
    lowering.extra = frozenset(extras.get(context, ()))
    if context in ("distribution", "prior"):
        root = lowering.distribution(node, "prior" if context == "prior" else "duration", {})
    else:
        root = lowering.lower(node, {})
    refuse_calls(origin, root)
    if model.functions:
        check_structure(model, [root])
    dynamics = Dynamics(model)
    check = Dependence(dynamics)
    if context in ("column", "axis"):
        check.varying(root, "column", node.span)
    elif context == "summary":
        check.constant(root, "a summary is one number, so it", node.span, "Wrap it, as in `final(I)` or `peak(I)`.")
        for part in walk(root):
            if part.op in SUMMARIES or part.op == "endemic":
                check.varying(part.args[0], "rate", node.span)
                for argument in part.args[1:]:
                    check.constant(argument, f"the second argument of `{part.op}`", node.span)
    else:
        check.constant(root, "this", node.span)
    for part in walk(root):
        require_density(part, node.span)
    for part in (x for x in walk(root) if x.op == "lag"):
        Numbers(dynamics).check_lag(part, node.span)
    distributions = [part for part in walk(root) if part.op in ("dist", "empirical")]
    if distributions:
        numbers = Numbers(dynamics)
        for distribution in distributions:
            numbers.check_distribution(distribution, node.span)
    return root
