"""The one reader of tables: finds the header and the body among titles, units and notes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice, zip_longest

from sojourn.io.dates import is_date
from sojourn.io.grid import SAMPLE_ROWS, Grid, Source, is_value, read_grids
from sojourn.io.headings import folded, listed, stated_unit
from sojourn.io.numerals import Cell, is_missing, is_number, spelled
from sojourn.io.table import Table
from sojourn.model.errors import InputError, Span

MOST_TITLES = 10
TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|gesamt|insgesamt|mean|average)\b", re.I)
# What people write in place of a value: a bound, a spreadsheet's error, or a reason why there is none.
_SPOILT_VALUE = re.compile(
    r"[<>≤≥~=+\-(]? ?\d|[=#]\S|"
    r"(unk(nown)?|n/?k|not (known|recorded)|pending|ongoing|tb[cd]|still .*|(over|under) \d.*)$",
    re.I,
)
_BOUND = re.compile(r"[<>≤≥~] ?[\d.,]+|\d+\+")
_UNIT = re.compile(
    r"[(\[]\D*[)\]]|1? ?/ ?[a-z]+|[a-z ]{2,}/[a-z\d ]+|[%°].*|(in|per|no\.?|number of) (?!hosp|icu).*|"
    r"[dhnst#]|nights|wk|hrs?|min|yrs?|iso.*|[dmy./-]{6,}|people|persons?|personen|individuals|patients|cases|fälle|deaths|"
    r"counts?|number|anzahl|nombre|units?|percent|share|fraction|proportion|rate|daily|weekly|new|total|cumulative|"
    r"int(eger)?|float|numeric|double",
    re.I,
)


def read_table(source: Source, wanted: Sequence[str] = ()) -> Table:
    """`wanted` holds headings that the caller will look for. They help to tell the header from a title."""
    grid, header, rivals = find_header(read_grids(source), wanted)
    table = table_of(grid, header)
    if header and not any(map(table.matches, filter(None, wanted))):
        above, row = grid.rows[header - 1 : header + 1]
        if extent_of(above) == extent_of(row) and (extent_of(row) > 1 or str(above[0]).isalpha()):
            title, line = grid.lines[header - 1 : header + 1]
            table.warn("W410", f"line {line} is read as the header, and line {title} as a title; if not, name a column")
    if rivals:
        table.warn("W410", f"the sheet `{grid.sheet}` is read, and not {listed(rivals)}")
    return table


def find_header(grids: Sequence[Grid], wanted: Iterable[str]) -> tuple[Grid, int | None, list[str]]:
    """The likeliest grid, the row of its header if it has one, and the other sheets that are as likely."""
    keys = {folded(heading) for heading in wanted} - {""}
    ranked = [(*_header(grid, keys), grid) for grid in grids if grid.rows]
    if not ranked:
        file = grids[0].file if grids else "the workbook"
        raise InputError("E411", f"`{file}` is empty", "Give a row of headings, then the data.", Span(file))
    score, header, grid = max(ranked, key=lambda entry: entry[0][:2])
    return grid, header, [other.sheet for found, _, other in ranked if found[:2] == score[:2] and other is not grid]


def table_of(grid: Grid, header: int | None) -> Table:
    table = _without_notes(_body(grid, header), grid.framed)
    if not table.rows:
        raise table.error("E411", f"`{table.file}` has no rows of data", "Give a row of headings, then the data.")
    return table


def extent_of(row: Sequence[Cell]) -> int:
    return next(k + 1 for k in reversed(range(len(row))) if row[k] != "")


def _is_words(cell: Cell) -> bool:
    return not is_value(cell) and not is_missing(cell) and not _SPOILT_VALUE.match(str(cell))


def _labelled_alike(row: Sequence[Cell], other: Sequence[Cell]) -> bool:
    """Whether two rows have labels of one pattern, as `A` and `B` or `P9` and `P10` have, and so are both data."""

    def pattern(cell: Cell) -> str:
        return re.sub(r"\b[A-Z]\b", "A", re.sub(r"\d+", "0", str(cell)))

    return any(_is_words(a) and _is_words(b) and pattern(a) == pattern(b) for a, b in zip(row, other, strict=False))


def _is_spoilt(row: list[Cell], below: list[Cell]) -> bool:
    """Whether a row with no good value is data all the same, like the one below it."""
    over_values = [str(cell) for cell, other in zip(row, below, strict=False) if is_value(other) and cell != ""]
    return _labelled_alike(row, below) or (bool(over_values) and all(map(_SPOILT_VALUE.match, over_values)))


def _is_units(row: list[Cell], below: list[Cell], valued: list[bool]) -> bool:
    """One word above numbers may as well be a bad value, so it must be known as a unit."""
    cells = [cell for cell, has in zip(row, valued, strict=False) if has and not is_missing(cell)]
    if any(map(is_value, row)) or not all(_is_words(cell) or _UNIT.fullmatch(str(cell)) for cell in cells):
        return False
    if not cells:
        return set(row) <= {"-", ""} or (any(map(_is_words, row)) and not _labelled_alike(row, below))
    known = all(_UNIT.fullmatch(cell) or (len(cell.split()) == 1 and stated_unit(cell)) for cell in map(str, cells))
    unlabelled = any(a == "" and b != "" for a, b in zip(row, below, strict=False))
    return known or ((len(cells) > 1 or unlabelled) and not _labelled_alike(row, below))


def _heads_dates(row: list[Cell], below: list[Cell]) -> bool:
    """Whether this is the header of a wide table: dates side by side, with numbers below them."""
    if sum(map(is_number, below)) < 2:
        return False
    dated = [k for k, cell in enumerate(row) if isinstance(cell, str) and is_date(cell) and not is_number(cell)]
    under = [below[k] for k in dated if k < len(below) and not is_missing(below[k])]
    return len(under) > 1 and dated[1] == dated[0] + 1 and all(map(is_number, under))


def _header(grid: Grid, keys: set[str]) -> tuple[tuple[int, ...], int | None]:
    """The likeliest header's score and its row, which is None if the file starts with data."""
    sample = grid.rows[:SAMPLE_ROWS]
    valued = [any(map(is_value, row)) for row in sample]
    body = [row for row, has in zip(sample, valued, strict=True) if has] or sample
    extent = Counter(map(extent_of, reversed(body))).most_common(1)[0][0]
    width = max(map(len, body))

    def rough_score(k: int) -> tuple[int, ...]:
        row = sample[k]
        hits = len(keys.intersection(folded(spelled(cell)) for cell in set(row))) if keys else 0
        words = len(row) - row.count("") - sum(map(is_value, row))
        fits = extent_of(row) >= extent and (len(row) <= width or not grid.separator)
        return hits, any(valued[k + 1 :]), fits, words

    def score(k: int) -> tuple[int, ...]:
        row, above_data = sample[k], any(valued[k + 1 : k + 2])
        # A first row of data that holds no good value is all words, like a header.
        spoilt = k > 0 and above_data and extent_of(sample[k - 1]) == extent_of(row) and _is_spoilt(row, sample[k + 1])
        return *rough_score(k), not spoilt, above_data

    first = valued.index(True) if any(valued) else 0
    for k in () if grid.framed else range(first, min(first + MOST_TITLES, len(sample) - 1)):
        if _heads_dates(sample[k], sample[k + 1]):
            return score(k), k
    rough = [*map(rough_score, range(1 if grid.framed else len(sample)))]
    top = max(rough)
    best = max((k for k, found in enumerate(rough) if found == top), key=score)
    hits, _, _, words, *_ = found = score(best)
    # A row of words below the first rows of numbers is a bad row, not the header.
    bare = [all(is_value(cell) or is_missing(cell) for cell in row) for row in sample[: best + 1]]
    headless = (
        not grid.framed and not hits and (not words or (bare[0] and valued[0] and extent_of(sample[0]) >= extent))
    )
    lone_bound = extent == 1 and not (best or hits or grid.framed) and _BOUND.fullmatch(str(sample[0][0]))
    return found, None if headless or lone_bound else best


