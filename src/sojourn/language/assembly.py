"""Phases 3 and 4, for a whole file: declare its names, then lower each section into the flat Model."""

from collections.abc import Sequence
from dataclasses import replace

from sojourn.language.entries import Entry, Values, entries_of, given_twice, merged
from sojourn.language.expressions import Node
from sojourn.language.files import Files
from sojourn.language.flows import lower_flow, lower_network, routes_of
from sojourn.language.labels import doubtful_labels
from sojourn.language.lowering import Lowering
from sojourn.language.scope import Scope, is_letter
from sojourn.language.statements import Assignment, Document
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import ZERO
from sojourn.model.limits import MAX_DECLARATIONS, MAX_FLAT_COMPARTMENTS, MAX_LABELS, too_large
from sojourn.model.model import Definition, Kind, Model, Observation, Variable

# The functions and distributions of the first release. A later one leaves its name free, so that no model breaks.
RESERVED = (
    "abs cos cumulative during effective_r exp final floor hazard if lambertw latch links ln log log10 max min mod "
    "new peak peak_time r0 rate residual_rate series sin sqrt state_rate sum survival table tan tanh time_above "
    "value Beta Binomial Empirical Erlang Exponential Fixed Gamma Kumaraswamy LogNormal NegativeBinomial Normal "
    "Pearson Poisson PowerLaw Uniform Weibull "
)


def groups_of(document: Document) -> list[tuple[str, Sequence[Assignment]]]:
    """The statements that declare values, each group with its kind."""
    return [
        ("compartment", document.compartments),
        ("compartment", document.equations),
        ("parameter", document.parameters),
        ("definition", [statement for statement in document.define if statement.arguments is None]),
    ]


def declared(document: Document, file: str) -> Scope:
    """The names and their strata."""
    _require_sections(document, file)
    scope = Scope(_strata(document), has_network="network" in document.headers)
    _declare_functions([statement for statement in document.define if statement.arguments is not None], scope)
    _declare(scope, groups_of(document))
    return scope


def assemble(document: Document, scope: Scope, title: str, file: str, files: Files) -> Model:
    """With strata written out."""
    functions = [statement for statement in document.define if statement.arguments is not None]
    listed, equations, parameters, defined = (_entries(scope, *group) for group in groups_of(document))
    routes = routes_of(document.flows, scope)
    scope.flows = set(Model((), flows=tuple(route.flow for route in routes)).moves)
    for flow, statement, _ in routes:
        for end in (flow.source, *(branch.target for branch in flow.branches)):
            if end in equations and flow.kind is not Kind.PULSE:
                raise equation_and_flow(end, statement.span)
    lowering = Lowering(scope, files)
    values = Values(lowering)
    initial = merged([x for s in document.initial for x in entries_of(s, scope.compartment_shape(s.target), scope)])
    model = Model(
        parameters=tuple(map(values.parameter, parameters.values())),
        definitions=tuple(
            Definition(key, values.of(entry), span=entry.statement.target.span, description=entry.statement.comment)
            for key, entry in defined.items()
        ),
        functions=tuple(map(values.function, functions)),
        variables=tuple(
            Variable(
                key,
                values.of(initial[key]) if key in initial else ZERO,
                values.of(equations[key]) if key in equations else None,
                signed=key not in listed,
                span=initial.get(key, entry).statement.target.span,
                description=listed.get(key, entry).statement.comment,
            )
            for key, entry in (listed | equations).items()
        ),
        flows=tuple(lower_flow(route, lowering) for route in routes),
        infected=_infected(document.infected, scope),
        network=lower_network(document, lowering),
        observations=_observations(document.observe, lowering),
        strata=tuple(scope.strata.items()),
        time_unit=files.time_unit,
        start_date=files.start_date,
        title=title,
        file=file,
    )
    return replace(model, notices=tuple(doubtful_labels(document, scope, model)))


def equation_and_flow(key: str | None, span: Span) -> InputError:
    remedy = f"Put this flow's term into the equation of `{key}`, or write that equation as flows."
    return InputError("E209", f"`{key}` has both an equation and a flow", remedy, span)


def _require_sections(document: Document, file: str) -> None:
    if not document.compartments and not document.equations:
        remedy = "Add a line such as `compartments: S, I, R`. `sojourn examples sir` prints a whole model."
        raise InputError("E201", "the model has no compartments", remedy, Span(file))
    if not (document.flows or document.equations or document.rules):
        remedy = "Add a `flows:` section, with lines such as `I -> R  per capita gamma`, or `equations:`."
        raise InputError("E201", "the model has no flows", remedy, Span(file))


def _strata(document: Document) -> dict[str, tuple[str, ...]]:
    strata: dict[str, tuple[str, ...]] = {}
    for stratum, tokens in document.strata:
        if stratum.text in strata:
            raise InputError("E202", f"the stratum `{stratum.text}` is given twice", "Keep one.", stratum.span())
        labels: dict[str, None] = {}
        if sum(map(len, [*strata.values(), *(texts for _, texts in tokens)])) > MAX_LABELS:
            raise too_large("the strata have too many labels", MAX_LABELS, "Use fewer.", stratum.span())
        for token, texts in tokens:
            new = dict.fromkeys(map(str, texts))
            for label in filter(labels.__contains__, new if labels else ()):
                raise InputError("E202", f"the label `{label}` is given twice", "Keep one.", token.span())
            if not token.text.strip() or token.text == stratum.text:
                remedy = "A label is not blank, and differs from its stratum's name."
                raise InputError("E208", f"`{token.text}` cannot be a label", remedy, token.span())
            labels |= new
        strata[stratum.text] = tuple(labels)
    return strata


