"""Distributions fitted to observed durations."""

from sojourn.inference.durations.fitting import METHODS, durations
from sojourn.inference.durations.result import Durations

__all__ = ["METHODS", "Durations", "durations"]
