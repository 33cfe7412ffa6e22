"""Writes changed declarations into a model's own text, so that its comments and layout are kept."""

import itertools
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

from sojourn.language.lexer import Token, lines_of, tokenize
from sojourn.language.printing import format_expression, format_name, format_number
from sojourn.model.model import Declared, Definition, Function, Model, Parameter, Variable
from sojourn.model.names import quoted
from sojourn.model.paths import KNOWN

Declaration = Parameter | Definition | Function | Variable
_READERS = ("series", "table", "Empirical", "residual_rate")
WIDTH = 112  # of a line of a path


def rewritten(text: str, old: Model, new: Model) -> str:
    """`old` was read from `text`. `new` has the same names with other values, then any new ones.

    A `walk` within another statement gets a definition, since its path may differ from one stratum to the next.
    """
    lines, statements = lines_of(text), tokenize(text, old.file)[0]
    starts: dict[tuple[int | None, int | None], tuple[list[Token], int]] = {
        (token.line.number, token.start + 1): (statement.tokens, k)
        for statement in statements
        for k, token in enumerate(statement.tokens[:3])
    }
    groups: dict[tuple[int | None, int | None], list[tuple[Declaration, Declaration]]] = {}
    appended = []
    for before, after in _pairs(old, new):
        if isinstance(before, Definition) and before.letters is not None:
            continue
        place = _place(before)
        tokens, k = starts.get(place, ([], 0))
        if any(token.kind == "=" for token in tokens[k:]) and tokens[k].text == before.name.partition("[")[0]:
            groups.setdefault(place, []).append((before, after))
        elif before != after:  # an initial value that the text leaves at 0
            appended.append(f"  {_statement(after)}")
    groups = {place: pairs for place, pairs in groups.items() if any(before != after for before, after in pairs)}
    replaced = {(x.line.number, x.start + 1) for place in groups for x in starts[place][0]}
    calls = {_place(x): x for x in old.definitions if x.letters is not None and _place(x) not in replaced}
    for place in sorted([*groups, *calls], reverse=True):
        if place in groups:
            tokens, k = starts[place]
            _replace(lines, tokens[k:], groups[place])
        else:
            _name_call(lines, [x for statement in statements for x in statement.tokens], calls[place])
    if new.start_date and not old.start_date:
        _date(lines, f"{new.time_unit} from {new.start_date}")
    added = [f"  {_statement(x)}  # {x.description}" for x in new.parameters[len(old.parameters) :]]
    defined = [f"  {_statement(x)}" for x in new.definitions if x.letters is not None]
    defined += [f"  {_statement(x)}" for x in new.functions[len(old.functions) :]]
    for section, more in (("initial:", appended), ("parameters:", added), ("define:", defined)):
        lines += ["", section, *more] if more else []
    return "\n".join(lines).rstrip("\n") + "\n"


def _name_call(lines: list[str], tokens: list[Token], definition: Definition) -> None:
    """Put the definition's name in place of the call that it came from."""
    first = next(k for k, x in enumerate(tokens) if (x.line.number, x.start + 1) == _place(definition))
    depths = itertools.accumulate((x.kind == "(") - (x.kind == ")") for x in tokens[first + 1 :])
    last = tokens[first + 1 + next(k for k, depth in enumerate(depths) if not depth)]
    top, bottom = (tokens[first].line.number or 1) - 1, (last.line.number or 1) - 1
    key = definition.name.partition("[")[0] + f"[{', '.join(definition.letters or ())}]" * bool(definition.letters)
    lines[top : bottom + 1] = [lines[top][: tokens[first].start] + key + lines[bottom][last.stop :]]


def _date(lines: list[str], dated: str) -> None:
    """Put it in place of the unit under `time:`, which may stand on a later line, or else in a new section."""
    tokens = [token for x in tokenize("\n".join(lines), "<model>")[0] for token in x.tokens if token.kind != "end"]
    for word, colon, unit in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if (word.text, colon.text) == ("time", ":") and not word.line.text[: word.start].strip():
            k = (unit.line.number or 1) - 1
            lines[k] = lines[k][: unit.start] + dated + lines[k][unit.stop :]
            return
    lines += ["", f"time: {dated}"]


