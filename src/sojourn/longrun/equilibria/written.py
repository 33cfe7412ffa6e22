"""The formulas of `equilibria`, set out for a reader."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sojourn.longrun.algebra import Field, OutOfReach, tidy
from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.symbolic import Solution, Symbolic, reduced_jacobian, solutions
from sojourn.longrun.hurwitz import Rows, stability
from sojourn.longrun.paper import SHORT, Notation, Row, Section, equal, grid, listing, stated
from sojourn.longrun.rewriting import length, simplified
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import ONE, ZERO, Expr, make, name, names_in, ops_in
from sojourn.model.model import Model

_SMOOTH = {"num", "name", "add", "sub", "mul", "div", "neg", "pow", "exp", "log", "sqrt", "tanh"}
_OPPOSITES = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt"}
_PREAMBLE = (
    "In symbols, for positive parameters. "
    "A formula gives an equilibrium where it is real and no compartment is negative"
)


def _denied(test: Expr) -> Expr:
    return make(_OPPOSITES[test.op], *test.args) if test.op in _OPPOSITES else make("not", test)


def _with_functions_kept(model: Model) -> Model | None:
    """Each smooth function of one argument, and of nothing else that moves, as if it were `unknown`."""
    dynamics, constants = Dynamics(model), {x.name for x in model.parameters} | {"pi"}
    if "call" in ops_in(*(x.value for x in model.parameters), *(x.initial for x in model.variables)):
        return None
    bodies = {
        x.name: dynamics.expand(Expr("call", [name("#x")], (x.name, 0)))
        for x in model.functions
        if x.body and len(x.arguments) == 1
    }
    kept = {key for key, x in bodies.items() if x.args and ops_in(x) <= _SMOOTH and names_in(x) - constants == {"#x"}}
    functions = tuple(replace(x, body=None) if x.name in kept else x for x in model.functions)
    return replace(model, functions=functions) if kept else None


class _Writer:
    def __init__(self, model: Model, found: Symbolic) -> None:
        self._model, self._found, self._notation = model, found, Notation(model)
        self._dynamics, self._derived = Dynamics(model), Dynamics(model).in_terms_of(())
        self._kept: list[Solution] = []
        self._plain: Rows | None = None
        self._jacobian: Rows | None = None  # the same with the functions kept
        if found.jacobian is None:
            return
        system = DenseSystem(Autonomous(model, generic=True))
        self._plain = reduced_jacobian(system)[1]
        if kept := _with_functions_kept(model):
            other = DenseSystem(Autonomous(kept, generic=True))
            if (other.names, other.dependent) == (system.names, system.dependent):
                system = other
                try:
                    self._kept = solutions(other.flows, other.names, other.terms, self._notation.deadline)
                except OutOfReach:
                    self._kept = []
        self._jacobian = reduced_jacobian(system)[1]

    def _holds(self, key: str, formula: Expr, one: Solution, state: Mapping[str, Expr]) -> bool:
        """Whether a formula that was found with the functions kept is that of this equilibrium."""
        whole = tidy(simplified(self._dynamics.expand(formula), self._derived), self._notation.deadline, state)
        gap, conditions = whole - state[key], (*one.solves, *one.conditions)
        try:
            field = Field([gap, *conditions], self._notation.deadline, rounded=False)
            above = field(gap).above
            return above.is_zero() or any(divmod(above, field(x).above)[1].is_zero() for x in conditions)
        except OutOfReach:
            return False

    def _with_functions(self, one: Solution) -> dict[str, Expr] | None:
        """Its state with the functions kept, in terms of the variables that are solved for or left free."""
        state = one.general or one.state
        own = {key for key, x in state.items() if x is name(key)}
        for other in self._kept:
            formulas = other.general or other.state
            unknown = {key for key, x in formulas.items() if x is name(key)}
            rest = {key: x for key, x in formulas.items() if key not in unknown}
            if own <= unknown and unknown and all(self._holds(key, x, one, state) for key, x in rest.items()):
                return {key: state[key] for key in formulas if key in unknown} | rest
        return None

    def _entries(self, one: Solution, state: Mapping[str, Expr], plain: Rows | None) -> tuple[Rows, Rows] | None:
        """For `stability`. A variable stays a name if others are given in it, or if its formula hides its sign."""
        if ZERO in state.values() or plain is None:
            return (one.jacobian, one.jacobian) if one.jacobian else None
        read, matrix = names_in(*state.values()), one.on_its_side(plain)
        known = {
            k: x for k, x in state.items() if k not in read and (names_in(x) & {*state} or self._notation.signs.of(x))
        }
        return [[simplified(x, known) for x in row] for row in matrix], matrix

    def _is_disease_free(self, one: Solution) -> bool:
        return bool(self._model.infected) and all(one.state[key] is ZERO for key in self._model.infected)

    def _unknowns(self, one: Solution, state: Mapping[str, Expr]) -> tuple[list[Row], bool]:
        """The rows that fix them, and whether these cover each root of the same equation."""
        notation = self._notation
        solved = [key for key, x in state.items() if x is name(key) and key not in one.free]
        is_long = len(solved) == len(one.solves) == 1 and length(one.state[solved[0]]) > SHORT
        if is_long and (rows := notation.equation(one.solves[0], solved[0])):
            return rows, True
        rows = [equal(name(key), notation.short(one.state[key])) for key in solved]
        for condition in one.conditions:
            own = notation.equation(condition, one.free[0]) if len(one.free) == 1 else None
            rows += own or stated([make("eq", notation.short(condition), 0)])
        return rows, False

    def _solution(self, one: Solution) -> tuple[list[Section], bool]:
        notation, free = self._notation, self._is_disease_free(one)
        kept = None if free else self._with_functions(one)
        state = kept or one.general or one.state
        first, each_root = self._unknowns(one, state)
        rows = [equal(name(key), notation.short(x)) for key, x in state.items() if x is not name(key)]
        kind = "Disease-free" if free else "Endemic" if self._model.infected else "Equilibrium"
        unknown = [key for key, x in state.items() if x is name(key)] if each_root else one.free
        words = [kind, ", in terms of ", *listing(unknown)] if unknown else [kind]
        sections = [Section(tuple(words), (*first, *rows))]
        tests = [test if truth is ONE else _denied(test) for test, truth in (one.sides or {}).items()]
        if tests := [*tests, *(make(x.op, *map(notation.short, x.args)) for x in one.valid_if[len(tests) :])]:
            sections.append(Section(("It exists if",), stated(tests), continues=True))
        entries = self._entries(one, state, self._jacobian if kept else self._plain)
        at = {key: x for key, x in state.items() if x is ZERO}
        if free and one.jacobian:
            matrix = grid(([notation.short(x, at) for x in row] for row in one.jacobian), self._found.variables)
            sections.append(Section(("Its Jacobian is",), (equal(notation.symbol("J"), matrix),), continues=True))
        if not one.undecided:
            sections += stability(notation, one.stable_if, entries, one.dimension, at)
        return sections, each_root

    def sections(self) -> Iterator[Section]:
        notation, found = self._notation, self._found
        covered: list[tuple[object, ...]] = []
        for one in found.solutions:
            if (key := (one.solves, one.general, one.sides)) not in covered:
                sections, each_root = self._solution(one)
                covered += [key] * each_root
                yield from sections
        brief = found.stable_if and sum(map(length, found.stable_if)) <= 2 * SHORT
        if brief and (conditions := notation.inequalities(found.stable_if or ())):
            isolated = "isolated " * any(one.dimension for one in found.solutions)
            yield Section((f"Any {isolated}equilibrium is stable if",), stated(conditions))
        if self._jacobian:
            matrix = grid((map(notation.short, row) for row in self._jacobian), found.variables)
            words = ("The Jacobian in ", *listing(found.variables), " is")
            yield Section(words, (equal(notation.symbol("J"), matrix),))

    def all(self) -> tuple[Section, ...]:
        sections = [*self.sections()]
        return (Section((_PREAMBLE,)), *sections, *self._notation.glossary(sections))


def written(model: Model, found: Symbolic) -> tuple[Section, ...]:
    return _Writer(model, found).all()
