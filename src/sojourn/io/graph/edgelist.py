"""Edge lists as people save them: any labels and separator, a header or none, perhaps weights.

The layout is decided from the first rows, and the rest is streamed.
"""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sojourn.io import numerals
from sojourn.io.graph.graph import Gatherer
from sojourn.model.errors import InputError, Span

Row = tuple[int, list[str]]

SAMPLE_ROWS = 200
_THING = r"(node|vertex|person|individual|actor|agent|participant|user|contact|case|name|id|end|host|animal|farm)"
_WORDS = r"source|target|from|to|src|dst|dest|destination|origin|ego|alter|sender|receiver|head|tail|start|end"
_END = re.compile(rf"({_THING}?({_WORDS}){_THING}?)|{_THING}(id)?[12abijuv]|v[12]")
_THING_ALONE = re.compile(rf"{_THING}(id)?|partner|neighbou?r|friend")
_LETTERS = (["i", "j"], ["u", "v"])
_WEIGHT = re.compile(r"(edge|link|contact)?(weights?|w|wt|strength|v3)")
_ATTRIBUTES = re.compile(r"[ \t,;]+\{(?:[^\n]*?'weight': (?:np\.\w+\()?([^,})\n]+))?[^\n]*\}[ \t]*$", re.MULTILINE)


def rows_of_text(text: str, file: str) -> Iterator[Row]:
    text = re.sub(r"[\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", text)).replace("\xa0", " ")
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    text = re.sub(
        r"(?m)^[ \t]*(?:[#%]|//|```)(?:[ \t#%].*|[^,;\t\n]*)$", "", text[declared.end() - 1 :] if declared else text
    )
    sample = [line for line in _ATTRIBUTES.sub("", text[:100_000]).split("\n")[:SAMPLE_ROWS] if line.strip()]
    separator = declared[1] if declared else _separator(sample)
    if "{" in text:  # networkx writes `a b {'weight': 2}`
        text = _ATTRIBUTES.sub(lambda found: separator + found[1] if found[1] else "", text)
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line or (row and "\n" in row[-1]):
                raise csv.Error
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line += 1
    except csv.Error:
        cause = "a quotation mark opens a label that does not end"
        raise InputError("E810", cause, "Close it, or remove it.", Span(file, line)) from None


