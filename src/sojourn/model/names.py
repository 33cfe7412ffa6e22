"""Flat names, such as `I[65+,north]`, and how people type them.

A label stands bare in a flat name, unless it holds a comma, a square bracket or a quotation mark: `I["[0,5)"]`.
"""

import itertools
import re
from collections.abc import Sequence

_NEEDS_QUOTES = re.compile(r"""[,\[\]"]""")
_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_FLAT_LABEL = re.compile(r"""(?:^|,)(?:"([^"]*)"(?=,|$)|'([^']*"[^']*)'(?=,|$)|([^,]*))""")
_TYPED_LABEL = re.compile(rf"(?:^|,)\s*(?:({_QUOTED})\s*(?=,|$)|([^,]*))")
_INDICES = rf"""\[(?>(?<=[\[,])\s*{_QUOTED}|[^\[\]"])*\]"""
ROUTE = re.compile(rf"([^\[]*{_INDICES})_to_(.*)")
"""A flow named by its two ends, the first of which has labels."""


def quoted(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


def flat_name(base: str, labels: Sequence[str]) -> str:
    if not labels:
        return base
    if _NEEDS_QUOTES.search("".join(labels)):
        labels = [quoted(label) if _NEEDS_QUOTES.search(label) else label for label in labels]
    return f"{base}[{','.join(labels)}]"


def flat_names(base: str, strata: Sequence[Sequence[str]]) -> list[str]:
    """Of every combination of labels, the last stratum varying fastest."""
    written = [[flat_name("", [label])[1:-1] for label in labels] for labels in strata]
    return [f"{base}[{x}]" for x in map(",".join, itertools.product(*written))] if strata else [base]


def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """The inverse of `flat_name`."""
    base, bracket, rest = name.partition("[")
    if not (base and bracket and rest.endswith("]")):
        return name, ()
    if '"' not in rest:
        return base, tuple(rest[:-1].split(","))
    return base, tuple("".join(parts) for parts in _FLAT_LABEL.findall(rest[:-1]))


def canonical(text: str) -> str:
    """The flat name of a typed one: `I["65+", north]` is `I[65+,north]`. Other text is only stripped."""
    base, bracket, rest = (text := text.strip()).partition("[")
    if not (base and bracket and rest.endswith("]")):
        return text
    return flat_name(base, [marked[1:-1] or bare.strip() for marked, bare in _TYPED_LABEL.findall(rest[:-1])])


def split_outside_labels(text: str, mark: str, most: int = 0) -> list[str]:
    """Split at a mark such as `,` or `=`, at most `most` times, but never between the brackets of a name."""
    found = re.finditer(rf"{_INDICES}|({re.escape(mark)})", text)
    cuts = [match.start() for match in found if match[1]][: most or None]
    return [text[start + 1 : stop] for start, stop in zip([-1, *cuts], [*cuts, len(text)], strict=True)]
