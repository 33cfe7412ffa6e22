"""Draws of what a model observes, given the course of each random run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.model.axes import Axes, Axis, band, size_of
from sojourn.model.expr import Expr, make
from sojourn.model.families import FAMILIES, family_name
from sojourn.model.model import Model

Array = NDArray[np.float64]

_PAIR = Axis(-2, 0, 2, "argument")
_ROUNDING = 1e-9  # by which a level may be below zero


def observed_headings(model: Model) -> list[str]:
    """An observation may have the name of the compartment that it sees."""
    taken, headings = (
        {"t", *model.flat_names},
        (key for x in model.observations for key in model.elements(x.column, x.axes)),
    )
    return [f"{key} (observed)" if key in taken else key for key in headings]


def families_of(model: Model) -> tuple[str, ...]:
    return tuple(family_name(x.distribution) for x in model.observations for _ in range(size_of(x.axes)))


def arguments_of(model: Model) -> list[Expr]:
    """The two standard arguments of each observation."""
    return [
        x for seen in model.observations for x in FAMILIES[family_name(seen.distribution)].standard(seen.distribution)
    ]


def argument_pairs(model: Model) -> list[tuple[Expr, Axes]]:
    """The same, as an array for each observation, whose last axis holds the two."""
    arguments, first = arguments_of(model), band(_PAIR, 0, 1)
    pairs = zip(model.observations, arguments[::2], arguments[1::2], strict=True)
    return [(make("if", first, a, b), (*x.axes, _PAIR)) for x, a, b in pairs]


@dataclass(frozen=True)
class Observer:
    """Turns the last columns of some runs' tables, which hold `arguments_of`, into a draw for each pair."""

    families: tuple[str, ...]
    seed: int

    def __call__(self, tables: Array, first: int) -> Array:
        start, generator = tables.shape[2] - 2 * len(self.families), np.random.default_rng([self.seed, 2, first])
        found = tables[:, :, : start + len(self.families)].copy()
        for k, key in enumerate(self.families):
            family, a, b = FAMILIES[key].observable, tables[:, :, start + 2 * k], tables[:, :, start + 2 * k + 1]
            assert family
            a = np.where(a > -_ROUNDING, a.clip(0), np.nan) if family.positive else a
            valid = np.isfinite(a) & np.isfinite(b) & (b >= 0) & (key != "Binomial" or a <= 1)
            drawn = family.sample(np, generator, np.where(valid, a, 0.5), np.where(valid, b, 0.5))
            found[:, :, start + k] = np.where(valid, drawn, np.nan)
        return found