def _body(grid: Grid, header: int | None) -> Table:
    if header is None:
        first = next(
            (k for k, row in enumerate(grid.rows) if any(is_value(x) or _BOUND.fullmatch(str(x)) for x in row)), 0
        )
        names: list[Cell] = [f"column {k + 1}" for k in range(len(grid.rows[first]))]
    else:
        first, names = header + 1, grid.rows[header]
    headings = [" ".join(spelled(cell).split()) for cell in names]
    kept = [k for k in range(first, len(grid.rows)) if grid.rows[k] != names and not _is_comment(grid.rows[k])]
    line = grid.lines[max(first - 1, 0)]
    rows, lines = [grid.rows[k] for k in kept], [grid.lines[k] for k in kept]
    return Table(grid.file, headings, line, rows, lines, grid.separator, grid.epoch)


def _is_comment(row: list[Cell]) -> bool:
    """Also a row of the hashtags that humanitarian data have below the header."""
    tags = len(row) > 1 and all(re.fullmatch(r"(#[a-z][a-z_]+( ?\+\w+)*)?", str(cell)) for cell in row)
    return tags or (isinstance(row[0], str) and row[0].startswith(("# ", "##", "```")))


def _without_notes(table: Table, framed: bool) -> Table:
    """Drop units below the header and notes below the data, and bring the rows to one width."""
    width, rows = len(table.headings), table.rows
    sample = rows[:SAMPLE_ROWS]
    columns = zip_longest(*sample, [""] * width, fillvalue="")
    valued = [3 * sum(map(is_value, column)) > len(sample) for column in islice(columns, width)]

    def is_data(row: list[Cell], above: list[Cell]) -> bool:
        return not any(map(is_value, row)) and any(map(is_value, above)) and _labelled_alike(row, above)

    def is_note(row: list[Cell], above: list[Cell]) -> bool:
        filled = [k for k, cell in enumerate(row) if cell != ""]
        if _is_words(row[filled[0]]) and (filled[0] >= width or valued[filled[0]] or (len(filled) == 1 < width)):
            return len(filled) == 1 or not is_data(row, above)
        totals = [k for k in filled if TOTAL.match(str(row[k]))]
        return any(sum(other[k : k + 1] == [row[k]] for other in rows) == 1 for k in totals)

    first, end = 0, len(rows)
    if not framed:
        while end and is_note(rows[end - 1], rows[max(end - 2, 0)]):
            end -= 1
        first = int(end > 1 and any(valued) and _is_units(rows[0], rows[1], valued))

    def could_be_data(row: list[Cell]) -> bool:
        brief = len(str(row[0]).split()) <= 2 and ":" not in str(row[0])
        return any(map(is_value, row)) or (brief and extent_of(row) == width and valued[0])

    doubtful = [k for k in range(end, len(rows)) if could_be_data(rows[k])]
    if skipped := [table.lines[k] for k in [*range(first), *doubtful]]:
        table.warn("W410", f"left out as units, totals or notes: line {listed(skipped)}")
    table = table.select(range(first, end))
    short = []
    for k, row in enumerate(table.rows):
        if len(row) == width:
            continue
        if table.separator and (extent_of(row) > width or table.separator == " "):
            remedy = "Put quotes around a cell that holds the separator, and give each column a heading."
            raise table.error("E410", f"a row has {extent_of(row)} cells under {width} headings", remedy, k)
        if table.separator and any(table.headings[len(row) :]):
            short.append(table.lines[k])
        table.rows[k] = [*row, *[""] * (width - len(row))][:width]
    if short:
        table.warn("W411", f"rows end early, and their last cells are read as missing: line {listed(short)}")
    return table
