"""The parts of a report that come from data: the fit, R over time and the forecast."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import sojourn
from sojourn.api.model import Model
from sojourn.api.report.draft import Draft, inapplicable
from sojourn.inference.fit.result import Fit
from sojourn.language.printing import format_number
from sojourn.model.calendar import DAYS_PER_UNIT
from sojourn.model.errors import Error
from sojourn.show.page import results

FITTED = "fitted.epi"
EFFECTIVE = "effective_r()"
DAYS_AHEAD, ROWS_AHEAD = 28, 4


@dataclass
class Findings:
    """`words` name the model on a command line, and `data_words` the data. `fitting` holds the arguments of `fit`.

    The draws for R and the forecast may cost far more than the fit, so they come from a second one, with its own time.
    """

    model: Model
    words: Sequence[str]
    fitting: Mapping[str, Any] | None
    data_words: Sequence[str]
    length: Any
    fitted: Fit | None = None
    _ahead: tuple[Fit, list[str]] | None = None

    @property
    def last_time(self) -> float | None:
        assert self.fitted
        return max(float(np.max(self.fitted._table["t"])), 0) or None

    def fit(self, draft: Draft) -> None:
        if self.fitting is None:
            raise inapplicable("no data were given with --data")
        result, number = sojourn.fit(self.model, **self.fitting), None
        with suppress(Error):
            number = None if result._functions or result._paths else sojourn.r0(result.model).r0
        draft.add(results.fit(result, number), result, "fit", *self.words, *self.data_words, "--out", FITTED)
        self.fitted = result

    def _default_length(self) -> float:
        assert self.fitted
        times, model = np.unique(self.fitted._table["t"]), self.fitted._fitted
        rows = ROWS_AHEAD * float(times[-1] - (times[-2] if len(times) > 1 else 0))
        return max(rows, DAYS_AHEAD / DAYS_PER_UNIT[model.time_unit] if model.start_date else 0)

    def _carried_on(self, with_r: bool) -> tuple[Fit, list[str]]:
        """The same fit with a forecast, and its command. It has only the warnings that are new."""
        assert self.fitted and self.fitting
        if self.fitting["data"] is None:
            raise inapplicable("a PEtab problem has no one course of the epidemic")
        if not self._ahead:
            length, taken = self.length or self._default_length(), [*self.fitted._table, *self.model.compartments]
            key = next(x for x in ("Rt", "R_t", "R_effective") if x not in taken)
            added = {key: EFFECTIVE} if with_r else None
            result = sojourn.fit(self.model, **self.fitting, forecast=length, add=added)
            flags = ["--forecast", format_number(length) if isinstance(length, float) else str(length)]
            command = ["fit", *self.words, *self.data_words, *flags, *["--add", f"{key}={EFFECTIVE}"] * with_r]
            new = tuple(x for x in result.warnings if x not in self.fitted.warnings)
            self._ahead = replace(result, warnings=new), command
        return self._ahead

    def r_over_time(self, draft: Draft) -> None:
        assert self.fitted
        sojourn.solve(self.fitted.model, at=[0], add={"R at 0": EFFECTIVE})  # refuses a model that has none, at once
        result, command = self._carried_on(True)
        draft.add(results.r_over_time(result), result, *command)

    def forecast(self, draft: Draft) -> None:
        shown = self._ahead is not None
        result, command = self._carried_on(False)
        draft.add(results.forecast(result), None if shown else result, *command)
