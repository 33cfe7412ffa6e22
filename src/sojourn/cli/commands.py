"""Calls a verb with the values of its flags. Only the verbs whose command differs from their function are here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import sojourn
from sojourn.api.edge import checked
from sojourn.api.options.verbs import VERBS
from sojourn.model.errors import InputError
from sojourn.model.result import Result

Values = dict[str, Any]
"""By the name of each option that was given. A file to write is a `Path`."""


def run(verb: str, given: Values) -> Result | str:
    passed = {x.name for x in VERBS[verb].flags if x.only is None}
    arguments = {key: value for key, value in given.items() if key in passed}
    if "model" in arguments:
        infected = () if "infected" in passed else given.get("infected", ())
        model = sojourn.load(given["model"], infected=infected, condition=given.get("condition"))
        arguments["model"] = model.set(given["set"]) if "set" in given else model
    if verb in _SPECIAL:
        return _SPECIAL[verb](arguments, given)
    answer: Any = getattr(sojourn, verb.replace("-", "_"))(**arguments)
    typeset: Result | str = replace(answer, _in_latex=True) if "latex" in given.keys() - passed else answer
    return typeset


def _compare(arguments: Values, given: Values) -> Result:
    from sojourn.api.compare import applies

    models, changes = {path: sojourn.load(path) for path in given["models"]}, given.get("set", {})
    arguments["models"] = {
        path: model.set({key: value for key, value in changes.items() if applies(key, model, models.values())})
        for path, model in models.items()
    }
    return sojourn.compare(**arguments)


def _convert(arguments: Values, given: Values) -> Result:
    return replace(
        sojourn.convert(**arguments, to="epi" if given["out"].suffix.lower() == ".epi" else "sbml"), _brief=""
    )


def _equilibria(arguments: Values, given: Values) -> Result:
    if "latex" in given:
        arguments["symbolic"] = True
    return replace(sojourn.equilibria(**arguments), _in_latex="latex" in given)


def _explore(arguments: Values, given: Values) -> Result:
    from sojourn.api.explore import page

    changes: Values = {key: given[key] for key in ("set", "infected") if key in given}
    options = checked(VERBS["explore"], arguments)
    return page(arguments["model"], given["model"], changes, options, offline="out" in given)


def _fit(arguments: Values, given: Values) -> Result:
    # Say so now, and not after the fit.
    if "arviz" in given and "bayes" not in given:
        raise InputError("E904", "--arviz saves a posterior", "Add --bayes.")
    if "arviz" in given and not all(map(find_spec, ("h5netcdf", "h5py"))):
        raise InputError("E905", "--arviz needs h5netcdf and h5py", 'Install them with: pip install "sojourn[bayes]"')
    if "quantiles" in given and not given.keys() & {"forecast", "holdout"}:
        raise InputError("E904", "--quantiles saves a forecast", "Add --forecast or --holdout.")
    return sojourn.fit(**arguments, draws="draws" in given)


def _report(arguments: Values, given: Values) -> Result:
    """The page shows the model's file, and the flags that change it."""
    from sojourn.api.calls import command_words
    from sojourn.api.report import page

    changes = command_words({key: given.get(key) for key in ("set", "infected")})
    text = (sojourn.load(given["model"]) if changes else arguments["model"]).text
    return page(arguments["model"], [given["model"], *changes], text, checked(VERBS["report"], arguments))


def _sweep(arguments: Values, given: Values) -> Result:
    suffixes = [path.suffix.lower() for path in given.get("out", ())]
    if ".xlsx" in suffixes:  # say so now, and not after all the runs
        from sojourn.api.arguments import rows
        from sojourn.io.writing import require_sheet_room

        until, step, at = map(given.get, ("until", "step", "at"))
        each = len(rows(until, step, at, model=arguments["model"]).times) if step or at else 1
        require_sheet_room(each * math.prod(map(len, given.get("vary", {}).values())))
    # A plot, JSON and another file need the whole table in memory.
    streams = suffixes == [".parquet"] and not given.keys() & {"plot", "json"}
    return sojourn.sweep(**arguments, out=given["out"][0] if streams else None)


_SPECIAL: dict[str, Callable[[Values, Values], Result]] = {
    "compare": _compare,
    "convert": _convert,
    "equilibria": _equilibria,
    "explore": _explore,
    "fit": _fit,
    "report": _report,
    "sweep": _sweep,
}
