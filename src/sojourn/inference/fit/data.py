"""From a model's `observe:` and a data file to an experiment."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows
from sojourn.inference.fit.families import FAMILIES
from sojourn.inference.fit.likelihood import Experiment, Series
from sojourn.io.grid import Source
from sojourn.io.numerals import spelled
from sojourn.io.observations import Observed, read_observations
from sojourn.io.table import Table, alike, listed, read_conditions, read_table
from sojourn.io.timeline import tick
from sojourn.language.scope import split_name
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Notice, Span, suggest
from sojourn.model.expr import ops_in
from sojourn.model.model import Model


def _read(model: Model, data: Source, columns: Mapping[str, str], counts: set[str], **options: Any) -> Observed:
    """A column for each observed name; failing that, with strata, a long table with a column for each stratum."""
    names = [observation.column for observation in model.observations]
    try:
        return read_observations(data, {key: columns.get(key, key) for key in names}, counts=counts, **options)
    except InputError as error:
        headings = read_table(data, [stratum for stratum, _ in model.strata]) if error.code == "E412" else None
        strata = [(key, labels) for key, labels in model.strata if headings and headings.matches(key)]
        picks = {key: _picks(split_name(key)[1], strata) for key in names}
        if not all(picks.values()):
            raise
    where, totals = read_conditions(options.pop("where", ())), options.pop("cumulative", ())

    def group(key: str) -> Observed:
        base = split_name(key)[0]
        heading = columns.get(key, columns.get(base, base))
        own = [heading for text in ([totals] if isinstance(totals, str) else totals) if text in (key, base, heading)]
        return read_observations(
            data, {key: heading}, counts=counts, where=where | picks[key], cumulative=own, **options
        )

    parts = [group(key) for key in names]
    if dates := [part.start_date for part in parts if part.start_date]:  # a group may begin to report later
        options["start_date"] = first = min(dates, key=tick)
        parts = [part if part.start_date == first else group(key) for key, part in zip(names, parts, strict=True)]
    assert headings
    merged = _merged(parts)
    return replace(merged, notices=(*merged.notices, *_unknown_labels(headings.where(where), strata, where)))


def _unknown_labels(table: Table, strata: Sequence[tuple[str, Sequence[str]]], chosen: Collection[str]) -> list[Notice]:
    notices = []
    for key, labels in strata:
        cells = dict.fromkeys(map(spelled, table.filled(table.find(key)).cells(table.find(key))))
        if key not in chosen and (others := [x for x in cells if not any(alike(x, label) for label in labels)]):
            shown = listed(x or "(empty)" for x in others)
            cause = f"the rows with {shown} in `{key}` are left out, since the model has no such label"
            notices.append(Notice("W410", f"{table.file}: {cause}"))
    return notices


def _picks(labels: Sequence[str], strata: Sequence[tuple[str, Sequence[str]]]) -> dict[str, list[str]]:
    """The rows of a name with these labels; none unless each label belongs to just one of the strata."""
    owners = [[stratum for stratum, known in strata if label in known] for label in labels]
    picks = {owner[0]: [label] for owner, label in zip(owners, labels, strict=True) if len(owner) == 1}
    return picks if len(picks) == len(labels) else {}


def _merged(parts: Sequence[Observed]) -> Observed:
    first, rows = parts[0], dict[float, tuple[float, int]]()
    for part in parts:
        for time, start, line in zip(part.times.tolist(), part.starts.tolist(), part.lines, strict=True):
            if rows.setdefault(time, (start, line))[0] != start:
                remedy = "Give every group a row at every time, with an empty cell where nothing was observed."
                raise InputError("E908", "the groups' rows cover different periods", remedy, Span(part.file, line))
    times, values = np.array(sorted(rows)), {}
    for part in parts:
        for key, seen in part.values.items():
            values[key] = np.full(len(times), np.nan)
            values[key][np.searchsorted(times, part.times)] = seen
    starts, lines = zip(*map(rows.__getitem__, times.tolist()), strict=True)
    notices = tuple(dict.fromkeys(notice for part in parts for notice in part.notices))
    return replace(first, times=times, starts=np.array(starts), values=values, lines=lines, notices=notices)


def read_experiment(
    model: Model, data: Source, columns: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[Experiment, Observed]:
    """`columns` gives the heading of an observed name, where it differs. `options` go to the reader."""
    if not model.observations:
        remedy = "Add a section such as `observe:` with `cases ~ Poisson(new(infection))`."
        raise InputError("E900", "the model does not say how the data arise", remedy, Span(model.file))
    names = [observation.column for observation in model.observations]
    for key in columns.keys() - {*names, *(split_name(key)[0] for key in names)}:
        remedy = suggest(key, names, f"The model observes {', '.join(names)}.")
        raise InputError("E204", f"--column names `{key}`, which is not under `observe:`", remedy)
    dynamics = Dynamics(model)
    observed = _read(
        model,
        data,
        columns,
        start_date=model.start_date,
        time_unit=model.time_unit,
        counts={x.column for x in model.observations if FAMILIES[x.distribution.data[0]].counts},
        intervals="new" in ops_in(*(dynamics.expand(x.distribution) for x in model.observations)),
        **options,
    )
    series, notices = [], list(observed.notices)
    for observation in model.observations:
        values = observed.values[observation.column]
        if observation.distribution.data[0] == "LogNormal" and (values <= 0).any():
            row = int(np.argmax(values <= 0))
            cause = f"`{observation.column}` has the value {values[row]:.6g}, which a LogNormal cannot give"
            remedy = "Observe counts with NegativeBinomial, or leave the cell empty."
            raise InputError("E901", cause, remedy, Span(observed.file, observed.lines[row]))
        rows = np.flatnonzero(~np.isnan(values))
        rises = np.diff(values[rows])
        levels_off = len(rises) >= 12 and (rises >= 0).all() and rises[-3:].mean() < 0.8 * rises.max()
        if levels_off and "new" in ops_in(dynamics.expand(observation.distribution)):
            notices.append(
                Notice("W910", f"`{observation.column}` never falls; if it is a running total, add --cumulative")
            )
        series.append(Series(observation.column, observation.distribution, rows, values[rows]))
    span = Rows(float(observed.times[-1]), observed.times, observed.starts)
    return Experiment(model, span, tuple(series)), replace(observed, notices=tuple(notices))
