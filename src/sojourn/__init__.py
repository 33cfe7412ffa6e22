"""Epidemic models whose rates are not constant.

The names here are the public interface; every submodule is private. They load on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING

from sojourn.model.version import VERSION as __version__

if TYPE_CHECKING:
    from sojourn.api.bifurcations import bifurcations
    from sojourn.api.check import check
    from sojourn.api.cohort import cohort
    from sojourn.api.compare import compare
    from sojourn.api.convert import convert
    from sojourn.api.durations import durations
    from sojourn.api.equations import equations
    from sojourn.api.equilibria import equilibria
    from sojourn.api.examples import examples
    from sojourn.api.explain import explain
    from sojourn.api.fit import fit
    from sojourn.api.model import Model, load, parse
    from sojourn.api.ode import ode
    from sojourn.api.pairs import pairs
    from sojourn.api.r0 import r0
    from sojourn.api.report import report
    from sojourn.api.residual import residual
    from sojourn.api.simulate import simulate
    from sojourn.api.sobol import sobol
    from sojourn.api.solve import solve
    from sojourn.api.sweep import sweep
    from sojourn.model.errors import Error, InputError, RunError

__all__ = [
    "Error",
    "InputError",
    "Model",
    "RunError",
    "__version__",
    "bifurcations",
    "check",
    "cohort",
    "compare",
    "convert",
    "durations",
    "equations",
    "equilibria",
    "examples",
    "explain",
    "fit",
    "load",
    "ode",
    "pairs",
    "parse",
    "r0",
    "report",
    "residual",
    "simulate",
    "sobol",
    "solve",
    "sweep",
]

# A verb lives in the module of its name.
_HOMES = dict.fromkeys(("Error", "InputError", "RunError"), "model.errors")
_HOMES |= dict.fromkeys(("Model", "load", "parse"), "api.model")

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f"sojourn.{_HOMES.get(name, 'api.' + name)}"), name)
        return value

    def __dir__():
        return __all__
