"""What chains say, and whether to trust them. ArviZ gives R-hat and the effective sample sizes (Vehtari and others,
Bayesian Analysis 16, 2021)."""

import importlib
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import doubts
from sojourn.inference.fit.result import Estimate
from sojourn.model.errors import Notice

GOOD_R_HAT, GOOD_ESS, AMPLE_ESS = 1.01, 400, 800


def import_arviz() -> Any:
    """It takes a second, and announces its next version once a day, which it notes in the user's cache."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return importlib.import_module("arviz")
        except OSError:  # the home is read-only
            from unittest.mock import patch

            with tempfile.TemporaryDirectory() as folder, patch("platformdirs.user_cache_dir", return_value=folder):
                return importlib.import_module("arviz")


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """By parameter."""

    r_hat: Array
    ess: Array
    ess_tail: Array

    @property
    def least_ess(self) -> Array:
        return np.minimum(self.ess, self.ess_tail)

    @property
    def ample(self) -> bool:
        return bool(self.r_hat.max() < GOOD_R_HAT and self.least_ess.min() > AMPLE_ESS)

    def notices(self, names: Sequence[str]) -> list[Notice]:
        poor = np.flatnonzero((self.r_hat > GOOD_R_HAT) | (self.least_ess < GOOD_ESS))
        if not len(poor):
            return []
        cause = f"the sampler has not converged for {doubts.listed([names[k] for k in poor[:6]])}"
        figures = f"R-hat up to {self.r_hat.max():.3f}, effective sample size down to {self.least_ess.min():.0f}"
        return [Notice("W908", f"{cause} ({figures}); fix a parameter, or give firmer priors")]


def diagnosed(values: Array) -> Diagnostics:
    """Of values by chain, draw and parameter."""
    arviz = import_arviz()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = [
            (arviz.rhat(x), arviz.ess(x, method="bulk"), arviz.ess(x, method="tail", prob=(0.05, 0.95)))
            for x in values.transpose(2, 0, 1)
        ]
    r_hat, bulk, tail = np.array(found, float).T
    return Diagnostics(np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(bulk), np.nan_to_num(tail))


def estimates(names: Sequence[str], values: Array, checks: Diagnostics) -> dict[str, Estimate]:
    """Of the first parameters, which have these names."""
    means, (low, high) = values.mean(axis=(0, 1)).tolist(), np.quantile(values, [0.025, 0.975], axis=(0, 1)).tolist()
    figures = np.column_stack([checks.r_hat, checks.ess, checks.ess_tail]).tolist()
    return {key: Estimate(means[k], (low[k], high[k]), *figures[k]) for k, key in enumerate(names)}
