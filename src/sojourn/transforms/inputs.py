"""Makes parameters of whatever a sweep varies, so that the model compiles once."""

from collections.abc import Iterable
from dataclasses import replace

from sojourn.language.names import canonical
from sojourn.model.errors import InputError, suggest
from sojourn.model.expr import ZERO, name
from sojourn.model.model import Model, Parameter

unquoted = canonical


def as_inputs(model: Model, keys: Iterable[str], flag: str = "--vary") -> tuple[Model, tuple[str, ...]]:
    """The model with a parameter for each key, and those parameters' names.

    As in `--set`, a key is a parameter, a definition, or a compartment for its initial value. A parameter's bare
    name stands for all its strata.
    """
    variables = {x.name: x for x in model.variables}
    parameters = {x.name: x for x in model.parameters}
    definitions = {x.name: x for x in model.definitions}
    inputs = []
    for key in map(canonical, keys):
        strata = [other for other in parameters if other.startswith(key + "[")]
        new = f"{key} at the start" if key in variables else key
        if key in variables:
            variables[key] = replace(variables[key], initial=name(new))
        elif key in definitions:
            del definitions[key]
        elif strata:
            parameters |= {other: replace(parameters[other], value=name(new)) for other in strata}
        elif key not in parameters:
            known = [*parameters, *definitions, *variables]
            members = [other for other in known if other.startswith(key + "[")]
            remedy = f"Name one stratum, such as `{members[0]}`." if members else ""
            remedy = remedy or suggest(key, known, "`sojourn check` lists the parameters.")
            raise InputError("E204", f"the model has no `{key}` for {flag}", remedy)
        parameters.setdefault(new, Parameter(new, ZERO))
        inputs.append(new)
    changed = replace(
        model,
        variables=tuple(variables.values()),
        parameters=tuple(parameters.values()),
        definitions=tuple(definitions.values()),
    )
    return changed, tuple(inputs)
