"""Makes parameters of whatever a sweep varies, so that the model compiles once."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from sojourn.model.axes import all_of, band
from sojourn.model.errors import InputError, suggest
from sojourn.model.expr import ZERO, make, name
from sojourn.model.model import Definition, Model, Parameter, Variable
from sojourn.model.names import canonical, flat_name, split_name
from sojourn.model.paths import PATH_VALUE, WEEK, paths_of
from sojourn.transforms.paths import keys_of, with_inputs


def as_inputs(model: Model, keys: Iterable[str], flag: str = "--vary") -> tuple[Model, tuple[str, ...]]:
    """The model with a parameter for each key, and those parameters' names.

    As in `--set`, a key is a parameter, a definition, or a compartment for its initial value. A parameter's bare
    name stands for all its strata. A key such as `R@21` is a value of a path.
    """
    keys = [*map(canonical, keys)]
    model = _with_path_inputs(model, keys, flag)
    variables = {x.name: x for x in model.variables}
    parameters = {x.name: x for x in model.parameters}
    definitions = {x.name: x for x in model.definitions}
    inputs = []
    for key in keys:
        strata = [] if key in parameters else [other for other in parameters if other.startswith(key + "[")]
        new = f"{key} at the start" if key in variables else key
        if model.shapes and key.partition("[")[0] in model.axes:
            new = _into_array(model, key, variables, parameters, definitions, flag)
        elif key in variables:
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


def _with_path_inputs(model: Model, keys: Sequence[str], flag: str) -> Model:
    """The keys give all the values of a path, or none: values from two fits would make a false jump."""
    given: dict[str, set[str]] = {}
    for key in {x for x in keys if PATH_VALUE.fullmatch(x)} - {x.name for x in model.parameters}:
        given.setdefault(key.rpartition("@")[0], set()).add(key)
    if not given:
        return model
    paths, known = {x.name: x for x in paths_of(model)}, {}
    remedy = "Use the model that these draws were fitted with."
    for base, own in sorted(given.items()):
        if base not in paths:
            raise InputError("E204", f"the model has no walk `{base}`, of which {flag} has `{min(own)}`", remedy)
        path, span = paths[base], paths[base].definition.span
        count = max(len(own), len(path.known)) if path.walks else WEEK
        known[base] = keys_of(model, path, count)
        for lacking in (key for key in known[base] if key not in own):
            raise InputError(
                "E204", f"{flag} has values of `{base}`, but not `{lacking}`", remedy, path.definition.span
            )
        for other in sorted(own - {*known[base]}):
            raise InputError("E204", f"the model has no `{other}` for {flag}", remedy, span)
    return with_inputs(model, known)


def _into_array(
    model: Model,
    key: str,
    variables: dict[str, Variable],
    parameters: dict[str, Parameter],
    definitions: dict[str, Definition],
    flag: str,
) -> str:
    """Let one element of an array, or all of a parameter's, follow a new parameter, whose name is the answer."""
    (base, labels), new = split_name(key), f"{key} in this run"
    axes = model.axes[base]
    known = len(labels) == len(axes) and all(
        x in model.labels[axis.stratum] for x, axis in zip(labels, axes, strict=True)
    )
    if not known and (labels or base not in parameters):
        first = flat_name(base, [model.labels[axis.stratum][0] for axis in axes])
        raise InputError("E204", f"the model has no `{key}` for {flag}", f"Name one stratum, such as `{first}`.")
    positions = (model.labels[axis.stratum].index(label) for axis, label in zip(axes, labels, strict=False))
    mask = all_of(band(axis, k, k + 1) for axis, k in zip(axes, positions, strict=False))
    if base in parameters:
        parameters[base] = replace(parameters[base], value=make("if", mask, name(new), parameters[base].value))
    elif base in variables:
        variables[base] = replace(variables[base], initial=make("if", mask, name(new), variables[base].initial))
    else:
        definitions[base] = replace(definitions[base], body=make("if", mask, name(new), definitions[base].body))
    return new
