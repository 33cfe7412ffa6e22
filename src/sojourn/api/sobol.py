"""The verb `sobol`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sojourn.analysis import sobol as analysis
from sojourn.analysis.runs import Runs
from sojourn.analysis.sobol.points import Quantile, quantile_of, uniform
from sojourn.api import arguments
from sojourn.api.arguments import Texts, Time
from sojourn.api.edge import public
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.api.options.kinds import LONGEST_SHOWN
from sojourn.engine.cluster import Executor, using
from sojourn.language import parse_expression
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.expr import LOGIC, Expr, names_in
from sojourn.model.families import FAMILIES


@public
def sobol(
    model: ModelLike,
    *,
    vary: Mapping[str, Any] | None = None,
    of: Texts | None = None,
    until: Time | None = None,
    samples: int = 4096,
    given: Texts | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> analysis.Sobol:
    """The share of each summary's variance that each input explains: alone (`first`), and with others (`total`).

    The result has `indices[summary][name]`, the `mean` and `sd` of each summary, the runs that `failed`, and `seed`.
    An index also has `prcc`, the partial rank correlation, whose sign says which way the input acts.
    """
    read = as_model(model)
    inputs = vary or {}
    asked = arguments.asked(read, None, of, None if given else [*inputs])
    read, summaries = replace(read, _form=asked.core), asked.summaries
    if not inputs:
        raise InputError("E352", "nothing is varied", "Give --vary, as in --vary beta=0.1:1.")
    if not summaries:
        raise InputError("E352", "nothing is asked of the runs", "Give --of, with a summary such as 'peak(I)'.")
    runs = Runs(read._form, {}, summaries, [*inputs])
    quantiles = [_quantile(read, key, spread, runs) for key, spread in inputs.items()]
    condition = _condition(read, arguments.listed(given), [*inputs])
    solves = runs.solver or (condition and condition.solver)
    rows = arguments.rows(until, None, None, needed=False, model=read) if solves or until is not None else None
    study = analysis.Study(read._form, runs, rows, quantiles, condition, workers)
    with using(executor):
        return analysis.sobol(study, samples, arguments.seed(seed), read._form.notices)


def _quantile(model: Model, key: str, spread: Any, runs: Runs) -> Quantile:
    if function := getattr(spread, "ppf", None) or getattr(spread, "icdf", None):
        return lambda shares: arguments.array(function(shares), f"--vary for `{key}`")
    if not isinstance(spread, str):
        ends = arguments.times(model._form, spread, f"--vary for `{key}`").tolist()
        if len(ends) != 2 or not ends[0] < ends[1]:
            remedy = "Give a range (low, high), with low below high, or a distribution."
            raise InputError("E303", f"--vary for `{key}` cannot take {str(spread)[:LONGEST_SHOWN]}", remedy)
        return uniform(*ends)
    family = FAMILIES.get(spread.partition("(")[0].strip())
    context = "distribution" if family and "duration" in family.roles and "prior" not in family.roles else "prior"
    written = parse_expression(spread, model._form, context, "--vary", model._files, model._folder)
    dynamics = Dynamics(model._form)
    dist = dynamics.expand(written)
    follows = names_in(dist, *(x for name, x in dynamics.in_terms_of(runs.inputs).items() if name in names_in(dist)))
    for other in sorted(follows.intersection(runs.inputs) - {key}):
        remedy = (
            "Give it numbers. To tie inputs together, use --given, or write one in terms of the other in the model."
        )
        raise InputError("E710", f"the distribution of `{key}` depends on `{other}`, which is varied too", remedy)
    return quantile_of(dist, dynamics.parameter_values())


def _condition(model: Model, texts: list[str], varied: list[str]) -> Runs | None:
    if not texts:
        return None

    def parsed(text: str) -> Expr:
        return parse_expression(text, model._form, "summary", "--given", model._files, model._folder)

    for text in texts:
        if Dynamics(model._form).expand(parsed(text)).op not in LOGIC:
            remedy = "Compare the inputs, as in --given 'kurtosis > skewness^2 + 1'."
            raise InputError("E711", f"`{text}` is not a condition on the inputs", remedy)
    whole = texts[0] if len(texts) == 1 else " and ".join(f"({text})" for text in texts)
    return Runs(model._form, {}, {whole: parsed(whole)}, varied)
