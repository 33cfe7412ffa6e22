"""From a distribution in a model to what `prepare` needs."""

from collections import Counter
from typing import NamedTuple

from sojourn.engine.distributions import block, pearson
from sojourn.model.expr import Expr, num

_CODES = {
    "Exponential mean": block.EXPONENTIAL_MEAN,
    "Exponential scale": block.EXPONENTIAL_MEAN,
    "Exponential rate": block.EXPONENTIAL_RATE,
    "Gamma mean sd": block.GAMMA_MEAN_SD,
    "Gamma mean shape": block.GAMMA_MEAN_SHAPE,
    "Gamma shape rate": block.GAMMA_SHAPE_RATE,
    "Gamma shape scale": block.GAMMA_SHAPE_SCALE,
    "Erlang mean shape": block.ERLANG_MEAN_SHAPE,
    "Erlang shape rate": block.ERLANG_SHAPE_RATE,
    "Erlang shape scale": block.ERLANG_SHAPE_SCALE,
    "LogNormal mean sd": block.LOGNORMAL_MEAN_SD,
    "LogNormal median sdlog": block.LOGNORMAL_MEDIAN,
    "LogNormal meanlog sdlog": block.LOGNORMAL_LOGS,
    "Weibull mean sd": block.WEIBULL_MEAN_SD,
    "Weibull shape scale": block.WEIBULL_SHAPE_SCALE,
    "Uniform low high": block.UNIFORM,
    "PowerLaw mean sd": block.POWER_LAW,
    "Kumaraswamy a b high": block.KUMARASWAMY_A_B_HIGH,
    "Pearson mean sd skewness kurtosis": block.PEARSON_MOMENTS,
    "Fixed value": block.FIXED,
}
_TABULATED = ("Gamma", "Erlang", "Weibull", "Kumaraswamy", "Pearson")


class Layout(NamedTuple):
    """`prepare(code, the values of the arguments, a block of this many doubles)`."""

    code: int
    arguments: tuple[Expr, ...]
    size: int


def layout(dist: Expr) -> Layout:
    """For a `dist` node that is a duration, or an `empirical` node, whose arguments are all numbers."""
    if dist.op == "empirical":
        atoms = sorted(Counter(dist.data.values).items())
        arguments = (num(len(atoms)), *(num(value) for atom in atoms for value in atom))
        return Layout(block.EMPIRICAL, arguments, block.BODY + block.ATOM_SIZE * len(atoms))
    family, names = dist.data
    size = block.BODY + (pearson.SIZE if family in _TABULATED else block.ATOM_SIZE)
    return Layout(_CODES[" ".join([family, *names])], dist.args, size)
