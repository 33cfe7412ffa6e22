"""Text that names flags, reworded for Python: `--until` becomes `until=`, and `--vary b=1:5` `vary={"b": (1, 5)}`."""

import json
import re
from collections.abc import Mapping
from typing import Any

from sojourn.api.options.option import Option, Verb
from sojourn.api.options.verbs import FUNCTIONS, JSON, VERBS
from sojourn.model.errors import InputError

_PARTS = r"""(?x)
    `sojourn\ [^`]*`\ with\ [^.;]*     # another command line
  | `[^`]*`                            # a user's own text, or a command
  | (?<!\w)(?:'[^']*'|"[^"]*")(?!\w)
  | (?<![\w/.-]) (?P<flag>--[a-z]+(?:-[a-z]+)*) (?![\w/-]|\.\w)
    (?:\ (?P<value>'[^']*'|[^\s`'(]*[^\s`'(.,;:)]))?
"""
# A word after a flag is its value if it is quoted, an assignment, a number or a placeholder, and not prose.
_VALUE = r"'|\S+=|\d|[A-Z]+\b"


def in_python(text: str, verb: Verb) -> str:
    def reworded(match: re.Match[str]) -> str:
        option = match["flag"] and declared(match["flag"], verb)
        if not option:
            return match[0]
        word, kind = match["value"] or "", option.kind
        if not kind.switch and (re.match(_VALUE, word) or word in (*kind.choices, "date")):
            return f"`{spelled(option, _literal(option, word))}`"
        return f"`{spelled(option)}` {word}".rstrip()

    return re.sub(_PARTS, reworded, text) if "--" in text else text


def declared(flag: str, verb: Verb) -> Option | None:
    """The verb's own option comes first, since lower layers also name the flags of other verbs."""
    others = (option for other in (*VERBS.values(), *FUNCTIONS.values()) for option in other.options)
    return next((x for x in (*verb.arguments, *verb.flags, JSON, *others) if x.flag == flag), None)


def spelled(option: Option, value: str = "") -> str:
    if option.in_python:
        return option.in_python.format(value or "…")
    return f"{option.name}={not option.default if option.kind.switch else value}"


def _literal(option: Option, word: str) -> str:
    text, kind = word.strip("'"), option.kind
    if text == option.metavar:
        return ""
    if text == "date":
        return '"date"'
    try:
        value = kind.read([text] if kind.repeated else text, option.flag)
    except InputError:
        return text
    return _source(value[0] if isinstance(value, list) and len(value) == 1 else value)


def _source(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_source(key)}: {_source(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(_source, value)))
    return json.dumps(value, ensure_ascii=False).removesuffix(".0")
