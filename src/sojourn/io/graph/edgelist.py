"""Edge lists as people save them: any labels and separator, a header or none, perhaps weights.

The layout is decided from the first rows, and the rest is streamed.
"""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sojourn.io import numerals
from sojourn.io.graph.adjacency import at_most, could_be_matrix, read_matrix
from sojourn.io.graph.columns import SIDES, Layout, Row, label_of, layout_of, share_labels
from sojourn.io.graph.graph import Gatherer
from sojourn.io.headings import MOST_QUOTED
from sojourn.io.layout import TOTAL, extent_of
from sojourn.model.errors import InputError, Span

SAMPLE_ROWS = 200
UNIX_DIGITS = 9  # of a time in seconds, since 1973
TELLING_RATIO = 3
MOST_SELF_CONTACTS = 0.05
_KONECT = re.compile(r"\s*% *(sym|asym|bip)\b.*(?:\n% *\d+ +(\d{1,12})(?: +(\d{1,12}))? *(?:\n|$))?")
_BIPARTITE = re.compile(r"(?im)^\s*(?:[#%]|//).*(?<!not )(?<!non-)\b(bipartite|two-mode|2-mode)\b")
_ATTRIBUTES = re.compile(r"[ \t,;]+\{(?:[^\n]*?'weight': (?:np\.\w+\()?([^,})\n]+))?[^\n]*\}[ \t]*$", re.MULTILINE)
SAMPLE_CHARACTERS = 100_000


def rows_of_text(text: str, file: str) -> Iterator[Row]:
    text = re.sub(r"[\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", text)).replace("\xa0", " ")
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    text = re.sub(
        r"(?m)^[ \t]*(?:[#%]|//|```)(?:[ \t#%].*|[^,;\t\n]*)$", "", text[declared.end() - 1 :] if declared else text
    )
    lines = _ATTRIBUTES.sub("", text[:SAMPLE_CHARACTERS]).split("\n")
    sample = [line for line in lines[:SAMPLE_ROWS] if line.strip()]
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


def read_rows(
    rows: Iterable[Row], found: Gatherer, columns: Sequence[str] = (), headed: bool = False, preamble: str = ""
) -> None:
    """`columns` are the user's choice. `headed` says that the first row is a header. `preamble` is the file's start."""
    rest = iter(rows)
    sample = list(itertools.islice(rest, SAMPLE_ROWS))
    if not sample:
        return
    konect = _KONECT.match(preamble)
    if not columns and not konect and could_be_matrix(sample, len(sample) < SAMPLE_ROWS):
        sample += at_most(rest, found.file)
        if read_matrix(sample, found, headed):
            return
    if konect and not columns:
        width = max(2, *(extent_of(row) for _, row in sample))
        layout = Layout(0, (0, 1), 2 if width > 2 else None, width)
        if width > 3:
            found.warn("W812", "the times of the links are not used, so each is read as lasting")
    else:
        layout = layout_of(sample, found, columns, headed)
    body, (first, second) = sample[layout.first_row :], layout.ends
    kinds = layout.kinds
    if (konect and konect[1] == "bip") or (not kinds[0] and _BIPARTITE.search(preamble) and share_labels(body, layout)):
        kinds = SIDES
    weights = [row[layout.weight] for _, row in body if layout.weight is not None and len(row) > layout.weight]
    decimal = numerals.evident_mark(weights) or ("," if any("," in cell for cell in weights) else ".")
    lone: list[tuple[int, str]] = []
    for line, row in itertools.chain(body, rest):
        if len(row) != layout.width:
            row = _fitted(row, layout.width, Span(found.file, line))
        a, b = label_of(row[first]), label_of(row[second])
        a, b = a and kinds[0] + a, b and kinds[1] + b
        if a and b:
            weight = None if layout.weight is None else _weight(row[layout.weight], decimal, found.file, line)
            found.link(a, b, weight, line)
        elif a or b:
            lone.append((line, a or b))
    _add_lone(lone, found)
    if kinds[0]:
        remedy = "If the columns hold one kind, head them `source,target` and remove the comments"
        found.warn(
            "W812", f"the graph is read as bipartite, with nodes such as `{kinds[0]}1` and `{kinds[1]}1`. {remedy}"
        )
    if konect:
        _konect_nodes(konect, kinds, found)
    elif layout.first_row == 0 and not columns:
        if len(sample) > 2 and extent_of(sample[0][1]) > 1:
            _doubt_first_row(sample[0][1], found)
        if layout.weight is not None:
            _doubt_times(found, sample[0][0])


