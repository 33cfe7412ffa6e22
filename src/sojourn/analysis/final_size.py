"""The final size of an outbreak: the root of a relation, checked by runs, or else the limit of those runs."""

import math

from sojourn.analysis.outbreaks import Limit, limit_of, require_susceptibles
from sojourn.analysis.quick import MOST_SPANS
from sojourn.language.dependencies import expressions_of
from sojourn.longrun.autonomous import MOST_VARIABLES
from sojourn.longrun.final_size.exposure import NoRelation
from sojourn.longrun.final_size.outbreak import Outbreak
from sojourn.longrun.final_size.relation import Relation, relation_of
from sojourn.longrun.final_size.result import FinalSize
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.flatten import can_flatten, flatten
from sojourn.model.irregular import Irregular, writing_out
from sojourn.model.model import Kind, Model
from sojourn.model.networks import check_network

CHECKED_STEPS = 300_000  # of a run that only checks a relation
MOST_CHECKED_WITH_STAYS = 64  # compartments
AGREEMENT = 2e-6  # of a share, between the relation and the runs


def final_size(model: Model) -> FinalSize:
    if model.network:
        check_network(model)
    small = not model.shapes or (model.size <= MOST_VARIABLES and can_flatten(model))
    outbreak = Outbreak(flatten(model) if small else model)
    outbreak.dynamics.require_known(*map(outbreak.dynamics.expand, expressions_of(outbreak.model, used_only=True)))
    notices = [*model.notices, *_of_closure(outbreak)]
    try:
        if not small:
            raise NoRelation(f"the model has {model.size:,} compartments, too many to write out")
        relation = relation_of(outbreak)
    except NoRelation as obstacle:
        return _by_runs(model, outbreak, str(obstacle), notices)
    everyone = sum(relation.sizes.values())
    require_susceptibles(everyone)
    return FinalSize(
        _relation=relation,
        _sizes=relation.sizes,
        share=sum(relation.shares[key] * size for key, size in relation.sizes.items()) / everyone,
        by_compartment=relation.shares,
        warnings=(*notices, *_checked(model, outbreak, relation)),
    )


def _limit(model: Model, outbreak: Outbreak) -> Limit:
    """On arrays where they serve, since they compile sooner."""
    if not model.shapes:
        return limit_of(outbreak)
    try:
        return limit_of(outbreak if outbreak.model is model else Outbreak(model))
    except InputError as error:
        if not isinstance(error, Irregular) and outbreak.model is model:
            raise
        with writing_out(error):
            return limit_of(Outbreak(flatten(model)))


def _by_runs(model: Model, outbreak: Outbreak, obstacle: str, notices: list[Notice]) -> FinalSize:
    try:
        limit = _limit(model, outbreak)
    except InputError as error:
        if error.code != "E801":
            raise
        raise InputError(error.code, f"{obstacle}, and {error.cause}", error.remedy, error.span) from None
    how = "The share is the limit of runs from ever smaller seeds"
    notices.append(Notice("W640", f"no relation was found: {obstacle}. {how}"))
    if limit.change is not None:
        cause = f"the share has not converged: the two smallest seeds differ by {limit.change:.2g}"
        notices.append(Notice("W641", cause))
    if limit.own is not None:
        cause = "the population changes even without infection, and a vanishing seed takes off only once it is at rest"
        notices.append(Notice("W642", f"{cause}. From the seed in `initial:` the share is {limit.own:.6g}"))
    return FinalSize(
        _relation=None,
        _sizes=limit.sizes,
        share=limit.share,
        by_compartment={key: None if math.isnan(x) else x for key, x in limit.shares.items()},
        warnings=(*notices, *limit.notices),
    )


def _checked(model: Model, outbreak: Outbreak, relation: Relation) -> list[Notice]:
    """The relation needs no run, so it stands where one is costly or, as with most stays on a network, impossible."""
    if model.size > MOST_CHECKED_WITH_STAYS and any(flow.kind is Kind.AFTER for flow in model.flows):
        return []
    try:
        subject = Outbreak(model) if model.shapes else outbreak
        limit = limit_of(subject, most_steps=CHECKED_STEPS, most_spans=MOST_SPANS)
    except Error:
        return []
    gaps = {key: abs(x - relation.shares[key]) for key, x in limit.shares.items() if key in relation.shares}
    for key in (key for key, gap in gaps.items() if gap > AGREEMENT + (limit.change or 0) * 10):
        cause = f"the relation gives {relation.shares[key]:.7g} for `{key}`, and runs give {limit.shares[key]:.7g}"
        return [Notice("W641", f"{cause}: do not rely on either")]
    return []


def _of_closure(outbreak: Outbreak) -> list[Notice]:
    """The pair equations are exact for a large random graph, but for these cases."""
    network = outbreak.model.network
    if network is None or network.degree is None:
        return []
    family = network.degree.data[0]
    if family != "Poisson" and any(x.targets and outbreak.is_on(x.rate) for x in network.rules):
        cause = f"rewiring changes the spread of `{family}` degrees, and the pair equations keep it"
    elif any(x.target in outbreak.susceptible for x in outbreak.others):
        cause = "those who join the susceptible have other neighbours than those who stayed"
    else:
        return []
    return [Notice("W643", f"the share is that of the pair equations, which are not exact here: {cause}")]
