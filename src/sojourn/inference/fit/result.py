"""The answer of `fit`."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sojourn.engine.solver import Array
from sojourn.inference.fit.forms import Form
from sojourn.inference.fit.scores import Forecast, Score, hub_table
from sojourn.model import model as core
from sojourn.model.errors import InputError
from sojourn.model.result import Columns, Result

if TYPE_CHECKING:
    import pandas

    from sojourn.api.model import Model


ADDED_COLUMNS = {"value": "", "low": "_low", "high": "_high"}  # how the headings of an added column end in the table
Tables = Mapping[str, Mapping[str, Array]]


@dataclass(frozen=True)
class Estimate:
    """An end of the 95% `interval` is None where the data set no bound.

    A posterior has `r_hat` too, and the effective sample sizes of its bulk and of its tails.
    """

    value: float
    interval: tuple[float | None, float | None]
    r_hat: float | None = None
    ess: float | None = None
    ess_tail: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """`method` is `likelihood`, `bayes` or `evaluate`. `log_likelihood` and `aic` are always at the maximum.

    `intervals` says whether they were computed. If not, both ends of each are None.
    """

    _verb = "fit"
    _fitted: core.Model
    _table: Columns
    _series: tuple[str, ...]
    _start_date: datetime.date | None = None
    _functions: Tables = field(default_factory=dict)
    _paths: Tables = field(default_factory=dict)
    _added: Tables = field(default_factory=dict)
    _states: Tables = field(default_factory=dict)
    _forecast: Forecast | None = None
    _diverging: Any = None  # by chain and draw
    _of_time: frozenset[str] = frozenset()  # the unknown functions whose argument is the time
    _draws: Mapping[str, Array] | None = None  # by chain and draw
    _public: Model | None = None
    method: str
    estimates: Mapping[str, Estimate]
    intervals: bool
    log_likelihood: float
    log_likelihood_error: float | None = None
    aic: float
    observations: int
    converged: bool | None
    divergences: int | None = None
    particles: int | None = None
    leap: float | None = None
    seed: int
    score: Mapping[str, Score] = field(default_factory=dict)
    forms: Mapping[str, tuple[Form, ...]] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        """The model with its estimates. Its `text` keeps the comments."""
        assert self._public
        return self._public

    @property
    def functions(self) -> dict[str, pandas.DataFrame]:
        """Each unknown function over the values that the run visits: `x`, `value`, and the band `low` to `high`."""
        return _frames(self._functions)

    @property
    def paths(self) -> dict[str, pandas.DataFrame]:
        """Each `walk` and `weekday`: its `value` from each `t` on, and the band `low` to `high`."""
        return _frames(self._paths)

    @property
    def added(self) -> dict[str, pandas.DataFrame]:
        """Each added column at the rows of the table: `t`, `value`, and the band `low` to `high`."""
        return _frames(self._added)

    @property
    def states(self) -> dict[str, pandas.DataFrame]:
        """Of a stochastic fit, each compartment given the data up to each row: `t`, `value`, `low` and `high`."""
        return _frames(self._states)

    def _quantile_columns(self) -> Columns:
        if self._forecast is None:
            raise InputError("E904", "this fit has no forecast", "Fit with --forecast or --holdout.")
        return hub_table(self._forecast, self._fitted)

    @property
    def quantiles(self) -> pandas.DataFrame:
        """The forecast, in the format of the forecast hubs."""
        import pandas

        return pandas.DataFrame(dict(self._quantile_columns()))

    def _lacks(self, what: str, remedy: str) -> InputError:
        late = any(notice.code == "W912" for notice in self.warnings)
        return InputError("E904", f"this fit has no {what}", "Give a longer --time-limit." if late else remedy)

    def _draw_columns(self) -> Columns:
        if self._draws is None:
            raise self._lacks("draws", "Fit with `draws=True` or `bayes=True`.")
        return {key: values.ravel() for key, values in self._draws.items()}

    @property
    def draws(self) -> pandas.DataFrame:
        """Joint draws of the parameters, a row each, as `sweep` takes them for its `table`."""
        import pandas

        return pandas.DataFrame(dict(self._draw_columns()))

    def to_arviz(self) -> Any:
        """The posterior, by chain and draw, as ArviZ holds it."""
        if self.method != "bayes" or self._draws is None:
            raise self._lacks("posterior", "Fit with --bayes.")
        from sojourn.inference.fit.diagnostics import import_arviz

        arviz, groups = import_arviz(), {"posterior": dict(self._draws)}
        groups |= {} if self._diverging is None else {"sample_stats": {"diverging": self._diverging}}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _json(self) -> dict[str, Any]:
        estimates = {key: {k: v for k, v in vars(x).items() if v is not None} for key, x in self.estimates.items()}
        plain = ("intervals", "log_likelihood", "aic", "observations", "converged", "divergences", "seed")
        return {
            "method": self.method,
            "estimates": estimates,
            **{key: getattr(self, key) for key in plain},
            "start_date": self._start_date and self._start_date.isoformat(),
            "table": self._table,
            **{key: getattr(self, key) for key in ("log_likelihood_error", "particles", "leap")},
            "states": self._states,
            "functions": self._functions,
            "paths": self._paths,
            "added": self._added,
            "score": {key: vars(x) for key, x in self.score.items()},
            "forms": {key: [vars(form) for form in forms] for key, forms in self.forms.items()},
        }

    def _columns(self) -> Columns:
        return self._table


def with_added(table: Mapping[str, Any], added: Tables) -> dict[str, Any]:
    return {**table} | {key + end: x[part] for key, x in added.items() for part, end in ADDED_COLUMNS.items()}


def _frames(tables: Tables) -> dict[str, pandas.DataFrame]:
    import pandas

    return {key: pandas.DataFrame(dict(table)) for key, table in tables.items()}