def _konect_nodes(header: re.Match[str], kinds: tuple[str, str], found: Gatherer) -> None:
    """The second line counts the links and the nodes of each side, some of which may have no link."""
    found.directed = header[1] == "asym"
    if header[2]:
        counts = (int(header[2]), int(header[3] or header[2]))
        labels = {kind + str(k) for kind, count in zip(kinds, counts, strict=True) for k in found.declare(count, 2)}
        if labels.issuperset(found.index):
            for label in labels:
                found.node(label)


def _doubt_times(found: Gatherer, line: int) -> None:
    """Three whole numbers with no header are as often a contact and its time as a link and its weight."""
    ends, weights = found.links()
    if not len(weights) or (weights % 1 != 0).any():
        return
    labels = [str(key) for key in found.index]
    first, second = ({labels[k] for k in np.unique(side)} for side in ends.T)
    third = {str(int(x)) for x in np.unique(weights)}

    def overlap(a: set[str], b: set[str]) -> float:
        return len(a & b) / len(a | b)

    remedy = "Give --graph-columns 2,3 for `t i j`, 1,2 for `i j t`, or 1,2,3 if the third is a weight"
    ends_last = overlap(second, third) > TELLING_RATIO * overlap(first, second)
    if ends_last and not first.isdisjoint(second):  # few meet themselves
        selves = sum(labels[node] == f"{x:.0f}" for node, x in zip(ends[:, 1].tolist(), weights.tolist(), strict=True))
        ends_last = selves <= MOST_SELF_CONTACTS * len(weights)
    unix_first = min(map(len, first)) >= UNIX_DIGITS > max(map(len, second)) and all(map(str.isdecimal, first))
    if (ends_last and len(first) > 1) or unix_first or weights.min() >= 10 ** (UNIX_DIGITS - 1):
        cause = "the three columns have no header, and look like contacts with their times"
        raise InputError("E810", cause, f"{remedy}.", Span(found.file, line))
    found.warn("W812", f"the third column has no heading, and is read as the weight. {remedy}")


def _add_lone(lone: list[tuple[int, str]], found: Gatherer) -> None:
    """A label alone on its line is a node with no link, unless it reads as a title among one-word labels."""
    spaced = any(" " in str(label) for label in found.index)
    new = [(line, label) for line, label in lone if label not in found.index]
    remarks = [(line, label) for line, label in new if (" " in label and not spaced) or TOTAL.fullmatch(label)]
    nodes = sorted({*new} - {*remarks})
    for _, label in nodes:
        found.node(label)
    for lines, meaning in ((nodes, "nodes with no link"), (remarks, "remarks")):
        if lines:
            example = f"such as `{lines[0][1][:MOST_QUOTED]}` on line {lines[0][0]}"
            found.warn("W812", f"lines with one label are read as {meaning}: {len(lines):,}, {example}")


def _fitted(row: list[str], width: int, span: Span) -> list[str]:
    if any(row[width:]):
        cause = f"this line has {extent_of(row)} cells, and those before it have {width}"
        raise InputError(
            "E810", cause, "Give one link a line, with quotes around a label that holds a separator.", span
        )
    return row[:width] + [""] * (width - len(row))


def _weight(cell: str, decimal: str, file: str, line: int) -> float | None:
    if not cell:
        return None
    value = numerals.parse(cell, decimal)
    if value is None or not math.isfinite(value):
        remedy = "Give it a number. If that column is no weight, name the two ends with --graph-columns."
        raise InputError("E811", f"a link has the weight `{cell}`", remedy, Span(file, line))
    return value


def _doubt_first_row(row: list[str], found: Gatherer) -> None:
    if not numerals.is_number(row[0]) and found.mentions(0) == found.mentions(1) == 1:
        message = f"the first line is read as a link between `{row[0]}` and `{row[1]}`, which have no other"
        found.warn("W812", f"{message}. If it is a header, write it as `source,target`")
