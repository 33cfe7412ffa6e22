"""Distributions fitted to observed durations."""

from sojourn.inference.durations.fitting import durations
from sojourn.inference.durations.result import Durations

__all__ = ["Durations", "durations"]
