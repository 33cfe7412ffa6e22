"""The verb `fit`."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from sojourn.analysis.rows import with_dates
from sojourn.api import arguments
from sojourn.api.arguments import Texts, Time
from sojourn.api.edge import public
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.api.options.kinds import finite
from sojourn.engine.cluster import Executor, using
from sojourn.inference import fit as inference
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.result import Fit
from sojourn.inference.fit.space import free_axes
from sojourn.io.grid import Source
from sojourn.language.rewriting import rewritten
from sojourn.model.errors import InputError
from sojourn.model.model import Model as Core

MOST_DRAWS = 100_000
MOST_STARTS = 100_000


@public
def fit(
    model: ModelLike,
    data: "Source | None" = None,
    *,
    free: Texts | None = None,
    column: Mapping[str, str] | None = None,
    evaluate: bool = False,
    bayes: bool = False,
    forecast: Time | None = None,
    draws: bool | int = False,
    starts: int | None = None,
    intervals: bool = True,
    time_limit: float | None = None,
    add: Literal["date"] | None = None,
    time: str | None = None,
    dates: str | None = None,
    where: Texts | Mapping[str, object] = (),
    cumulative: Texts = (),
    between: str | Sequence[object] | None = None,
    negative: str | None = None,
    sum: bool = False,
    count: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit a model to a file or a DataFrame by maximum likelihood, as its `observe:` section says.

    A PEtab problem, given by the path of its YAML file, brings its own data. All its conditions are fitted at once.
    `unknown` functions are fitted as splines.

    The result has `estimates` (each a `value` and a 95% profile `interval`), `log_likelihood`, `aic`, `observations`,
    `converged`, `table`, `functions`, `forms`, `draws`, and the fitted `model`.
    """
    reading = arguments.data_options(locals())
    options = inference.Options(
        evaluate=bool(evaluate),
        bayes=bool(bayes),
        forecast=None if forecast is None or arguments.is_date(forecast) else finite(forecast, "--forecast"),
        draws=draws or False,
        starts=starts,
        seed=arguments.seed(seed),
        workers=workers,
        intervals=bool(intervals),
        time_limit=time_limit,
    )
    _check(options)
    given = as_model(model)
    read = given._written_out()
    if data is None and read._problem:
        if column or any(reading.values()) or add or arguments.is_date(forecast):
            raise InputError("E855", "a PEtab problem says itself how its data are read", "Leave out those options.")
        with using(executor):
            return _fit_problem(read, free_names(free), options)
    if data is None:
        remedy = "Name a data file after the model. `sojourn examples boarding-school.csv` prints one."
        raise InputError("E900", "there are no data to fit", remedy)
    experiment, observed = read_experiment(given._form, bundled_or(data), column or {}, reading)
    axes = free_axes(read._core, free_names(free), read._set_names)
    dated = replace(read._core, start_date=observed.start_date)
    if add:
        arguments.require_calendar(dated, "--add asks for dates")
    if arguments.is_date(forecast):
        options = replace(options, forecast=_past_the_data(dated, forecast, experiment.rows.until))
    with using(executor):
        result = inference.fit(read._core, [experiment], axes, options)
    warnings = (*observed.notices, *result.warnings)
    if read._core.start_date is None and type(observed.start_date) is datetime.date:  # the estimates belong to that day
        result = replace(result, _fitted=replace(result._fitted, start_date=observed.start_date))
    result = replace(result, _table=with_dates(result._table, dated.calendar, add), _start_date=observed.start_date)
    return replace(result, _public=_fitted(read, result), warnings=warnings)


def _past_the_data(model: Core, date: object, last: float) -> float:
    length = (arguments.time(model, date, "--forecast") or 0) - last
    if length <= 0:
        raise InputError("E350", f"--forecast ends on {date}, which is not past the data", "Give a later date.")
    return length


def _fit_problem(read: Model, free: list[str] | None, options: inference.Options) -> Fit:
    from sojourn.exchange.petab import ONE_OF_SEVERAL
    from sojourn.inference.fit.problem import experiments_of

    assert read._problem
    experiments = experiments_of(read._problem, read._core, read._set_names)
    result = inference.fit(read._core, experiments, free_axes(read._core, free, read._set_names), options)
    notices = [*(() if options.bayes else read._problem.notices), *result.warnings]
    warnings = tuple(notice for notice in notices if notice.code != ONE_OF_SEVERAL)
    whole = replace(result._fitted, title=read._problem.conditions[0].model.title)  # it names no one condition
    return replace(result, _public=_fitted(read, result), _fitted=whole, warnings=warnings)


def _check(options: inference.Options) -> None:
    if options.evaluate and (options.bayes or options.draws):
        raise InputError("E900", "--evaluate fits nothing, so it has no posterior and no draws", "Leave one out.")
    if options.bayes and not options.intervals:
        raise InputError(
            "E900", "a posterior's intervals cost nothing, so --no-intervals saves nothing", "Leave it out."
        )
    if options.forecast is not None and options.forecast <= 0:
        raise InputError("E350", f"--forecast cannot be {options.forecast:g}", "Give a length of time above 0.")
    if options.draws > MOST_DRAWS or (options.starts or 0) > MOST_STARTS:
        raise InputError("E353", "there are too many starts or draws", f"The limit is {MOST_STARTS:,} of each.")


def free_names(free: Texts | None) -> list[str] | None:
    return None if free is None else arguments.names(free)


def bundled_or(data: Source) -> Source:
    """The bundled data file of that name, if there is no such file here."""
    import os

    from sojourn.api.examples import example_files

    return example_files().get(data, data) if isinstance(data, str) and not os.path.exists(data) else data


def _fitted(read: Model, result: Fit) -> Model:
    fitted = result._fitted
    origin = read._origin or read
    text = rewritten(origin._source, origin._core, fitted) if origin._source else None
    return replace(read, _form=fitted, _source=text, _origin=origin, _set_names=read._set_names - set(result.estimates))
