"""What `durations` answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sojourn.inference.durations.sample import Array, Sample
from sojourn.inference.durations.signed import Curve
from sojourn.model.errors import InputError
from sojourn.model.result import Columns, Result

if TYPE_CHECKING:
    import pandas

Interval = tuple[float, float]
_TABLED = ("family", "distribution", "mean", "sd", "log_likelihood", "aic", "squares")


@dataclass(frozen=True)
class Fit:
    """`distribution` is text for a model, and the other figures are those of that very text."""

    family: str
    distribution: str
    mean: float
    sd: float
    log_likelihood: float
    aic: float
    squares: float
    arguments: Mapping[str, float]
    mean_interval: Interval | None = None
    sd_interval: Interval | None = None
    intervals: Mapping[str, Interval] | None = None  # of the arguments


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Durations(Result):
    _verb = "durations"
    _sample: Sample
    _heading: str
    _curves: Mapping[str, Curve]
    _draws: Mapping[str, Array] | None
    moments: Mapping[str, float]
    fits: tuple[Fit, ...]
    skipped: Mapping[str, str]
    method: str
    rounding: str
    observations: float
    censored: float

    def _draw_columns(self) -> Columns:
        if self._draws is None:
            remedy = "They come with the intervals of the best fit, which need --method likelihood."
            raise InputError("E904", "this fit has no draws", remedy)
        return self._draws

    @property
    def draws(self) -> "pandas.DataFrame":
        """Joint draws of the best fit's arguments, a row each, as `sweep` takes them for its `table`."""
        import pandas

        return pandas.DataFrame(dict(self._draw_columns()))

    def _json(self) -> dict[str, Any]:
        rest = ("skipped", "method", "rounding", "observations", "censored")
        return {"moments": self.moments, "fits": [*map(vars, self.fits)], **{key: getattr(self, key) for key in rest}}

    def _columns(self) -> Columns:
        return {key: [getattr(fit, key) for fit in self.fits] for key in _TABLED}
