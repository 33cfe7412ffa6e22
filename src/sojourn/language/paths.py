"""Reads `walk`, `weekday` and `noise`, and gives each a definition of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from sojourn.language.dependencies import expressions_of
from sojourn.language.expressions import Node
from sojourn.model.axes import Axes
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import Expr, fold, name, num, rebuild, walk
from sojourn.model.irregular import Irregular
from sojourn.model.limits import MAX_PATH, too_large
from sojourn.model.model import Declared, Definition, Model
from sojourn.model.names import flat_name, split_name
from sojourn.model.paths import ARGUMENTS, KNOWN, WEEK, noises_of, paths_of, with_known

USAGE = {"walk": "walk(start=a, sd=s, every=h)", "weekday": "weekday(sd=s)", "noise": "noise(sd)"}


class Site(NamedTuple):
    """Where a call is written, and the label of each index letter there. Each site has a path of its own."""

    span: Span
    bound: tuple[tuple[str, Any], ...]


def lowered(node: Node, site: Site, lower: Callable[[Node], Expr]) -> Expr:
    op, keys = node.first.text, [token.text if token else "" for token in node.data[1]]
    if op == "noise":
        if node.data[0] or keys not in ([""], ["sd"]):
            raise InputError("E205", "`noise` takes one argument", f"Write `{USAGE[op]}`.", node.span)
        return Expr(op, [lower(node.args[0])], site)
    if node.data[0] or sorted(keys) not in (sorted(ARGUMENTS[op]), sorted([*ARGUMENTS[op], KNOWN[op]])):
        cause = f"`{op}` needs its arguments by name: {', '.join(ARGUMENTS[op])}"
        raise InputError("E205", cause, f"Write `{USAGE[op]}`.", node.span)
    given = dict(zip(keys, node.args, strict=True))
    known = given.get(KNOWN[op])
    if known and (known.op != "list" or (op == "weekday" and len(known.args) != WEEK)):
        cause = f"`{KNOWN[op]}` is a list of {'seven ' * (op == 'weekday')}numbers"
        raise InputError("E214", cause, "Leave it out, and `fit` with --out will write it.", known.span)
    if known and len(known.args) > MAX_PATH:
        raise too_large("this path has too many steps", MAX_PATH, "Give `every` a longer time.", node.span)
    return Expr(op, [*map(lower, [*map(given.__getitem__, ARGUMENTS[op]), *(known.args if known else ())])], site)


def _owners(model: Model) -> Iterator[tuple[str, Declared, list[Expr]]]:
    """What may hold a call, with the name that it lends to it."""
    yield from ((x.name, x, [x.body]) for x in model.definitions)
    yield from ((x.name, x, [x.body]) for x in model.functions if x.body)
    yield from ((x.name, x, [*filter(None, (x.initial, x.equation))]) for x in model.variables)
    yield from ((x.name or "", x, x.expressions) for x in model.flows)
    yield from ((x.column, x, [x.distribution]) for x in model.observations)
    yield from ((x.name or "", x, [x.rate]) for x in (model.network.rules if model.network else ()))


def _calls(*roots: Expr) -> list[Expr]:
    return [x for x in walk(*roots) if x.op in ARGUMENTS and x.data]


def refuse_calls(what: str, *roots: Expr) -> None:
    for call in _calls(*roots):
        remedy = f"Name it under `define:`, as in `R = {USAGE[call.op]}`, and use that name where it may change."
        raise InputError("E206", f"`{call.op}` cannot stand in {what}", remedy, call.data.span)


def with_named_paths(model: Model) -> Model:
    """A call that is not a whole definition becomes one, named after the statement that it stands in."""
    if not _calls(*expressions_of(model)):
        return model
    refuse_calls("a parameter", *(y for x in model.parameters for y in (x.value, x.prior) if y))
    refuse_calls("a degree", *filter(None, [model.network.degree] if model.network else []))
    taken = {split_name(x.name)[0] for part in (model.variables, model.parameters, model.definitions) for x in part}
    taken |= {x.name for x in model.functions}
    bases: dict[Span, str] = {}
    shapes: dict[str, Axes] = {}
    inner: dict[Expr, tuple[str, Definition]] = {}
    for key, owner, roots in _owners(model):
        for call in _calls(*roots):
            span, bound = call.data
            axes = model.axes.get(key, ()) if isinstance(owner, Definition) else getattr(owner, "axes", ())
            over_axes = call.op == "noise" and {*axes} == {axis for _, axis in bound}
            if model.shapes and (bound or model.axes.get(key) or axes) and not over_axes:
                raise Irregular(f"each stratum has its own `{call.op}`", span)
            if isinstance(owner, Definition) and call is owner.body:
                continue
            if span not in bases:
                stem = split_name(key)[0]
                base = f"{stem if stem.isidentifier() else 'the'}_{call.op}"
                while base in taken:
                    base += "_"
                taken.add(bases.setdefault(span, base))
            letters, labels = zip(*bound, strict=True) if bound else ((), ())
            if model.shapes and bound:
                shapes[bases[span]], labels = axes, ()
            new = Definition(flat_name(bases[span], labels), call, span=span, letters=letters)
            if inner.setdefault(call, (key, new))[0] != key:
                remedy = f"Name it under `define:`, as `w = {call.op}(…)` for one, or with its stratum for one each."
                raise InputError("E208", f"this `{call.op}` could be one for all strata, or one each", remedy, span)
    memo: dict[Expr, Expr] = {}

    def named(root: Expr) -> Expr:
        return fold(root, lambda x, args: name(inner[x][1].name) if x in inner else rebuild(x, args), memo)

    def whole(x: Definition) -> Definition:
        return replace(x, body=Expr(x.body.op, [*map(named, x.body.args)]))

    changed = replace(model.rewritten(named), shapes=(*model.shapes, *shapes.items()))
    definitions = [whole(x) if x.body.op in ARGUMENTS else x for x in changed.definitions]
    variables = tuple(replace(x, initial=named(x.initial)) for x in changed.variables)
    return replace(changed, variables=variables, definitions=(*definitions, *(whole(x) for _, x in inner.values())))


def in_motion(model: Model) -> Model:
    """With values for each path and noise, to check that nothing takes one for a constant."""
    unknown = {x.name: [*map(num, range(1, 1 + WEEK))] for x in (*paths_of(model), *noises_of(model)) if not x.known}
    return with_known(model, unknown) if unknown else model
