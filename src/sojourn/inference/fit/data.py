"""From a model's `observe:` and a data file to an experiment."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows
from sojourn.engine.functions import compile_function
from sojourn.engine.solver import Array
from sojourn.inference.fit.experiment import Experiment, Series
from sojourn.io.grid import Source
from sojourn.io.headings import folded, listed
from sojourn.io.numerals import spelled
from sojourn.io.observations import Observed, observation_table, read_observations
from sojourn.io.table import Table, alike, read_conditions
from sojourn.io.timeline import tick
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error, InputError, Notice, Span, suggest
from sojourn.model.expr import DISTRIBUTIONS, Expr, make, num, ops_in, walk
from sojourn.model.families import FAMILIES
from sojourn.model.flatten import flatten
from sojourn.model.model import Model
from sojourn.model.names import canonical, split_name, split_outside_labels
from sojourn.transforms.paths import in_terms_of

MOST_MISSING, FEWEST_MISSING = 0.1, 10  # of a first row: a share, and a count


def _read(model: Model, data: Source, columns: Mapping[str, str], counts: set[str], **options: Any) -> Observed:
    """A column for each observed name; failing that, with strata, a long table with a column for each stratum."""
    names = [observation.column for observation in model.observations]
    bases = [split_name(key)[0] for key in names]
    where, totals = options.pop("where", ()), options.pop("cumulative", ())
    label_columns = {stratum: columns.get(stratum, stratum) for stratum, _ in model.strata}
    wanted = [columns.get(key, key) for key in (*names, *bases)]
    table = observation_table(data, [*wanted, *label_columns.values()], where, options.get("time"))
    for stratum in label_columns.keys() & columns.keys() - {*bases}:
        table.find(label_columns[stratum])
    strata = [(label_columns[key], labels) for key, labels in model.strata if table.matches(label_columns[key])]
    picks = {key: _picks(split_name(key)[1], strata) for key in names}
    if options.get("count") is None or names == bases:
        try:
            fresh, own = replace(table, notices=[*table.notices]), {key: columns.get(key, key) for key in names}
            return read_observations(fresh, own, counts=counts, cumulative=totals, **options)
        except InputError as error:
            long = all(picks.values()) or all(table.matches(columns.get(base, base)) for base in bases)
            if error.code != "E412" or names == bases or not long:
                raise
    if not all(picks.values()):
        raise _no_label_column(model, table, next(key for key in names if not picks[key]), label_columns)
    strata = [stratum for stratum in strata if any(stratum[0] in pick for pick in picks.values())]
    table = _known_labels(table, strata, read_conditions(where))
    headings = {key: columns.get(key, columns.get(base, base)) for key, base in zip(names, bases, strict=True)}
    running = _running_totals(table, headings, [totals] if isinstance(totals, str) else totals)

    def group(key: str) -> Observed:
        cumulative = [headings[key]] * (key in running)
        return read_observations(
            table, {key: headings[key]}, counts=counts, group=picks[key], cumulative=cumulative, **options
        )

    parts = [group(key) for key in names]
    if dates := [part.start_date for part in parts if part.start_date]:  # a group may begin to report later
        options["start_date"] = first = min(dates, key=tick)
        parts = [part if part.start_date == first else group(key) for key, part in zip(names, parts, strict=True)]
    return _merged(parts)


def _running_totals(table: Table, headings: Mapping[str, str], given: Sequence[str]) -> set[str]:
    """The observed names that `--cumulative` means, by their own, their base or their heading."""
    spellings = {key: {*map(folded, (key, split_name(key)[0], heading))} for key, heading in headings.items()}

    def meant(text: str) -> set[str]:
        return {key for key, known in spellings.items() if folded(canonical(text)) in known}

    found: set[str] = set()
    for text in (part for x in given for part in ([x] if meant(x) else split_outside_labels(x, ","))):
        if not meant(text):
            remedy = f"The columns in use are {listed(dict.fromkeys(headings.values()))}."
            raise table.error("E416", f"--cumulative names `{text}`, which is not observed", remedy)
        found |= meant(text)
    return found


def _no_label_column(model: Model, table: Table, name: str, headings: Mapping[str, str]) -> InputError:
    labels, known = set(split_name(name)[1]), listed(filter(None, table.headings), 30)
    for stratum in (key for key, own in model.strata if labels & {*own} and not table.matches(headings[key])):
        remedy = f"Name it with --column '{stratum}=HEADING'. The columns are {known}."
        return table.error("E412", f"`{table.file}` has no column for the labels of `{stratum}`", remedy)
    remedy = "In a long table, each observed name needs labels that belong to one stratum each. Or give each a column."
    return table.error("E412", f"nothing says which rows of `{table.file}` hold `{name}`", remedy)


def _known_labels(table: Table, strata: Sequence[tuple[str, Sequence[str]]], chosen: Collection[str]) -> Table:
    """Without the rows whose labels the model lacks."""
    for heading, labels in strata:
        table = table.filled(column := table.find(heading))
        cells = table.cells(column)
        others = {x: None for x in dict.fromkeys(cells) if not any(alike(x, label) for label in labels)}
        if others and heading not in chosen:
            shown = listed(spelled(x) or "(empty)" for x in others)
            table.warn("W410", f"the rows with {shown} in `{heading}` are left out, since the model has no such label")
        table = table.select([k for k, cell in enumerate(cells) if cell not in others])
        if not table.rows:
            cause = f"no row has `{heading}` equal to {listed(labels, 3)}"
            raise table.error("E416", cause, f"The column holds {listed(map(spelled, others))}.")
    return table


def _picks(labels: Sequence[str], strata: Sequence[tuple[str, Sequence[str]]]) -> dict[str, str]:
    """The rows of a name with these labels; none unless each label belongs to just one of the strata."""
    owners = [[heading for heading, known in strata if label in known] for label in labels]
    picks = {owner[0]: label for owner, label in zip(owners, labels, strict=True) if len(owner) == 1}
    return picks if len(picks) == len(labels) else {}


def _merged(parts: Sequence[Observed]) -> Observed:
    first, rows = parts[0], dict[float, tuple[float, int]]()
    for part in parts:
        for time, start, line in zip(part.times.tolist(), part.starts.tolist(), part.lines, strict=True):
            if rows.setdefault(time, (start, line))[0] != start:
                remedy = "Give all groups the same intervals, or a row with an empty cell where nothing was observed."
                raise InputError("E908", "the groups' rows cover different periods", remedy, Span(part.file, line))
    times, values = np.array(sorted(rows)), {}
    for part in parts:
        for key, seen in part.values.items():
            values[key] = np.full(len(times), np.nan)
            values[key][np.searchsorted(times, part.times)] = seen
    starts, lines = zip(*map(rows.__getitem__, times.tolist()), strict=True)
    notices = tuple(dict.fromkeys(notice for part in parts for notice in part.notices))
    return replace(first, times=times, starts=np.array(starts), values=values, lines=lines, notices=notices)


def _check_names(model: Model, columns: Mapping[str, str], count: str | None) -> None:
    names = [observation.column for observation in model.observations]
    known = {*names, *(split_name(key)[0] for key in names)}
    remedy = f"The model observes {', '.join(names)}."
    for key in columns.keys() - known - {stratum for stratum, _ in model.strata}:
        raise InputError("E204", f"--column names `{key}`, which is not under `observe:`", suggest(key, names, remedy))
    if count is None:
        return
    if count not in known:
        cause = f"--count names `{count}`, which is not under `observe:`"
        raise InputError("E204", cause, suggest(str(count), known, remedy))
    if others := [key for key in names if count not in (key, split_name(key)[0])]:
        cause = f"a line list gives `{count}` alone, and the model also observes `{others[0]}`"
        raise InputError("E416", cause, "Observe one name, or make a table with a column for each.")
    if known & columns.keys():
        raise InputError("E416", f"`{count}` has both --count and --column", "Name the dates with --time.")


def _counts(distribution: Expr) -> bool:
    observable = FAMILIES[distribution.data[0]].observable
    return bool(observable and observable.counts)


def _of_running_total(dynamics: Dynamics, series: Series) -> Iterator[Notice]:
    """New cases may rise for a dozen rows, but not for scores of them."""
    rises = np.diff(series.values)
    levels_off = len(rises) >= 12 and rises[-3:].mean() < 0.8 * rises.max()
    suspect = (levels_off or (len(rises) >= 40 and rises.any())) and (rises >= 0).all()
    if suspect and "new" in ops_in(dynamics.expand(series.distribution)):
        yield Notice("W910", f"`{series.name}` never falls; if it is a running total, add --cumulative")


def _of_early_rows(dynamics: Dynamics, series: Series, starts: Array) -> Iterator[Notice]:
    """A lagged flow is 0 before t = 0, so it cannot explain an epidemic that was under way by then."""
    lags = (x for x in walk(dynamics.expand(series.distribution)) if x.op == "lag" and len(series.rows))
    for delay in (x.args[1] for x in lags if ops_in(x.args[0]) & {"new", "rate"}):
        start = num(max(float(starts[series.rows[0]]), 0))
        missing = make("survival", delay, start) if delay.op in DISTRIBUTIONS else make("gt", delay, start)
        with suppress(Error):
            share = float(compile_function([in_terms_of(dynamics.model, missing, ())], ())(np.zeros((1, 0)))[0, 0])
            if share > MOST_MISSING and share * series.values[0] >= FEWEST_MISSING:
                cause = f"`{series.name}` begins at {series.values[0]:.6g}, when {share:.0%} of the delay of its `lag` "
                cause += "reaches back before t = 0, where flows are 0. That distorts the fit"
                yield Notice("W917", f"{cause}; start the model earlier by the longest delay, under `time:`")


def read_experiment(
    model: Model, data: Source, columns: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[Experiment, Observed]:
    """`columns` gives the heading of an observed name or a stratum, where it differs. `options` go to the reader."""
    arrays, model = model if model.shapes else None, flatten(model)
    if not model.observations:
        remedy = "Add a section such as `observe:` with `cases ~ Poisson(new(infection))`."
        raise InputError("E900", "the model does not say how the data arise", remedy, Span(model.file))
    names = [observation.column for observation in model.observations]
    columns = {key if key in names else canonical(key): heading for key, heading in columns.items()}
    _check_names(model, columns, options.get("count"))
    dynamics = Dynamics(model)
    observed = _read(
        model,
        data,
        columns,
        start_date=model.start_date,
        time_unit=model.time_unit,
        counts={x.column for x in model.observations if _counts(x.distribution)},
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
        series.append(Series(observation.column, observation.distribution, rows, values[rows]))
        notices += _of_running_total(dynamics, series[-1])
    notices += islice((y for x in series for y in _of_early_rows(dynamics, x, observed.starts)), 1)
    span = Rows(float(observed.times[-1]), observed.times, observed.starts)
    lines = tuple(Span(observed.file, line) for line in observed.lines)
    return Experiment(model, span, tuple(series), arrays=arrays, lines=lines), replace(observed, notices=tuple(notices))
