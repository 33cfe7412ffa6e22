"""A model under a scenario, whose settings are written in terms of the baseline's values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sojourn.language.changes import KEPT, Changes, values_of
from sojourn.language.dependencies import Dependence, check_dependence, check_structure, expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, ZERO, Expr, fold, make, name, num, rebuild, substitute, walk
from sojourn.model.model import Definition, Function, Model, Parameter
from sojourn.transforms.naming import Names


def with_sources(model: Model, inputs: Sequence[str]) -> tuple[Model, tuple[str, ...]]:
    """Each input follows a new parameter, which no scenario can name, and so is there for the baseline's value."""
    names = Names(model)
    sources = {key: names.fresh(f"drawn {key}") for key in inputs}
    # A fit's ranges and priors say nothing of what a measure may do.
    own = (replace(x, range=None, prior=None) for x in model.parameters)
    led = (replace(x, value=name(sources[x.name])) if x.name in sources else x for x in own)
    parameters = (*led, *(Parameter(key, ONE) for key in sources.values()))
    return replace(model, parameters=parameters), tuple(sources[key] for key in inputs)


def at_values(model: Model, values: Mapping[str, float]) -> Model:
    parameters = (replace(x, value=num(values[x.name])) if x.name in values else x for x in model.parameters)
    return replace(model, parameters=tuple(parameters))


def under(baseline: Model, changes: Changes) -> Model:
    return _changed(baseline, [(ONE, changes)])


def under_any(baseline: Model, scenarios: Sequence[Changes]) -> tuple[Model, str]:
    """One model for all, and its parameter that picks among them from 1. At 0 it is the baseline."""
    picker = Names(baseline).fresh("scenario")
    baseline = replace(baseline, parameters=(*baseline.parameters, Parameter(picker, ZERO)))
    return _changed(baseline, [(make("eq", name(picker), k), x) for k, x in enumerate(scenarios, 1)]), picker


def needed(model: Model, asked: Iterable[Expr]) -> set[str]:
    """The names and functions that a run, and what is asked of it, depend on."""
    return _reached(_bodies(model), [*expressions_of(replace(model, observations=()), used_only=True), *asked])


def _bodies(model: Model) -> dict[str, Expr]:
    """Of all but the compartments. A function's arguments are left out, since they hide what has their names."""
    found = {x.name: x.value for x in model.parameters} | {x.name: x.body for x in model.definitions}
    return found | {x.name: _in_places(x) for x in model.functions if x.body}


def _in_places(function: Function) -> Expr:
    assert function.body
    return substitute(function.body, {key: name(f"@argument {k}") for k, key in enumerate(function.arguments)})


def _mentioned(*roots: Expr) -> set[str]:
    return {x.data if x.op == "name" else x.data[0] for x in walk(*roots) if x.op in ("name", "call")}


def _reached(bodies: Mapping[str, Expr], roots: Iterable[Expr]) -> set[str]:
    found, fresh = set[str](), _mentioned(*roots)
    while fresh:
        found |= fresh
        fresh = _mentioned(*(bodies[key] for key in fresh if key in bodies)) - found
    return found


def _following(bodies: Mapping[str, Expr], keys: set[str]) -> set[str]:
    """These names, and those that are written in terms of them."""
    mentions, found = {key: _mentioned(body) for key, body in bodies.items() if body.op != "num"}, {*keys}
    while fresh := {key for key, others in mentions.items() if key not in found and others & found}:
        found |= fresh
    return found


def _changed(baseline: Model, scenarios: Sequence[tuple[Expr, Changes]]) -> Model:
    """Each scenario holds where its condition does. The baseline's value of a name that changes is kept in a copy."""
    dynamics, bodies, compartments = Dynamics(baseline), _bodies(baseline), {*baseline.names}
    settings: list[tuple[Expr, str, Expr]] = []
    for holds, changes in scenarios:
        for key, value in changes.values.items():
            # In an initial value a compartment is the baseline's at the start. Elsewhere it is that of the run.
            at_start = key in compartments and substitute(dynamics.expand(value), {**dynamics.initial, "t": ZERO})
            settings.append((holds, key, at_start or value))
        for key, function in changes.functions.items():
            if function.body is None:
                raise InputError("E291", f"`{key}` is unknown, so it has no value", "Give it a form.", function.span)
            settings.append((holds, key, _in_places(function)))
    moved = _following(bodies, {key for _, key, _ in settings} - compartments)
    named = _reached(bodies, [value for _, _, value in settings])
    for function in (x for x in baseline.functions if x.body is None and x.name in named):
        dynamics.require_known(Expr("call", (), (function.name, 0)))
    names, memo = Names(baseline), dict[Expr, Expr]()
    copies = {key: names.fresh(f"baseline {key}") for key in bodies if key in moved and key in named}

    def to_copy(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "name":
            return name(copies.get(node.data, node.data))
        if node.op == "call":
            return Expr("call", args, (copies.get(node.data[0], node.data[0]), *node.data[1:]))
        return rebuild(node, args)

    old = values_of(baseline) | bodies
    new = {copy: fold(old[key], to_copy, memo) for key, copy in copies.items()}
    for holds, key, value in settings:
        own = substitute(fold(value, to_copy, memo), {KEPT.data: old.get(key, KEPT)})
        new[key] = make("if", holds, own, new.get(key, old.get(key, own)))
    return _checked(_with_values(baseline, new, copies))


def _with_values(model: Model, values: Mapping[str, Expr], copies: Mapping[str, str]) -> Model:
    def parameter(x: Parameter) -> Parameter:
        return replace(x, value=values[x.name], pieces=()) if x.name in values else x

    def definition(x: Definition) -> Definition:
        return replace(x, body=values[x.name], pieces=()) if x.name in values else x

    def function(x: Function) -> Function:
        places = tuple(f"@argument {k}" for k in range(len(x.arguments)))
        return replace(x, arguments=places, body=values[x.name], trend=None) if x.name in values else x

    def with_copies(declared: Sequence[Any]) -> list[Any]:
        return [*declared, *(replace(x, name=copies[x.name]) for x in declared if x.name in copies)]

    return replace(
        model,
        variables=tuple(
            replace(x, initial=values[x.name], pieces=()) if x.name in values else x for x in model.variables
        ),
        parameters=tuple(map(parameter, with_copies(model.parameters))),
        definitions=tuple(map(definition, with_copies(model.definitions))),
        functions=tuple(map(function, with_copies(model.functions))),
        shapes=(*model.shapes, *((copies[key], axes) for key, axes in model.shapes if key in copies)),
    )


def _checked(model: Model) -> Model:
    """A parameter that now changes during a run becomes a definition, and so do those that follow it."""
    check_structure(model)
    while varying := _varying(model):
        definitions = (Definition(x.name, x.value, span=x.span) for x in model.parameters if x.name in varying)
        parameters = tuple(x for x in model.parameters if x.name not in varying)
        model = replace(model, parameters=parameters, definitions=(*model.definitions, *definitions))
    check_dependence(Dynamics(model))
    return model


def _varying(model: Model) -> set[str]:
    dynamics, found = Dynamics(model), set()
    check = Dependence(dynamics)
    for parameter in model.parameters:
        try:
            check.constant(parameter.value, "", None)
        except InputError:
            found.add(parameter.name)
            check = Dependence(dynamics)  # it takes what it has seen as cleared
    return found