def relocated(text: str, old: Path, new: Path) -> str:
    """The text of a model that moves between these folders, with the paths of its data files mended."""
    if old.resolve() == new.resolve():
        return text
    lines = lines_of(text)
    for statement in reversed(tokenize(text, "<model>")[0]):
        tokens = statement.tokens
        for call, file in reversed([*zip(tokens, tokens[2:], strict=False)]):
            if call.text in _READERS and file.kind == "string" and not os.path.isabs(file.text):
                path, k = _seen_from(new.resolve(), (old / file.text).resolve()), (file.line.number or 1) - 1
                lines[k] = lines[k][: file.start] + quoted(path.as_posix()) + lines[k][file.stop :]
    return "\n".join(lines)


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file, folder))
    except ValueError:  # on Windows, no relative path leads to another drive
        return file


def _place(declared: Declared) -> tuple[int | None, int | None]:
    return (declared.span.line, declared.span.column) if declared.span else (None, None)


def _pairs(old: Model, new: Model) -> Iterator[tuple[Declaration, Declaration]]:
    for part in ("parameters", "definitions", "functions", "variables"):
        yield from zip(getattr(old, part), getattr(new, part), strict=False)


def _value(x: Declaration) -> str:
    body = x.value if isinstance(x, Parameter) else x.initial if isinstance(x, Variable) else x.body
    return (
        format_expression(body) if body else f"unknown({x.trend})" if isinstance(x, Function) and x.trend else "unknown"
    )


def _statement(x: Declaration) -> str:
    text = f"{x.name}({', '.join(x.arguments)})" if isinstance(x, Function) else format_name(x.name)
    text += f" = {_value(x)}"
    if isinstance(x, Definition) and x.body.op in KNOWN:
        head, mark, known = text.rpartition(f" {KNOWN[x.body.op]}=[")
        text = (
            "\n    ".join([head, *textwrap.wrap(mark.strip() + known, WIDTH, break_on_hyphens=False)]) if mark else text
        )
    if isinstance(x, Parameter) and x.range and _within(x):
        text += f" in [{format_number(x.range[0])}, {format_number(x.range[1])}]"
    return text + (f" ~ {format_expression(x.prior)}" if isinstance(x, Parameter) and x.prior else "")


def _within(x: Parameter) -> bool:
    return x.range is None or x.value.op != "num" or bool(x.range[0] <= x.value.data <= x.range[1])


def _replace(lines: list[str], tokens: list[Token], pairs: list[tuple[Declaration, Declaration]]) -> None:
    before, after = pairs[0]
    first, last = tokens[0], tokens[-1]
    texts = [_statement(changed) for _, changed in pairs]
    if len(pairs) == 1 and isinstance(before, Parameter) and isinstance(after, Parameter):
        kinds = [token.kind for token in tokens]
        if (
            (before.range, before.prior) == (after.range, after.prior)
            and _within(after)
            and "sum" not in (x.text for x in tokens)
        ):
            end = next((k for k, kind in enumerate(kinds) if kind in ("in", "~")), len(kinds))
            if "[" not in kinds[:end]:
                first, last, texts = tokens[kinds.index("=") + 1], tokens[end - 1], [_value(after)]
    top, bottom = (first.line.number or 1) - 1, (last.line.number or 1) - 1
    indent = re.sub(r"\S.*", "", lines[top]) or "  "
    ends = {token.line.number: token.stop for token in tokens}
    comments = [lines[k][ends.get(k + 1, 0) :].strip() for k in range(top, bottom)]
    lines[top : bottom + 1] = [
        lines[top][: first.start] + texts[0] + lines[bottom][last.stop :],
        *(indent + text for text in (*texts[1:], *filter(None, comments))),
    ]
