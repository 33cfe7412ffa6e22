"""The verb `fit`."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sojourn.analysis.rows import with_dates
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time
from sojourn.api.edge import public
from sojourn.api.examples import bundled_or
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.api.options.kinds import finite
from sojourn.engine.cluster import Executor, using
from sojourn.inference import fit as inference
from sojourn.inference.fit.bands import SERIES_COLUMNS
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.result import ADDED_COLUMNS, Fit
from sojourn.inference.fit.space import free_axes
from sojourn.io.grid import Source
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
    stochastic: bool = False,
    particles: int | None = None,
    leap: float | None = None,
    forecast: Time | None = None,
    holdout: Time | None = None,
    draws: bool | int = False,
    starts: int | None = None,
    intervals: bool = True,
    time_limit: float | None = None,
    add: Added | None = None,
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
    `unknown` functions are fitted as splines, and the path of a `walk` is integrated out. With `stochastic`, the
    random process itself is fitted, through a particle filter.

    The result has `estimates` (each a `value` and a 95% profile `interval`), `log_likelihood`, `aic`, `observations`,
    `converged`, `divergences`, `table`, `functions`, `forms`, `paths`, `added`, `score`, `quantiles`, `draws`, and the
    fitted `model`; with `stochastic` also `log_likelihood_error`, `particles`, `leap` and `states`.
    """
    reading = arguments.data_options(locals())
    options = inference.Options(
        evaluate=bool(evaluate),
        bayes=bool(bayes),
        stochastic=bool(stochastic),
        particles=particles,
        leap=leap,
        forecast=_length(forecast, "--forecast"),
        holdout=_length(holdout, "--holdout"),
        draws=draws or False,
        starts=starts,
        seed=arguments.seed(seed),
        workers=workers,
        intervals=bool(intervals),
        time_limit=time_limit,
    )
    check_options(options)
    given = as_model(model)
    read = given._written_out()
    if data is None and read._problem:
        if stochastic:
            raise InputError("E855", "a PEtab problem is deterministic", "Leave out --stochastic.")
        if column or any(reading.values()) or add or holdout or arguments.is_date(forecast):
            raise InputError("E855", "a PEtab problem says itself how its data are read", "Leave out those options.")
        with using(executor):
            return _fit_problem(read, free_names(free), options)
    if data is None:
        remedy = "Name a data file after the model. `sojourn examples boarding-school.csv` prints one."
        raise InputError("E900", "there are no data to fit", remedy)
    experiment, observed = read_experiment(given._form, bundled_or(data), column or {}, reading)
    axes = free_axes(read._core, free_names(free), read._set_names)
    dated = replace(read._core, start_date=observed.start_date)
    asked = arguments.asked(replace(read, _form=dated), add, None)
    _require_free_headings(experiment, asked)
    options = replace(options, added=asked.added)
    if arguments.is_date(forecast):
        options = replace(options, forecast=_past_the_data(dated, forecast, experiment.rows.until))
    if arguments.is_date(holdout):
        options = replace(options, holdout=_before_the_end(dated, holdout, experiment.last_seen))
    with using(executor):
        if stochastic:
            from sojourn.inference.stochastic import fitting

            result = fitting.fit(read._core, experiment, axes, options)
        else:
            result = inference.fit(read._core, [experiment], axes, options)
    warnings = (*observed.notices, *result.warnings)
    if read._core.start_date is None and type(observed.start_date) is datetime.date:  # the estimates belong to that day
        result = replace(result, _fitted=replace(result._fitted, start_date=observed.start_date))
    table, start = with_dates(result._table, dated.calendar, asked.dates), observed.start_date
    added, paths, states = (
        {key: with_dates(x, dated.calendar, asked.dates) for key, x in part.items()}
        for part in (result._added, result._paths, result._states)
    )
    result = replace(result, _table=table, _added=added, _paths=paths, _states=states, _start_date=start)
    return replace(result, _public=_fitted(read, result), warnings=warnings)


def _length(given: Time | None, flag: str) -> float | None:
    """None for a date too, which needs the data."""
    length = None if given is None or arguments.is_date(given) else finite(given, flag)
    if length is not None and length <= 0:
        raise InputError("E350", f"{flag} cannot be {length:g}", "Give a length of time above 0.")
    return length


def _require_free_headings(experiment: Experiment, asked: arguments.Asked) -> None:
    taken = {"t", *(x.name + end for x in experiment.series for end in SERIES_COLUMNS)}
    for heading in (
        *filter(None, [asked.dates]),
        *(key + end for key in asked.added for end in ADDED_COLUMNS.values()),
    ):
        if heading in taken and heading != "date":
            raise InputError("E351", f"the table already has a column `{heading}`", "Give --add another name.")
        taken.add(heading)


def _before_the_end(model: Core, date: object, last: float) -> float:
    length = last - (arguments.time(model, date, "--holdout") or 0)
    if length <= 0:
        raise InputError(
            "E350", f"--holdout leaves out the rows after {date}, and there are none", "Give an earlier date."
        )
    return length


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


def check_options(options: inference.Options) -> None:
    if not options.stochastic and (options.particles or options.leap):
        flag = "--particles" if options.particles else "--leap"
        raise InputError("E900", f"{flag} belongs to the fit of the random process", "Add --stochastic.")
    if options.evaluate and (options.bayes or options.draws):
        raise InputError("E900", "--evaluate fits nothing, so it has no posterior and no draws", "Leave one out.")
    if options.bayes and not options.intervals:
        raise InputError(
            "E900", "a posterior's intervals cost nothing, so --no-intervals saves nothing", "Leave it out."
        )
    if options.draws > MOST_DRAWS or (options.starts or 0) > MOST_STARTS:
        raise InputError("E353", "there are too many starts or draws", f"The limit is {MOST_STARTS:,} of each.")


def free_names(free: Texts | None) -> list[str] | None:
    return None if free is None else arguments.names(free)


def _fitted(read: Model, result: Fit) -> Model:
    fitted, still_set = result._fitted, read._set_names - set(result.estimates)
    text = read._rewritten(fitted)
    return replace(read, _form=fitted, _source=text, _origin=read._origin or read, _set_names=still_set)
