"""The files of a PEtab problem, version 1: a YAML index and tab-separated tables."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.exchange.extra import yaml
from sojourn.io.text import read_text
from sojourn.model.errors import InputError, Span, suggest

MAX_INDEX_BYTES = 2**20
IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_REQUIRED = {
    "parameter": ("parameterId", "estimate"),
    "condition": ("conditionId",),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "simulationConditionId", "measurement", "time"),
}


def invalid(cause: str, span: Span, remedy: str = "") -> InputError:
    return InputError("E854", cause, remedy or "Mend it as version 1 of the PEtab format says.", span)


def refused(what: str, span: Span, remedy: str = "") -> InputError:
    return InputError("E852", f"sojourn cannot express {what}", remedy or "Use a general PEtab tool for it.", span)


@dataclass(frozen=True)
class Row:
    """An empty cell, `NaN` and a column that is left out all read as no text."""

    cells: dict[str, str]
    span: Span

    def __getitem__(self, heading: str) -> str:
        return self.cells.get(heading, "")

    def number(self, heading: str, default: float | None = None) -> float:
        if not self[heading] and default is not None:
            return default
        value = as_number(self[heading])
        if value is None:
            raise invalid(f"`{heading}` is `{self[heading]}` here, not a number", self.span)
        return value

    def choice(self, heading: str, *allowed: str) -> str:
        """The first of those `allowed` is the default."""
        if self[heading] and self[heading] not in allowed:
            raise invalid(f"`{heading}` cannot be `{self[heading]}`", self.span, f"Choose from {', '.join(allowed)}.")
        return self[heading] or allowed[0]


def as_number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) else value


@dataclass(frozen=True)
class Tables:
    sbml: Path
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]


def read_tables(path: Path) -> Tables:
    index, span = _index(path), Span(str(path))
    problem = index["problems"][0]

    def files(holder: dict[str, Any], key: str) -> list[Path]:
        names = [holder.get(key)] if not isinstance(holder.get(key), list) else holder[key]
        if not names or not all(isinstance(name, str) for name in names):
            raise invalid(f"`{key}` names no file", span)
        return [path.parent / str(name) for name in names]

    def rows(kind: str) -> list[Row]:
        paths = files(index, "parameter_file") if kind == "parameter" else files(problem, f"{kind}_files")
        return [row for each in paths for row in _rows(each, _REQUIRED[kind])]

    models = files(problem, "sbml_files")
    if len(models) > 1:
        raise refused("a problem with several models", span)
    keyed = [_keyed(rows(kind), f"{kind}Id") for kind in ("parameter", "condition", "observable")]
    tables = Tables(models[0], keyed[0], keyed[1], keyed[2], rows("measurement"))
    if not tables.measurements:
        raise invalid("the problem has no measurements", span)
    for row in tables.measurements:
        for heading, known in (("observableId", tables.observables), ("simulationConditionId", tables.conditions)):
            if row[heading] not in known:
                raise invalid(f"the {heading} `{row[heading]}` is not declared", row.span, suggest(row[heading], known))
    return tables


def _index(path: Path) -> dict[str, Any]:
    library, span = yaml(), Span(str(path))
    try:
        index = library.safe_load(read_text(path, MAX_INDEX_BYTES))
    except (library.YAMLError, RecursionError, ValueError) as fault:
        mark = getattr(fault, "problem_mark", None)
        cause = f"this is not valid YAML: {getattr(fault, 'problem', None) or 'it cannot be read'}"
        raise invalid(cause, Span(str(path), mark and mark.line + 1)) from None
    if not isinstance(index, dict) or not isinstance(index.get("format_version"), str | int | float):
        raise invalid("this is not a PEtab problem: it has no `format_version`", span, "Name the problem's YAML file.")
    if str(index["format_version"]).partition(".")[0] != "1":
        raise refused(f"version {index['format_version']} of PEtab", span, "Give the problem in version 1.")
    problems = index.get("problems")
    if not isinstance(problems, list) or not problems or not isinstance(problems[0], dict):
        raise invalid("`problems` lists no problem", span)
    if len(problems) > 1 or index.get("extensions") or problems[0].get("mapping_files"):
        raise refused("several problems in one file, extensions or mapping files", span)
    return index


def _rows(path: Path, required: tuple[str, ...]) -> list[Row]:
    reader, rows = csv.reader(io.StringIO(read_text(path)), delimiter="\t"), []
    try:
        headings = [heading.strip() for heading in next(filter(any, reader), [])]
        for heading in required:
            if heading not in headings:
                raise invalid(f"the table has no column `{heading}`", Span(str(path), 1), "Part its columns by tabs.")
        for heading in filter(None, headings):
            if headings.count(heading) > 1:
                raise invalid(f"the column `{heading}` comes twice", Span(str(path), 1), "Keep one.")
        for line in reader:
            cells, span = [cell.strip() for cell in line], Span(str(path), reader.line_num)
            if any(cells[len(headings) :]):
                raise invalid("this row has more cells than the table has headings", span)
            if any(cells):
                pairs = zip(headings, cells, strict=False)
                rows.append(Row({key: cell for key, cell in pairs if key and cell.lower() not in ("", "nan")}, span))
    except csv.Error as fault:
        raise invalid(f"the table cannot be read: {fault}", Span(str(path), reader.line_num)) from None
    return rows


def _keyed(rows: list[Row], heading: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not IDENTIFIER.fullmatch(row[heading]):
            raise invalid(f"`{row[heading]}` cannot be a {heading}", row.span, "Use letters, digits and `_`.")
        if found.setdefault(row[heading], row) is not row:
            raise invalid(f"`{row[heading]}` is declared twice", row.span, "Keep one.")
    return found
