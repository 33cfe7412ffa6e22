"""The random effects over time: the paths `walk` and `weekday`, and `noise`, which has no values to know.

Each is the whole body of a definition, whose name tells it from the others. The arguments of its node are those that
ARGUMENTS names, and then its known values: for a walk the multiple of `start` after each step, and for `weekday` the
seven effects, from the day of t = 0 on.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sojourn.model.calendar import DAYS_PER_UNIT
from sojourn.model.expr import ONE, TIME, Expr, make, total
from sojourn.model.model import Definition, Model

ARGUMENTS = {"walk": ("start", "sd", "every"), "weekday": ("sd",), "noise": ("sd",)}
KNOWN = {"walk": "path", "weekday": "effects"}  # the argument that lists the known values
PATH_VALUE = re.compile(r"(.+)@[\d.e+-]+")  # the heading of one in draws
WEEK = 7
ROUNDING = 1e-12  # of a time over the length of a step


@dataclass(frozen=True)
class Path:
    definition: Definition

    @property
    def name(self) -> str:
        return self.definition.name

    @property
    def op(self) -> str:
        return self.definition.body.op

    @property
    def walks(self) -> bool:
        return self.op == "walk"

    def argument(self, key: str) -> Expr:
        return self.definition.body.args[ARGUMENTS[self.op].index(key)]

    @property
    def known(self) -> tuple[Expr, ...]:
        return known_of(self.definition.body)

    def count(self, every: float, until: float, *, at_end: bool = True) -> int:
        """How many values a run to `until` reads. A step at its very end matters only if it is read `at_end`."""
        if not self.walks:
            return WEEK
        steps = min(until / every, 1 / ROUNDING)
        return math.floor(steps * (1 + ROUNDING)) if at_end else max(math.ceil(steps * (1 - ROUNDING)) - 1, 0)


def known_of(node: Expr) -> tuple[Expr, ...]:
    return node.args[len(ARGUMENTS[node.op]) :]


def paths_of(model: Model) -> list[Path]:
    return [Path(x) for x in model.definitions if x.body.op in KNOWN]


def noises_of(model: Model) -> list[Path]:
    return [Path(x) for x in model.definitions if x.body.op == "noise"]


def with_known(model: Model, values: Mapping[str, Sequence[Expr]]) -> Model:
    """With these known values for the paths that are named."""

    def changed(x: Definition) -> Definition:
        return replace(x, body=Expr(x.body.op, (*x.body.args[: len(ARGUMENTS[x.body.op])], *values[x.name])))

    return replace(model, definitions=tuple(changed(x) if x.name in values else x for x in model.definitions))


def meaning(node: Expr, time_unit: str) -> Expr:
    """As a function of time. Past what is known a walk is level, and with no effects all days are alike.

    `noise` is its mean.
    """
    known = known_of(node)
    if node.op == "walk":
        start, _, every = node.args[:3]
        return start * make("pick", make("floor", TIME / every), ONE, *known) if known else start
    day = make("mod", make("floor", TIME * DAYS_PER_UNIT[time_unit]), WEEK)
    return make("pick", day, *known) * make("div", WEEK, total(known)) if known else ONE
