"""PEtab's formulas, read by the model language's parser."""

import math
import re
from collections.abc import Callable, Mapping

from sojourn.exchange.petab.tables import Row, invalid
from sojourn.exchange.sbml.formulas import operation_of
from sojourn.language import parse_expression
from sojourn.language.settings import parser_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, suggest
from sojourn.model.expr import ONE, ZERO, Expr, make, name, num, substitute
from sojourn.model.model import Function, Model, Parameter

VALUE = re.compile(r"(?<![\w.])[A-Za-z_]\w*\b(?!\s*\()")
CONSTANTS = {"true": ONE, "True": ONE, "false": ZERO, "False": ZERO, "inf": num(math.inf)}
_LOGIC = {r"&&?": " and ", r"\|\|?": " or ", r"!(?!=)": " not "}
# Where PEtab's name or order of arguments is not MathML's. Its `log` is natural, and takes any base second.
_FUNCTIONS: dict[tuple[str, int], Callable[..., Expr]] = {
    ("log", 1): lambda x: make("log", x),
    ("log", 2): lambda x, base: make("log", x) / make("log", base),
    ("log2", 1): lambda x: make("log", x) / make("log", 2),
    ("pow", 2): lambda x, y: x**y,
    ("sign", 1): lambda x: make("if", make("gt", x, 0), 1, make("if", make("lt", x, 0), -1, 0)),
}


def formula(row: Row, heading: str, known: Mapping[str, Expr]) -> Expr:
    """Names are replaced by stand-ins first, since an identifier may be one of the language's words."""
    stand_ins: dict[str, str] = {}
    text = VALUE.sub(lambda found: stand_ins.setdefault(found[0], f"x{len(stand_ins)}"), " ".join(row[heading].split()))
    for key in stand_ins:
        if key not in known:
            raise invalid(f"`{key}` in this {heading} has no value", row.span, suggest(key, known))
    if "#" in text or '"' in text or "'" in text:
        raise invalid(f"this {heading} is not a formula", row.span)
    for sign, word in _LOGIC.items():
        text = re.sub(sign, word, text)
    try:
        text, functions = _with_functions(text, heading)
        scope = Model((), tuple(Parameter(key, ZERO) for key in stand_ins.values()), functions=functions)
        value = Dynamics(scope).expand(parse_expression(text, scope, "constant", heading))
    except InputError as error:
        raise invalid(f"this {heading} cannot be read: {error.cause}", row.span) from None
    return substitute(value, {stand_in: known[key] for key, stand_in in stand_ins.items()})


def _with_functions(text: str, origin: str) -> tuple[str, tuple[Function, ...]]:
    """Each of PEtab's functions becomes a defined one, with a name for each number of arguments."""
    calls = [node for node in parser_of(text, origin).expression().walk() if node.op == "call"]
    functions: dict[str, Function] = {}
    for call in sorted(calls, key=lambda node: -node.first.start):
        word, count = call.first.text.lower(), len(call.args)
        tag = re.sub(r"^A(?=(SIN|COS|TAN|SEC|CSC|COT)H$)", "ARC", word.upper())
        if count and (operation := _FUNCTIONS.get((word, count)) or operation_of(tag, count)):
            key, arguments = f"{word}_{count}", tuple(f"a{k}" for k in range(count))
            functions[key] = Function(key, arguments, operation(*map(name, arguments)))
            text = text[: call.first.start] + key + text[call.first.stop :]
    return text, tuple(functions.values())
