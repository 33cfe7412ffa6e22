"""Epidemic models whose rates are not constant.

The names here are the public interface; every submodule is private. They load on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING

from sojourn.model.version import VERSION as __version__

if TYPE_CHECKING:
    from sojourn.analysis.check import Check
    from sojourn.analysis.cohort.result import Cohorts
    from sojourn.analysis.convert import Conversion
    from sojourn.analysis.equations import Equations
    from sojourn.analysis.explorer import Explorer
    from sojourn.analysis.ode import Ode
    from sojourn.analysis.pairs import Pairs
    from sojourn.analysis.report import Report
    from sojourn.analysis.residual import Residual
    from sojourn.analysis.scenarios.result import Scenarios
    from sojourn.analysis.simulate import Simulation
    from sojourn.analysis.sobol.result import Sobol
    from sojourn.analysis.solve import Solution
    from sojourn.analysis.sweep import Sweep
    from sojourn.api.bifurcations import bifurcations
    from sojourn.api.check import check
    from sojourn.api.cohort import cohort
    from sojourn.api.compare import compare
    from sojourn.api.convert import convert
    from sojourn.api.cycles import cycles
    from sojourn.api.durations import durations
    from sojourn.api.equations import equations
    from sojourn.api.equilibria import equilibria
    from sojourn.api.examples import examples
    from sojourn.api.explain import explain
    from sojourn.api.explore import explore
    from sojourn.api.final_size import final_size
    from sojourn.api.fit import fit
    from sojourn.api.model import Model, load, parse
    from sojourn.api.ode import ode
    from sojourn.api.pairs import pairs
    from sojourn.api.r0 import r0
    from sojourn.api.report import report
    from sojourn.api.residual import residual
    from sojourn.api.scenarios import scenarios
    from sojourn.api.simulate import simulate
    from sojourn.api.sobol import sobol
    from sojourn.api.solve import solve
    from sojourn.api.sweep import sweep
    from sojourn.inference.compare import Comparison
    from sojourn.inference.durations.result import Durations
    from sojourn.inference.fit.result import Fit
    from sojourn.longrun.bifurcations.result import Bifurcations
    from sojourn.longrun.cycles.result import Cycles
    from sojourn.longrun.equilibria.result import Equilibria
    from sojourn.longrun.final_size.result import FinalSize
    from sojourn.longrun.r0.result import R0
    from sojourn.model.errors import Error, InputError, RunError

__all__ = [
    "R0",
    "Bifurcations",
    "Check",
    "Cohorts",
    "Comparison",
    "Conversion",
    "Cycles",
    "Durations",
    "Equations",
    "Equilibria",
    "Error",
    "Explorer",
    "FinalSize",
    "Fit",
    "InputError",
    "Model",
    "Ode",
    "Pairs",
    "Report",
    "Residual",
    "RunError",
    "Scenarios",
    "Simulation",
    "Sobol",
    "Solution",
    "Sweep",
    "__version__",
    "bifurcations",
    "check",
    "cohort",
    "compare",
    "convert",
    "cycles",
    "durations",
    "equations",
    "equilibria",
    "examples",
    "explain",
    "explore",
    "final_size",
    "fit",
    "load",
    "ode",
    "pairs",
    "parse",
    "r0",
    "report",
    "residual",
    "scenarios",
    "simulate",
    "sobol",
    "solve",
    "sweep",
]

# A verb lives in the module of its name.
_HOMES = dict.fromkeys(("Error", "InputError", "RunError"), "model.errors")
_HOMES |= dict.fromkeys(("Model", "load", "parse"), "api.model")
# A result's type is the one that its verb returns.
_VERBS = {"Cohorts": "cohort", "Comparison": "compare", "Conversion": "convert", "Simulation": "simulate"}
_VERBS |= {"Explorer": "explore", "FinalSize": "final_size", "Solution": "solve"}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
        if name in _HOMES or name.islower():
            value = getattr(importlib.import_module(f"sojourn.{_HOMES.get(name, 'api.' + name)}"), name)
        else:
            value = __getattr__(_VERBS.get(name, name.lower())).__annotations__["return"]
        globals()[name] = value
        return value

    def __dir__():
        return __all__