def _declare_functions(statements: Sequence[Assignment], scope: Scope) -> None:
    seen: dict[str, Node] = {}
    for statement in statements:
        target, key = statement.target, statement.target.first.text
        if key in RESERVED.split():
            raise InputError("E108", f"`{key}` is a built-in function", "Choose another name.", target.span)
        if seen.setdefault(key, target) is not target:
            raise given_twice(key, target, seen[key])
        scope.functions[key] = len(statement.arguments or ())


def _declare(scope: Scope, groups: Sequence[tuple[str, Sequence[Assignment]]]) -> None:
    by_base: dict[str, list[Assignment]] = {}
    for kind, statements in groups:
        for statement in statements:
            target, base = statement.target, statement.target.first.text
            if base == "t":
                raise InputError(
                    "E108", "`t` is the time, so it cannot be declared", "Choose another name.", target.span
                )
            if scope.kinds.setdefault(base, kind) != kind:
                raise given_twice(base, target, by_base[base][0].target)
            by_base.setdefault(base, []).append(statement)
    # A letter takes its stratum from the right side, whose names may themselves be waiting for theirs.
    while by_base:
        waiting = {}
        for base, statements in by_base.items():
            shape = _shape(statements, scope)
            if shape is None:
                waiting[base] = statements
            else:
                scope.shapes[base] = shape
        if len(waiting) == len(by_base):
            raise _shapeless(next(iter(waiting.values()))[0].target)
        by_base = waiting


def _entries(scope: Scope, kind: str, statements: Sequence[Assignment]) -> dict[str, Entry]:
    limit = MAX_FLAT_COMPARTMENTS if kind == "compartment" else MAX_DECLARATIONS
    entries: list[Entry] = []
    for statement in statements:
        entries += entries_of(statement, scope.shape(statement.target), scope)
        if len(entries) > limit:
            raise too_large(f"the model has too many {kind}s", limit, "Use fewer strata.", statement.target.span)
    for entry in entries:
        scope.members.setdefault(entry.statement.target.first.text, {})[entry.name] = None
    return merged(entries)


def observed_shape(statement: Assignment, scope: Scope) -> tuple[str, ...]:
    shape = _shape([statement], scope)
    if shape is None:
        raise _shapeless(statement.target)
    return shape


def _shape(statements: Sequence[Assignment], scope: Scope) -> tuple[str, ...] | None:
    """The stratum of each index of a name, from all the statements that declare it; None if it is not yet clear."""
    count = len(statements[0].target.data)
    for statement in statements:
        if len(statement.target.data) != count:
            raise given_twice(statement.target.first.text, statement.target, statements[0].target)
    shape = []
    for k in range(count):
        tokens = [statement.target.data[k] for statement in statements]
        stratum = next((token.text for token in tokens if token.text in scope.strata), None)
        for token, statement in zip(tokens, statements, strict=True):
            if stratum is None and is_letter(token):
                stratum = scope.infer(token.text, statement.value)
        labels = {token.text: token for token in tokens if not is_letter(token)}
        stratum = stratum or scope.holding(set(labels) or {token.text for token in tokens})
        if stratum is None and (labels or not scope.strata):
            first = next(iter(labels.values()), tokens[0])
            stratum = scope.holding({first.text})
            if stratum is None:
                raise scope.bad_index(first, None)
        if stratum is None:
            return None
        shape.append(stratum)
    return tuple(shape)


def _shapeless(target: Node) -> InputError:
    remedy = f"Name the stratum on the left, as in `{target.first.text}[age]`, or give each name on the right"
    remedy += f" its letters, as in `S[{', '.join(token.text for token in target.data)}]`."
    return InputError("E208", f"nothing says which strata `{target.first.text}` has", remedy, target.span)


def _infected(statements: Sequence[Assignment], scope: Scope) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for statement in statements:
        target = statement.target
        scope.require_compartment(target)
        if target.data:
            bounds = entries_of(statement, scope.shape(target), scope)
            names |= dict.fromkeys(x.name for x in bounds if x.name in scope.members[target.first.text])
        else:
            names |= scope.members[target.first.text]
    return tuple(names)


def _observations(statements: Sequence[Assignment], lowering: Lowering) -> tuple[Observation, ...]:
    entries = []
    for statement in statements:
        entries += entries_of(statement, observed_shape(statement, lowering.scope), lowering.scope)
    lowering.totals = True
    result = []
    for column, (_, statement, bound, _, _) in merged(entries).items():
        assert statement.value is not None
        distribution = lowering.distribution(statement.value, "observation", bound)
        result.append(Observation(column, distribution, span=statement.target.span, description=statement.comment))
    lowering.totals = False
    return tuple(result)