def _separator(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    mark = max(counts, key=counts.__getitem__)
    spaced = sum(" " in line or "\t" in line for line in bare)
    if mark == "\t" and counts[mark] and all(line.count(",\t") == line.count("\t") for line in bare):
        return ","
    return mark if 2 * counts[mark] > spaced and not (mark == "\t" and counts[mark] < spaced - 3) else " "


class _Layout(NamedTuple):
    first_row: int
    ends: tuple[int, int]
    weight: int | None
    width: int


def read_rows(rows: Iterable[Row], found: Gatherer, headed: bool = False) -> None:
    """`headed` says that the first row is known to be a header."""
    rest = iter(rows)
    sample = list(itertools.islice(rest, SAMPLE_ROWS))
    if not sample:
        return
    layout = _layout(sample, found, headed)
    body, (first, second) = sample[layout.first_row :], layout.ends
    weights = [row[layout.weight] for _, row in body if layout.weight is not None and len(row) > layout.weight]
    decimal = numerals.evident_mark(weights) or ("," if any("," in cell for cell in weights) else ".")
    lone: list[tuple[int, str]] = []
    for line, row in itertools.chain(body, rest):
        if len(row) != layout.width:
            row = _fitted(row, layout.width, Span(found.file, line))
        a, b = _label(row[first]), _label(row[second])
        if a and b:
            weight = None if layout.weight is None else _weight(row[layout.weight], decimal, found.file, line)
            found.link(a, b, weight, line)
        elif a or b:
            lone.append((line, a or b))
    _add_lone(lone, found)
    if layout.first_row == 0 and len(sample) > 2 and _width(sample[0][1]) > 1:
        _doubt_first_row(sample[0][1], found)


def _add_lone(lone: list[tuple[int, str]], found: Gatherer) -> None:
    """A label alone on its line is a node with no link, unless it reads as a title among one-word labels."""
    spaced = any(" " in str(label) for label in found.index)
    new = [(line, label) for line, label in lone if label not in found.index]
    remarks = [] if spaced else [(line, label) for line, label in new if " " in label]
    nodes = [(line, label) for line, label in new if spaced or " " not in label]
    for _, label in nodes:
        found.node(label)
    for lines, meaning in ((nodes, "nodes with no link"), (remarks, "remarks")):
        if lines:
            example = f"such as `{lines[0][1][:40]}` on line {lines[0][0]}"
            found.warn("W812", f"lines with one label are read as {meaning}: {len(lines):,}, {example}")


def _label(cell: str) -> str:
    """A spreadsheet may have made `7` into `7.0`, and R writes NA for the other end of a node with no link."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else "" if cell == "NA" else cell


def _width(row: list[str]) -> int:
    return max(k for k, cell in enumerate(row) if cell) + 1


def _fitted(row: list[str], width: int, span: Span) -> list[str]:
    if any(row[width:]):
        cause = f"this line has {_width(row)} cells, and those before it have {width}"
        raise InputError(
            "E810", cause, "Give one link a line, with quotes around a label that holds a separator.", span
        )
    return row[:width] + [""] * (width - len(row))


def _weight(cell: str, decimal: str, file: str, line: int) -> float | None:
    if not cell:
        return None
    value = numerals.parse(cell, decimal)
    if value is None or not math.isfinite(value):
        raise InputError("E811", f"a link has the weight `{cell}`", "Give it a number.", Span(file, line))
    return value


def _doubt_first_row(row: list[str], found: Gatherer) -> None:
    if not numerals.is_number(row[0]) and found.mentions(0) == found.mentions(1) == 1:
        message = f"the first line is read as a link between `{row[0]}` and `{row[1]}`, which have no other"
        found.warn("W812", f"{message}. If it is a header, write it as `source,target`")


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _named_ends(row: list[str]) -> list[int]:
    words = [_plain(cell) for cell in row]
    ends = [k for k, word in enumerate(words) if _END.fullmatch(word)]
    ends = ends if ends[1:] else [k for k, word in enumerate(words) if k in ends or _THING_ALONE.fullmatch(word)]
    return ends[:2] if ends[1:] else next(([*map(words.index, x)] for x in _LETTERS if {*x} <= {*words}), [])


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """Its words name columns and are no labels, or words stand above a column of numbers."""
    labels = {cell for other in below for cell in other}
    ends = _named_ends(row)
    if ends and not labels & {row[k] for k in ends}:
        # `node1,node2` above `node3,node4` is a link.
        stems = {re.sub(r"\d+", "0", row[k]) for k in ends}
        return not any(re.sub(r"\d+", "0", label) in stems for label in labels) and not _letters_only(row, labels)
    columns = [[other[k] for other in below if other[k:] and other[k]] for k in range(len(row))]
    numeric = [bool(cells) and all(map(numerals.is_number, cells)) for cells in columns]
    words = [bool(cell) and not numerals.is_number(cell) for cell in row]
    return any(a and b for a, b in zip(numeric[2:], words[2:], strict=True)) or all([*numeric[:2], *words[:2]])


def _letters_only(row: list[str], labels: set[str]) -> bool:
    return len(row) == 2 and bool(labels) and all(len(cell) == 1 and cell.isalpha() for cell in (*row, *labels))


def _layout(sample: list[Row], found: Gatherer, headed: bool) -> _Layout:
    rows = [row for _, row in sample]
    # Titles may stand above a header, but only one whose words are known.
    top = next((k for k in range(min(len(rows), 8)) if _named_ends(rows[k]) and _is_header(rows[k], rows[k + 1 :])), 0)
    top, span = 0 if headed else top, Span(found.file, sample[top][0])
    remedy = "Give one link a line, under the header `source,target` or `source,target,weight`."
    if not headed and not _is_header(rows[top], rows[top + 1 :]):
        width = max(2, *map(_width, rows))
        if width > 3:
            raise InputError("E810", f"nothing says which of the {width} columns hold the links", remedy, span)
        return _Layout(0, (0, 1), 2 if width == 3 else None, width)
    header = rows[top]
    if top + 1 < len(rows) and {len(row) for row in rows[top + 1 :]} == {len(header) + 1}:
        header = ["", *header]  # R leaves out the heading of its row names
    titled = [k for k, heading in enumerate(header) if heading]
    ends = _named_ends(header) or titled[:2]
    if len(ends) < 2 or (not _named_ends(header) and (len(header) > 3 + (not header[0]) or _is_matrix(header, rows))):
        raise InputError("E810", "nothing says which two columns hold the links", remedy, span)
    others = [k for k in titled if k not in ends]
    weight = next((k for k in others if _WEIGHT.fullmatch(_plain(header[k].partition("(")[0]))), None)
    if weight is None and header[:3] == ["0", "1", "2"]:  # a DataFrame with no headings
        weight = 2
    numeric = [k for k in others if any(row[k:] and numerals.is_number(row[k]) for row in rows[top + 1 :])]
    if weight is None and numeric:
        message = f"the column `{header[numeric[-1]]}` is not used. To scale the contact rate by it, name it `weight`"
        found.warn("W812", message)
    return _Layout(top + 1, (ends[0], ends[1]), weight, len(header))


def _is_matrix(header: list[str], rows: list[list[str]]) -> bool:
    return header[1:] == [row[0] for row in rows[1:]]
