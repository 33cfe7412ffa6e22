"""Which columns of an edge list hold the two ends and the weight, and whether it has a header."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sojourn.io import numerals
from sojourn.io.graph.graph import Gatherer
from sojourn.io.headings import folded, is_counter, is_unnamed, listed, meanings
from sojourn.io.layout import extent_of
from sojourn.model.errors import InputError, Span, suggest

Row = tuple[int, list[str]]

MOST_TITLES = 8
SIDES = ("L", "R")  # before the labels of a bipartite graph whose sides have no names
_THING = r"(node|vertex|person|individual|actor|agent|participant|user|contact|case|name|id|end|host|animal|farm)"
_WORDS = r"source|target|from|to|src|dst|dest|destination|origin|ego|alter|sender|receiver|head|tail|start|end"
_END = re.compile(rf"({_THING}?({_WORDS}){_THING}?)|{_THING}(id)?[12abijuv]|v[12]")
_THING_ALONE = re.compile(rf"{_THING}(id)?|partner|neighbou?r|friend")
_LETTERS = (["i", "j"], ["u", "v"])
_WEIGHT = re.compile(r"(edge|link|contact)?(weights?|w|wt|strength|v3)")
_ROW_NUMBER = re.compile(r"level0|row|no|nr|(edge|link)?id")
_VENUE = re.compile(
    r"(event|group|household|house|home|place|location|venue|site|ward|room|class|school|workplace|hospital|market|"
    r"item|movie|paper|club|meeting|affiliation)s?(id|no|nr|number)?"
)
_MEMBER = re.compile(
    r"(person|people|individual|actor|agent|participant|user|case|patient|resident|member|student|pupil|child|worker|"
    r"staff|nurse|doctor|visitor|customer|author|animal)s?(id|no|nr|number)?"
)
_TWO_KINDS = [{"male", "female"}, {"man", "woman"}, {"men", "women"}, {"row", "column"}, {"left", "right"}]
_ORDINAL = re.compile(r"first|second|one|two|other|(?<![a-z])[abijuvxy]$|\d+")
_ASK = "Name the two ends, and any weight, with --graph-columns, as in 2,3; or head them `source,target,weight`."
MOST_DIGITS = 9  # of a column's number


class Layout(NamedTuple):
    """`kinds` go before the labels at each end, where the same label means another node there."""

    first_row: int
    ends: tuple[int, int]
    weight: int | None
    width: int
    kinds: tuple[str, str] = ("", "")


def label_of(cell: str) -> str:
    """A spreadsheet may have made `7` into `7.0`, and R writes NA for the other end of a node with no link."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else "" if cell == "NA" else cell


def share_labels(body: Sequence[Row], layout: Layout) -> bool:
    first, second = ({row[k] for _, row in body if row[k:] and row[k]} for k in layout.ends)
    return not first.isdisjoint(second)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def named_ends(row: list[str]) -> list[int]:
    words = [_plain(cell) for cell in row]
    ends = [k for k, word in enumerate(words) if _END.fullmatch(word)]
    ends = ends if ends[1:] else [k for k, word in enumerate(words) if k in ends or _THING_ALONE.fullmatch(word)]
    return ends[:2] if ends[1:] else next(([*map(words.index, x)] for x in _LETTERS if {*x} <= {*words}), [])


def _has_index(row: list[str], below: list[list[str]]) -> bool:
    """Whether a column with no heading numbers the rows, as pandas' index does."""
    if len(row) < 3 or sum(not is_unnamed(cell) for cell in row) < 2 or not below:
        return False
    columns = {
        k: [numerals.plain(other[k]) for other in below if other[k:]] for k, cell in enumerate(row) if is_unnamed(cell)
    }
    return any(
        (2 * sum(map(str.isdecimal, cells)) > len(below)) if k == 0 else (cells[:2] == ["0", "1"] and is_counter(cells))
        for k, cells in columns.items()
    )


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """Its words name columns and are no labels, or words stand above a column of numbers."""
    if _has_index(row, below):
        return True
    labels = {cell for other in below for cell in other}
    ends = named_ends(row)
    if ends and not labels & {row[k] for k in ends}:
        # `node1,node2` above `node3,node4` is a link.
        stems = {re.sub(r"\d+", "0", row[k]) for k in ends}
        return not any(re.sub(r"\d+", "0", label) in stems for label in labels) and not _letters_only(row, labels)
    columns = [[other[k] for other in below if other[k:] and other[k]] for k in range(len(row))]
    numeric = [bool(cells) and all(map(numerals.is_number, cells)) for cells in columns]
    words = [bool(cell) and not numerals.is_number(cell) for cell in row]
    timed = numeric[0] and words[0] and any(meanings(row[0]))
    return timed or any(a and b for a, b in zip(numeric[2:], words[2:], strict=True)) or all([*numeric[:2], *words[:2]])


def _letters_only(row: list[str], labels: set[str]) -> bool:
    return len(row) == 2 and bool(labels) and all(len(cell) == 1 and cell.isalpha() for cell in (*row, *labels))


