"""Builds markup. Whatever is not already `Markup` is escaped, so a user's text cannot become a tag."""

import base64
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sojourn.model.errors import Error, Notice
from sojourn.show.text import number

_VOID = frozenset({"img", "source", "meta", "br", "input", "link"})
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")  # XML or UTF-8 cannot hold them


class Markup(str):
    """Text that is markup already."""


def printable(text: str) -> str:
    return _CONTROLS.sub("\ufffd", text)


def joined(*parts: Any) -> Markup:
    """Parts may be text, markup, None, or iterables of these."""
    pieces = []
    for part in parts:
        if isinstance(part, str):
            pieces.append(part if isinstance(part, Markup) else html.escape(printable(part), quote=False))
        elif part is not None:
            pieces.append(joined(*part))
    return Markup("".join(pieces))


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """`class_` is written `class`, and `aria_label` `aria-label`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(str(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>" + ("" if name in _VOID else f"{joined(*children)}</{name}>"))


def data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def wide(*children: Any) -> Markup:
    """What is too wide for the screen scrolls by itself."""
    return tag("div", *children, class_="wide")


def note(*children: Any) -> Markup:
    return tag("p", *children, class_="note")


def message(text: str) -> Markup:
    """An error's or a warning's text, with what it quotes set as code."""
    return joined(tag("code", piece) if k % 2 else piece for k, piece in enumerate(re.split("`([^`]*)`", text)))


def warnings(notices: Iterable[Notice]) -> Markup:
    return joined(tag("p", tag("b", f"Warning {x.code}: "), message(x.message), class_="warning") for x in notices)


def refusal(error: Error) -> Markup:
    """Why a part does not apply, which is no fault of the user's."""
    text = error.message.rstrip(".") + ("" if error.code == "E880" else f" ({error.code})")
    return note(message(f"{text[0].upper()}{text[1:]}."))


def failure(error: Error) -> Markup:
    return tag("p", tag("b", f"Error {error.code}: "), message(error.message), class_="error")


def table(columns: Mapping[str, Any], rows: int = 60, digits: int = 6, most_columns: int = 24) -> Markup:
    """Beyond `rows` the middle is left out, and beyond `most_columns` the end. A note says so."""
    size, kept = max(map(len, columns.values()), default=0), dict([*columns.items()][:most_columns])
    shown: Sequence[int | None] = range(size)
    if size > rows + 1:
        shown = [*range((rows + 1) // 2), None, *range(size - rows // 2, size)]
    cells = [["…" if k is None else column[k] for k in shown] for column in kept.values()]
    kinds = ["text" if all(isinstance(x, str) for x in column) else "number" for column in cells]

    def line(cell: str, values: Iterable[Any]) -> Markup:
        texts = (x if isinstance(x, str) else number(x, digits) for x in values)
        return tag("tr", (tag(cell, text, class_=kind) for text, kind in zip(texts, kinds, strict=True)))

    body = (line("td", row) for row in zip(*cells, strict=True))
    cut = [f"{size:,} rows"] * (None in shown) + [f"{len(columns):,} columns"] * (len(kept) < len(columns))
    whole = tag("table", tag("thead", line("th", kept)), tag("tbody", body))
    return joined(wide(whole), note(f"{' and '.join(cut)} in all.") if cut else None)


def facts(values: Mapping[str, Any]) -> Markup:
    return tag("dl", ((tag("dt", key), tag("dd", value)) for key, value in values.items() if value))
