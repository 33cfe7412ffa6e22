"""Sobol indices: the share of a summary's variance that each input explains."""

from sojourn.analysis.sobol.result import Index, Sobol
from sojourn.analysis.sobol.study import Study, sobol

__all__ = ["Index", "Sobol", "Study", "sobol"]
