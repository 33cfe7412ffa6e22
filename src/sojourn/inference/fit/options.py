"""What is asked of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.model.expr import Expr


@dataclass(frozen=True, kw_only=True)
class Options:
    """`draws` is how many draws are wanted; True leaves the number to the cost of the model.

    `forecast` and `holdout` are lengths of time, after the data and at their end.
    """

    evaluate: bool = False
    bayes: bool = False
    stochastic: bool = False
    particles: int | None = None
    leap: float | None = None
    forecast: float | None = None
    holdout: float | None = None
    added: Mapping[str, Expr] = field(default_factory=dict)
    draws: int = False
    starts: int | None = None
    seed: int
    workers: int | None = None
    intervals: bool = True
    time_limit: float | None = None

    @property
    def needs_draws(self) -> bool:
        return bool(self.draws or self.bayes or self.forecast or self.holdout or (self.added and self.intervals))
