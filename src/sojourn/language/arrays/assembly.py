"""A Document to a Model of arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sojourn.language.arrays.pieces import Piece, joined, piece_of, placed, where
from sojourn.language.arrays.references import ArrayLowering, require_room
from sojourn.language.assembly import equation_and_flow, groups_of, observed_shape
from sojourn.language.entries import Values, given_twice
from sojourn.language.expressions import Node
from sojourn.language.files import Files
from sojourn.language.flows import Route, check_form, leads_nowhere, lower_flow
from sojourn.language.labels import has_letters
from sojourn.language.scope import Scope
from sojourn.language.statements import Assignment, Document, FlowStatement
from sojourn.model.axes import Axes, Place, all_of, band, inside, size_of
from sojourn.model.blocks import aligned
from sojourn.model.errors import Span
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ONE, ZERO, Expr
from sojourn.model.irregular import Irregular
from sojourn.model.limits import MAX_COMPARTMENTS, MAX_ELEMENTS, too_large
from sojourn.model.model import EACH, Branch, Definition, Flow, Kind, Model, Observation, Parameter, Variable


def assemble_arrays(document: Document, scope: Scope, title: str, file: str, files: Files) -> Model:
    if "network" in document.headers:
        raise Irregular("the model has a network", document.headers["network"].span())
    if has_letters(scope.strata):
        raise Irregular("a label is a single letter, which may also be meant as an index", Span(file))
    lowering = ArrayLowering(scope, files)
    _require_room(lowering, file)
    listed, equations, parameters, defined = (_pieces(group, lowering) for _, group in groups_of(document))
    for key, (first, *others) in listed.items():
        if others and first.mask is ONE:
            raise given_twice(key, others[0].statement.target, first.statement.target)
        if first.mask is not ONE:
            raise Irregular(f"the compartment `{key}` is listed by its labels", first.statement.target.span)
    routes = [route for statement in document.flows for route in _routes(statement, lowering)]
    _name_flows([route.flow for route in routes], lowering)
    for flow, statement, _ in (route for route in routes if route.flow.kind is not Kind.PULSE):
        for end in {flow.source, *(branch.target for branch in flow.branches)} & equations.keys():
            raise equation_and_flow(end, statement.span)
    for start in document.initial:
        scope.require_compartment(start.target)
    initial = _pieces(document.initial, lowering)

    def value(key: str, pieces: Sequence[Piece], default: Expr | None = None) -> Expr:
        return joined(pieces, lowering.axes.get(key, ()), lowering, default)

    def variable(key: str, declaration: Piece) -> Variable:
        comment = listed.get(key, [declaration])[0].statement.comment
        places = tuple((mask, replace(x, description=comment)) for mask, x in placed(initial.get(key, [])))
        return Variable(
            key,
            value(key, initial[key], ZERO) if key in initial else ZERO,
            value(key, equations[key]) if key in equations else None,
            signed=key not in listed,
            span=places[0][1].span if places and places[0][0] is ONE else declaration.statement.target.span,
            description=comment,
            pieces=places,
        )

    return Model(
        parameters=tuple(parameter_of(key, x, value(key, x), lowering) for key, x in parameters.items()),
        definitions=tuple(
            Definition(key, value(key, x), pieces=placed(x), **where(x[0])) for key, x in defined.items()
        ),
        functions=tuple(Values(lowering).function(x) for x in document.define if x.arguments is not None),
        variables=tuple(variable(key, x[0]) for key, x in (listed | equations).items()),
        flows=tuple(lower_flow(route, lowering) for route in routes),
        infected=tuple(dict.fromkeys(_infected(statement, lowering) for statement in document.infected)),
        observations=tuple(_observations(document.observe, lowering)),
        strata=tuple(scope.strata.items()),
        shapes=tuple(lowering.axes.items()),
        time_unit=files.time_unit,
        start_date=files.start_date,
        title=title,
        file=file,
    )


def _require_room(lowering: ArrayLowering, file: str) -> None:
    for kind, limit in (("compartment", MAX_COMPARTMENTS), ("parameter", MAX_ELEMENTS)):
        sizes = {key: size_of(lowering.axes.get(key, ())) for key, x in lowering.scope.kinds.items() if x == kind}
        if sum(sizes.values()) > limit:
            largest = max(sizes, key=sizes.__getitem__)
            cause = f"the model has too many {kind}s, with {sizes[largest]:,} in `{largest}`"
            remedy = "Use fewer strata" + ", or neighbours such as `I[r + 1]` for a matrix" * (kind == "parameter")
            raise too_large(cause, limit, remedy + ".", Span(file))


def _pieces(statements: Sequence[Assignment], lowering: ArrayLowering) -> dict[str, list[Piece]]:
    found: dict[str, list[Piece]] = {}
    for statement in statements:
        key = statement.target.first.text
        lowering.scope.shape(statement.target)
        found.setdefault(key, []).append(piece_of(statement, lowering.axes.get(key, ()), lowering))
    return found


def parameter_of(key: str, pieces: Sequence[Piece], value: Expr, lowering: ArrayLowering) -> Parameter:
    def limits(piece: Piece) -> tuple[tuple[float, float] | None, Expr | None]:
        statement = piece.statement
        ends = Values(lowering).range(statement.range) if statement.range else None
        return ends, lowering.distribution(statement.prior, "prior", piece.bound) if statement.prior else None

    if len({*map(limits, pieces)}) > 1:
        raise Irregular(f"the strata of `{key}` differ in their range or prior", pieces[-1].statement.target.span)
    return Parameter(key, value, *limits(pieces[0]), pieces=placed(pieces), **where(pieces[0]))


def _same(a: Place, b: Place) -> Expr:
    """1 where two places in one array are the same element."""
    masks = []
    for one, other in zip(a, b, strict=True):
        one, other = (one, other) if one.by else (other, one)
        gap = other.offset - one.offset
        if one.by is None or one.by == other.by:
            masks.append(ZERO if gap else ONE)
        else:
            masks.append(band(one.by, gap, gap + 1, other.by))
    return all_of(masks)


def _routes(statement: FlowStatement, lowering: ArrayLowering) -> Iterator[Route]:
    scope, span = lowering.scope, statement.span
    check_form(statement, scope)
    letters = scope.letters([*statement.sources, *(target for target, _ in statement.branches if target)])
    axes = lowering.axes_over(tuple(letters.values()))
    require_room(axes, span, "this flow")
    bound = dict(zip(letters, axes, strict=True))
    if statement.name and statement.name.data and [x.text for x in statement.name.data if not x.shift] != [*letters]:
        raise Irregular("a flow's name has indices of its own", span)
    if len({x.first.text for x in statement.sources}) < len(statement.sources):
        raise Irregular("a flow has several sources in one compartment", span)

    def end(node: Node | None) -> tuple[str | None, Place]:
        key = node and node.first.text
        return key, lowering.place(node, lowering.axes.get(key, ()), bound) if node and key else ()

    branches = tuple(Branch(key, ONE, place) for key, place in (end(x) for x, _ in statement.branches))
    sources = [*map(end, statement.sources)] or [(None, ())]
    within = all_of(map(inside, [*(place for _, place in sources), *(x.place for x in branches)]))
    for source, place in sources:
        loops = all_of(_same(place, x.place) if x.target == source else ZERO for x in branches)
        exists = within * (1 - loops)
        if not np.any(aligned(value_of(exists, {}), axes)):
            raise leads_nowhere(statement)
        key = statement.name.first.text if statement.name else None
        flow = Flow(key, source, branches, statement.kind, ZERO, span=span, axes=axes, place=place, exists=exists)
        yield Route(flow, statement, bound)


def _name_flows(flows: Sequence[Flow], lowering: ArrayLowering) -> None:
    """Enter their names, and the axes of those that may be given indices."""
    lowering.scope.flows = set(Model((), flows=tuple(flows)).moves)
    given: dict[str, set[Axes]] = {}
    implied: dict[str, set[Axes]] = {}
    for flow in flows:
        given.setdefault(flow.name or "", set()).add(flow.axes)
        for prefix, end in (("from_", flow.source), *(("to_", branch.target) for branch in flow.branches)):
            implied[f"{prefix}{end}"] = {lowering.axes.get(end or "", ())}
    for key, (axes, *others) in (implied | given).items():
        if key and others:
            span = next(flow.span for flow in flows if flow.name == key)
            raise Irregular(f"the flows named `{key}` differ in their strata", span)
        if key and axes:
            lowering.axes[key + EACH] = axes
            lowering.scope.flow_shapes[key] = tuple(axis.stratum for axis in axes)


def _infected(statement: Assignment, lowering: ArrayLowering) -> str:
    target = statement.target
    lowering.scope.require_compartment(target)
    if target.data and _pieces([statement], lowering)[target.first.text][0].mask is not ONE:
        raise Irregular(f"only some strata of `{target.first.text}` are infected", target.span)
    return target.first.text


def _observations(statements: Sequence[Assignment], lowering: ArrayLowering) -> Iterator[Observation]:
    lowering.totals, seen = True, set()
    for statement in statements:
        target, axes = statement.target, lowering.axes_over(observed_shape(statement, lowering.scope))
        piece = piece_of(statement, axes, lowering)
        if piece.mask is not ONE or target.first.text in seen:
            raise Irregular(f"`{target.first.text}` is observed label by label", target.span)
        seen.add(target.first.text)
        assert statement.value is not None
        distribution = lowering.distribution(statement.value, "observation", piece.bound)
        yield Observation(target.first.text, distribution, axes, span=target.span, description=statement.comment)
    lowering.totals = False
