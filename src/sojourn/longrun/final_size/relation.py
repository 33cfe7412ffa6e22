"""The final-size relation of a model: its root, and its formulas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sojourn.longrun.algebra import Deadline, tidy
from sojourn.longrun.autonomous import with_closed_clocks
from sojourn.longrun.final_size.exposure import NoRelation
from sojourn.longrun.final_size.kernel import Kernel, kernel_of
from sojourn.longrun.final_size.outbreak import Outbreak
from sojourn.longrun.formulas import printable
from sojourn.longrun.r0.effective import Matrix
from sojourn.longrun.rewriting import blocks, simplified
from sojourn.longrun.tape import Array
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, ZERO, Expr, make, name, names_in, num, total, walk
from sojourn.model.names import flat_name, split_name

Mask = NDArray[np.bool_]

UNKNOWN = "z"
SECONDS = 3.0
MOST_IN_SYMBOLS = 20  # susceptible compartments; the relations of more have numbers for coefficients
CRITICAL = 1e-12  # an R0 this near to 1 is 1
AGREEMENT = 1e-9  # of the coefficients, between formulas and numbers
MOST_ITERATIONS = 200
LONGEST_FRACTION = 5.0  # times the length of the nested fractions that it replaces


@dataclass(frozen=True)
class Relation:
    """By susceptible compartment. There are no `formulas` if the outbreak ends by using up every susceptible."""

    sizes: Mapping[str, float]
    shares: Mapping[str, float]
    unknowns: Mapping[str, str]
    formulas: Mapping[str, Expr] | None


def relation_of(outbreak: Outbreak) -> Relation:
    """Raises NoRelation if the rules give none."""
    deadline = Deadline(SECONDS)
    kernel = _kernel(outbreak, deadline)
    chances, k = kernel.to_one_case(kernel.entries), float(kernel.values([kernel.excess])[0])
    scale, matrix = 1.0, chances * kernel.values(kernel.weights)
    if kernel.values([kernel.rewired])[0]:
        if k <= 0.5:
            raise NoRelation("the degrees are too low for rewiring to integrate")
        scale, matrix[0, 0] = kernel.values(kernel.with_rewiring(num(chances[0, 0])))
    if not np.isfinite(matrix).all():
        raise NoRelation("a coefficient has no value")
    seed = {key: x for key, x in kernel.flows.initial().items() if key in outbreak.infected}
    seeds = [seed] if kernel.values([*seed.values()]).any() else kernel.entries
    seeded = kernel.to_one_case(seeds).sum(axis=1) > 0
    if scale > CRITICAL:
        shares, exhausted = _root(matrix / scale, k, seeded)
    else:
        exhausted = bool(seeded[0] and k * matrix[0, 0] > scale + CRITICAL)
        shares = np.array([float(exhausted)])
    unknowns, groups = _unknowns(kernel.groups), kernel.groups
    formulas = None if exhausted else _formulas(kernel, chances, unknowns, deadline)
    return Relation(
        dict(zip(groups, kernel.values(kernel.sizes).tolist(), strict=True)),
        dict(zip(groups, shares.tolist(), strict=True)),
        dict(zip(groups, unknowns, strict=True)),
        None if formulas is None else dict(zip(groups, formulas, strict=True)),
    )


def _kernel(outbreak: Outbreak, deadline: Deadline) -> Kernel:
    """With as many parameters as names as the relation allows: it may hold only because some, such as births, are 0."""
    for named in _choices(outbreak):
        try:
            return kernel_of(outbreak, named, deadline)
        except (NoRelation, InputError):
            continue
    try:
        return kernel_of(outbreak, (), deadline)
    except InputError as error:  # what the long run cannot hold, such as a `latch`, a run still can
        raise NoRelation(error.cause) from None


def _choices(outbreak: Outbreak) -> Iterator[Sequence[str]]:
    if len(outbreak.susceptible) <= MOST_IN_SYMBOLS:
        values, derived = outbreak.dynamics.parameter_values(), outbreak.dynamics.in_terms_of(())
        # The model's own `z` becomes its value, so that the relation is always one in z.
        taken = {x.partition("[")[0] for x in _unknowns(outbreak.susceptible)}
        named = [key for key in values if key not in derived and key.partition("[")[0] not in taken]
        yield named
        yield [key for key in named if 0 < abs(values[key]) < np.inf]


def _unknowns(groups: Sequence[str]) -> list[str]:
    """`z`; `z[child]` for the strata of one compartment; else `z_S`, `z_V[child]`."""
    if len(groups) == 1:
        return [UNKNOWN]
    parts = [*map(split_name, groups)]
    alone = len({base for base, _ in parts}) == 1
    return [flat_name(UNKNOWN if alone else f"{UNKNOWN}_{base}", labels) for base, labels in parts]


def _root(matrix: Array, k: float, seeded: Mask) -> tuple[Array, bool]:
    """The shares that a vanishing seed leads to, and whether the susceptibles run out before the infection does.

    In y = 1 - s^k the relation is a fixed point of a rising concave map, so Newton's method falls from 1 to the
    largest one. That is the limit wherever the seed reaches a set of groups that can keep an outbreak going.
    """

    def reached(starts: Mask) -> Mask:
        while ((more := starts | (matrix @ starts > 0)) != starts).any():
            starts = more
        return starts

    burning, touched = np.zeros(len(matrix), bool), reached(seeded)
    for block in blocks(matrix > 0):
        radius = abs(np.linalg.eigvals(matrix[np.ix_(block, block)])).max()
        burning[block] = touched[block].any() and k * radius > 1 + CRITICAL
    inside = reached(burning)
    own, shares, y = matrix[np.ix_(inside, inside)], np.zeros(len(matrix)), np.ones(inside.sum())
    if len(own) == 1 and (1 - k) * own[0, 0] > 1 + CRITICAL:
        return inside.astype(float), True

    def log_escape(y: Array) -> Array:
        return -own @ y if k == 1 else np.log1p(np.maximum((k - 1) * own @ y, -1)) / (1 - k)

    with np.errstate(divide="ignore"):
        for _ in range(MOST_ITERATIONS if len(y) else 0):
            logs = log_escape(y)
            slope = k * np.exp((2 * k - 1) * logs)[:, None] * own
            step = np.linalg.solve(np.eye(len(y)) - slope, y + np.expm1(k * logs))
            y = y - step
            if (step <= 1e-15 * y).all():
                break
        shares[inside] = -np.expm1(log_escape(y))
    return shares, False


def _formulas(kernel: Kernel, chances: Array, unknowns: Sequence[str], deadline: Deadline) -> list[Expr]:
    """In the parameters where that can be written, and otherwise in their values."""
    if kernel.flows.parameters:
        symbols = [[with_closed_clocks(x) for x in row] for row in kernel.in_symbols()]
        flat = [x for row in symbols for x in row]
        if np.allclose(kernel.values(flat), chances.ravel(), AGREEMENT, 0):
            # A stay with no formula becomes a number, so what it reads must not seem free to change elsewhere.
            clocks = [x for x in walk(*flat) if x.op == "clock"]
            held = {key: num(kernel.flows.values[key]) for key in names_in(*clocks) - {"pi"}}
            memo = dict(zip(clocks, map(num, kernel.values(clocks)), strict=True))
            symbols = [[simplified(x, held, memo) for x in row] for row in symbols]
            if kernel.rewired is not ZERO:  # the chance stands twice, and as one fraction it clears the others
                symbols = [[tidy(symbols[0][0], deadline, most=LONGEST_FRACTION)]]
            written = _written(kernel, symbols, unknowns, lambda x: tidy(simplified(x, held, memo), deadline))
            if all(found := [*map(printable, written)]):
                return [x for x in found if x]

    def in_numbers(root: Expr) -> Expr:
        return root if names_in(root) & {*unknowns} else num(kernel.values([root])[0])

    weights = kernel.values(kernel.weights)
    if kernel.rewired is ZERO:
        chances, weights = chances * weights, np.ones(len(weights))
    plain = replace(kernel, weights=[*map(num, weights)], rewired=in_numbers(kernel.rewired))
    return _written(plain, [[*map(num, row)] for row in chances.tolist()], unknowns, in_numbers)


def _written(kernel: Kernel, chances: Matrix, unknowns: Sequence[str], neat: Callable[[Expr], Expr]) -> list[Expr]:
    """Without rewiring each is solved for its own share, so that it stays finite where that is 1."""
    k, shares = kernel.excess, [*map(name, unknowns)]
    is_poisson = kernel.values([k])[0] == 1
    spent = shares if is_poisson else [1 - (1 - z) ** neat(k) for z in shares]
    if kernel.rewired is not ZERO:
        (z,), (y,), ((chance,),) = shares, spent, chances
        chance = neat(chance)
        below = chance.args[1] if chance.op == "div" else ONE  # clears the fractions
        scale, factor = (neat(x * below) for x in kernel.with_rewiring(chance))
        if is_poisson:
            return [scale * make("log", 1 - z) + factor * y]
        return [factor * y - neat(scale / (1 - k)) * (1 - (1 - z) ** neat(1 - k))]
    found, sign = [], np.sign(kernel.values([k])[0] - 1)
    for z, row in zip(shares, chances, strict=True):
        terms = list(zip(row, kernel.weights, spent, strict=True))
        if is_poisson:
            found.append(1 - z - make("exp", -neat(total(neat(x * weight) * y for x, weight, y in terms))))
        else:
            exposure = total(neat(x * weight * (k - 1) * float(sign)) * y for x, weight, y in terms)
            found.append(1 - z - (1 + exposure * float(sign)) ** neat(1 / (1 - k)))
    return found
