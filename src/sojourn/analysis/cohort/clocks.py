"""The part that `after` flows play in a cohort. It depends on age alone, so it needs no solving."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sojourn.analysis.cohort.tracer import ENTER, Exit
from sojourn.analysis.runs import Array
from sojourn.engine.distributions import Duration
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, TIME, Expr, make, names_in, total
from sojourn.model.model import Flow, Model

_PANELS = np.concatenate([2.0 ** np.arange(-50, -6), np.linspace(2**-6, 0.5, 63)])  # of the share left, up to a half


class Clocks:
    """`survival` is the share that these ways spare, as an expression of time."""

    def __init__(self, model: Model, ways: Sequence[Exit]) -> None:
        self.ways, self.survival = ways, ONE
        dynamics = Dynamics(model)
        values = dynamics.parameter_values()
        self.durations: dict[Flow, Duration] = {}
        self.powers: dict[Flow, float] = {}  # where only some branches count, their share of the hazard
        for flow in dict.fromkeys(way.flow for way in ways):
            shares = [dynamics.expand(way.share) for way in ways if way.flow is flow]
            whole = shares == [ONE] or len(shares) == len(flow.branches)
            if not whole and names_in(*shares) & {"t", *model.names}:
                cause = f"the shares of `{flow.label}` change over time, so one branch has no hazard of its own"
                raise InputError("E354", cause, "Give the whole flow to --exit, or leave --exit out.", flow.span)
            self.powers[flow] = 1.0 if whole else evaluate(total(shares), values)
            self.durations[flow] = Duration(dynamics.expand(flow.rate), values, flow.span)
            self.survival = self.survival * _survival(flow.rate, self.durations[flow]) ** self.powers[flow]

    def hazard(self, ages: Array) -> Array:
        return sum((self.powers[flow] * x.hazard(ages) for flow, x in self.durations.items()), np.zeros(len(ages)))

    def quadrature(self, oldest: float) -> tuple[Array, Array]:
        """Ages, and for each way the chance that its clock is the first to run out there."""
        nodes, weights = [], []
        for flow, duration in self.durations.items():
            ages, chances = self._endings(flow, duration)
            earlier = True
            for other, rival in self.durations.items():
                earlier &= other is not flow
                if other is not flow:  # in a tie, the flow that is written first wins
                    chances = (
                        chances * rival.survival(ages if earlier else np.nextafter(ages, -1)) ** self.powers[other]
                    )
            # A pulse at the very age of an atom comes after it.
            nodes.append(np.minimum(ages, oldest) * (1 - 1e-12))
            weights.append(np.outer(chances / (self.powers[flow] or 1), [way.flow is flow for way in self.ways]))
        return np.concatenate(nodes), np.concatenate(weights)

    def _endings(self, flow: Flow, duration: Duration) -> tuple[Array, Array]:
        """Gauss's rule over the share that is left, which takes any singular density in its stride."""
        power, ages = self.powers[flow], duration.atoms[0]
        if len(ages) or power == 0:
            return ages, duration.survival(np.nextafter(ages, -1)) ** power - duration.survival(ages) ** power
        kinks = [duration.survival(x.breaks) ** power for x in self.durations.values()]
        edges = np.unique(np.concatenate([[0, 1], _PANELS, 1 - _PANELS, *kinks]))
        x, w = np.polynomial.legendre.leggauss(8)
        left = np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in pairwise(edges)])
        return duration.age_at(left ** (1 / power)), np.outer(np.diff(edges), w / 2).ravel()


def _survival(written: Expr, duration: Duration) -> Expr:
    """Each break is a condition on time, so that the solver stops there."""

    def before(age: float) -> Expr:
        return make("lt", TIME, ENTER + age)

    ages, shares = duration.atoms
    if len(ages):
        return make(
            "min", total(share * before(age) for age, share in zip(ages.tolist(), shares.tolist(), strict=True)), 1
        )
    low, high = duration.support
    inside = make("if", before(low), 1, Expr("survival", (written, TIME - ENTER)))
    return make("if", before(high), inside, 0) if high < math.inf else inside