def layout_of(sample: list[Row], found: Gatherer, columns: Sequence[str], headed: bool) -> Layout:
    rows = [row for _, row in sample]
    names = {folded(name) for name in columns if not name.isdecimal()}

    def heads(k: int) -> bool:
        if names:
            return names <= set(map(folded, rows[k]))
        titled = all(extent_of(row) < 3 for row in rows[:k]) and _has_index(rows[k], rows[k + 1 :])
        return titled or (bool(named_ends(rows[k])) and _is_header(rows[k], rows[k + 1 :]))

    # Titles may stand above a header, but only one whose words are known.
    top = 0 if headed else next(filter(heads, range(min(len(rows), MOST_TITLES))), 0)
    span, width = Span(found.file, sample[top][0]), max(2, *map(extent_of, rows))
    header = rows[top] if headed or names or _is_header(rows[top], rows[top + 1 :]) else None
    if header and top + 1 < len(rows) and {len(row) for row in rows[top + 1 :]} == {len(header) + 1}:
        header = ["", *header]  # R leaves out the heading of its row names
    if columns:
        places = _chosen(columns, header, width, span)
        if header is None and len(rows) > 1 and all(_above_numbers(rows, k) for k in places):
            header = rows[0]
        weight = places[2] if places[2:] else None
        layout = Layout(top + bool(header), (places[0], places[1]), weight, max(width, len(header or ())))
    elif header is None:
        if width > 3:
            remedy = _ASK + " If it is an adjacency matrix, label its rows and columns." * (len(rows) == width)
            raise InputError("E810", f"nothing says which of the {width} columns hold the links", remedy, span)
        return Layout(0, (0, 1), 2 if width == 3 else None, width)
    else:
        layout = _by_headings(header, rows[top + 1 :], found, span)._replace(first_row=top + 1)
    if header and max(layout.ends) < len(header) and share_labels(sample[top + 1 :], layout):
        layout = layout._replace(kinds=_kinds([header[k] for k in layout.ends], rows[-1][layout.ends[0] :], found))
    return layout


def _above_numbers(rows: list[list[str]], column: int) -> bool:
    first, *others = (row[column] if row[column:] else "" for row in rows)
    return not numerals.is_number(first) and all(map(numerals.is_number, filter(None, others)))


def _chosen(columns: Sequence[str], header: list[str] | None, width: int, span: Span) -> list[int]:
    places = []
    for name in columns:
        if name.isdecimal():
            if not (len(name) <= MOST_DIGITS and 1 <= int(name) <= width):
                cause = f"--graph-columns names column {name}, and `{span.file}` has {width}"
                raise InputError("E810", cause, "Count the columns from 1.", span)
            places.append(int(name) - 1)
        elif same := [k for k, heading in enumerate(header or ()) if folded(heading) == folded(name)]:
            places.append(min(same, key=lambda k: (header or [])[k] != name))
        else:
            known = list(filter(None, header or ()))
            remedy = suggest(name, known, f"Its first line holds {listed(known)}.")
            raise InputError("E810", f"`{span.file}` has no column `{name}`", remedy, span)
    if len(set(places)) < len(places):
        raise InputError("E810", "--graph-columns names a column twice", "Give each end its own.", span)
    return places


def _by_headings(header: list[str], body: list[list[str]], found: Gatherer, span: Span) -> Layout:
    titled = [k for k, heading in enumerate(header) if not is_unnamed(heading)]
    weight = next((k for k in titled if _WEIGHT.fullmatch(_plain(header[k].partition("(")[0]))), None)
    if not (ends := named_ends(header)):
        word = _plain(header[titled[0]]) if titled[2:] and weight not in titled[1:3] else ""
        if word == "index" or (_ROW_NUMBER.fullmatch(word) and is_counter(row[titled[0]] for row in body)):
            titled = titled[1:]
        untimed = [k for k in titled if not any(meanings(header[k]))]
        free = untimed if untimed[1:] else titled
        ends, weight = free[:2], None if weight in free[:2] else weight
        if len(ends) < 2 or len(free) > 3:
            raise InputError("E810", "nothing says which two columns hold the links", _ASK, span)
        if len(titled) - (weight is not None) > 2 and not is_counter(header[k] for k in titled):
            found.warn(
                "W812", f"the ends are read from {listed(header[k] for k in ends)}; --graph-columns names others"
            )
    others = [k for k in titled if k not in ends]
    binary = sum(all(row[k : k + 1] in (["0"], ["1"]) for k in ends) for row in body)
    if len(others) > 1 and binary >= max(len(body) - 1, 3):
        cause = "this looks like an adjacency matrix, but it is not square, or not all numbers"
        raise InputError("E810", cause, f"Give it a row and a column for each node, and no other. {_ASK}", span)
    if weight is None and [header[k] for k in titled[:3]] == ["0", "1", "2"]:  # a DataFrame with no headings
        weight = titled[2]
    numeric = [k for k in others if any(row[k:] and numerals.is_number(row[k]) for row in body)]
    if weight is None and numeric:
        remedy = "To scale the contact rate by it, head it `weight`, or name it third in --graph-columns"
        found.warn("W812", f"the column `{header[numeric[-1]]}` is not used. {remedy}")
    return Layout(0, (ends[0], ends[1]), weight, len(header))


def _kinds(headings: list[str], cells: list[str], found: Gatherer) -> tuple[str, str]:
    """Person 1 and household 1 are two nodes. Two headings that may mean the same are read so, with a warning."""
    words = [_plain(heading) for heading in headings]
    attends = any(_MEMBER.fullmatch(a) and _VENUE.fullmatch(b) for a, b in (words, words[::-1]))
    if attends or {word.removesuffix("id") for word in words} in _TWO_KINDS:
        return f"{headings[0]} ", f"{headings[1]} "
    plain = named_ends(headings) or any(_ORDINAL.search(heading.lower()) for heading in headings)
    if not plain and cells and numerals.is_number(cells[0]):
        remedy = "If they number two kinds of node, put a letter before the numbers of one"
        found.warn("W812", f"a number is read as the same node in `{headings[0]}` and `{headings[1]}`. {remedy}")
    return "", ""
