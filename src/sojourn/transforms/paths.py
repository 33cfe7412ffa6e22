"""The values of `walk` and `weekday` as parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, Expr, name, names_in, num, substitute
from sojourn.model.limits import MAX_PATH, too_large
from sojourn.model.model import Model, Parameter
from sojourn.model.paths import ARGUMENTS, PATH_VALUE, Path, noises_of, paths_of, with_known


def step_of(model: Model, path: Path) -> float:
    """The time from one step of a walk to the next."""
    dynamics = Dynamics(model)
    return evaluate(dynamics.expand(path.argument("every")), dynamics.parameter_values()) if path.walks else 1.0


def keys_of(model: Model, path: Path, count: int) -> list[str]:
    """The headings of its first values in draws: `R@21` is the step at t = 21, and `w@3` the effect of day 3."""
    step = step_of(model, path)
    return [f"{path.name}@{(k + path.walks) * step:.10g}" for k in range(count)]


def with_inputs(model: Model, keys: Mapping[str, Sequence[str]]) -> Model:
    """With a parameter for each value of these paths. It starts at what is known, and is level from there on."""
    added, have = [], {x.name for x in model.parameters}
    for path in (x for x in paths_of(model) if x.name in keys):
        values = [*path.known, *[path.known[-1] if path.known else ONE] * len(keys[path.name])]
        added += [Parameter(key, x) for key, x in zip(keys[path.name], values, strict=False) if key not in have]
    changed = with_known(model, {key: [*map(name, own)] for key, own in keys.items()})
    return replace(changed, parameters=(*model.parameters, *added))


def used_paths(model: Model, asked: Sequence[Expr] = (), among: Sequence[Path] | None = None) -> list[Path]:
    """Those that the flows, the observations or the `asked` expressions read."""
    if not (paths := paths_of(model) if among is None else among):
        return []
    plain = Dynamics(replace(model, definitions=tuple(x for x in model.definitions if Path(x) not in paths)))
    used = names_in(*map(plain.expand, [*expressions_of(model, used_only=True), *asked]))
    return [x for x in paths if x.name in used]


def in_terms_of(model: Model, written: Expr, inputs: Sequence[str]) -> Expr:
    """A constant, with numbers for all parameters but the `inputs`."""
    dynamics = Dynamics(model)
    formula = substitute(dynamics.expand(written), dynamics.in_terms_of(inputs))
    values = dynamics.parameter_values()
    return substitute(formula, {key: num(values[key]) for key in names_in(formula) & values.keys() - {*inputs}})


def require_steps(model: Model, until: float) -> None:
    for path in used_paths(model):
        if (count := path.count(step_of(model, path), until)) > MAX_PATH:
            cause = f"`{path.name}` would take {count:,} steps by t = {until:g}"
            raise too_large(cause, MAX_PATH, "Give `every` a longer time.", path.definition.span)


def noise_of(model: Model) -> list[Expr]:
    """What plays a part only in fits and random runs: the observations, the steps of the paths, and `noise`."""
    paths = used_paths(model, among=[*paths_of(model), *noises_of(model)])
    steps = (x for path in paths for x in path.definition.body.args[path.walks : len(ARGUMENTS[path.op])])
    return [*(x.distribution for x in model.observations), *steps]


def unchosen(model: Model, keys: Iterable[str]) -> set[str]:
    """The keys that a fit's draws hold although nobody chose to vary them: its noise, and the values of its paths."""
    noise = names_in(*map(Dynamics(model).expand, noise_of(model)))
    return {key for key in keys if key in noise or PATH_VALUE.fullmatch(key)}
