"""The explicit state of the jump engine: advancing in pieces, copying and reordering."""

import gc
import math
from dataclasses import replace

import networkx
import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.jump import process
from sojourn.engine.jump.ensemble import Ensemble


def sir(infection="", recovery="per capita 0.25", more=""):
    flows = f"infection: S -> I per capita 0.6 * I / 600 {infection}\nI -> R {recovery}\n{more}"
    return sojourn.parse(f"compartments: S, I, R\ninitial:\nS = 450\nI = 150\nflows:\n{flows}")


REWIRING = sojourn.load("rewiring")
GRAPH = {"graph": networkx.fast_gnp_random_graph(1000, 0.01, seed=1), "place": {"I": list(range(150))}}
MIXED = {
    "plain": sir(),
    "timed": sir("* (1 + cos(3 * t)) * (1 - 0.5 * latch(I > 170, I < 100))"),
    "clocks": sir(
        "", "(0.7) or S (0.3) after Gamma(mean=4, sd=2)", "I -> per capita 0.1\nS -> R every 2 from 1 move S / 9"
    ),
    "speeds": sir("", "after Gamma(mean=4, sd=2) speed t / (1 + I / 99)", "S -> R when I > 200 move S / 9"),
    "past": sir("* weighted(I, f) / (1 + lag(I, 1) + lag(I, Gamma(mean=1, sd=0.5)))", more="define:\nf(x) = 1 + x"),
}
NETWORKS = {
    "drawn network": (REWIRING.set(N=1000, I=150), {}),
    "rewired graph": (REWIRING, GRAPH),
    "fixed graph": (sojourn.parse(REWIRING.text.partition("  rewiring:")[0]), GRAPH),
}


@pytest.fixture(params=[*MIXED, *(f"{key}, rejection" for key in MIXED), *NETWORKS])
def simulated(request, monkeypatch):
    key, _, method = request.param.partition(", ")
    monkeypatch.setattr(process, "FEWEST_FOR_REJECTION", 0 if method else math.inf)
    model, options = NETWORKS.get(key) or (MIXED[key], {})
    asked = {"of": ["peak(I)", "time_above(I, 160)", "value(I, 2.5)"], "add": {"cases": "new(infection)"}}
    result = sojourn.simulate(model, until=8, step=1, runs=6, seed=1, **asked, **options)
    return result, plan_of(result._question, 1)


def test_advancing_in_pieces_is_one_run_to_the_last_bit(simulated):
    result, plan = simulated
    runs = Ensemble(plan, 6)
    pieces = [runs.advance(time) for time in (0, 0, 0.001, 1, 2.5, 2.5, 3, *np.linspace(3.1, 8, 40))]
    assert (np.concatenate(pieces, axis=1) == result._sample.tables).all()
    assert (runs.summaries() == result.runs.to_numpy()).all()
    assert (runs.counts == result._sample.tables[:, -1, :3]).all()


def test_a_copy_diverges_only_with_streams_of_its_own(simulated):
    result, plan = simulated
    runs = Ensemble(plan, 6)
    runs.advance(2)
    same, other = runs.copy(), runs.copy(first=6)
    assert (other.counts == runs.counts).all()
    rest = runs.advance(8)
    del runs
    gc.collect()
    assert (other.advance(8) != rest).any(axis=(1, 2)).all()
    assert (same.advance(8) == rest).all() and (rest == result._sample.tables[:, 3:]).all()


def test_reordered_runs_take_their_parents_state_and_then_diverge(simulated):
    runs, order = Ensemble(simulated[1], 6), [4, 4, 0, 4, 1, 1]
    runs.advance(2)
    before = runs.counts
    runs.reorder(order)
    assert (runs.counts == before[order]).all()
    rest = runs.advance(8)
    assert len({table.tobytes() for table in rest}) == 6
    assert (rest[:, :, :3] >= 0).all() and (runs.summaries()[:, 0] >= before[order, 1]).all()


def decay(rate, monkeypatch, fewest=math.inf):
    monkeypatch.setattr(process, "FEWEST_FOR_REJECTION", fewest)
    model = sojourn.parse(f"compartments: A, B\ninitial:\nA = 3\nflows:\nA -> B {rate}")
    return plan_of(sojourn.simulate(model, at=2, runs=1, of="time_above(A, 2)")._question, 5)


@pytest.mark.parametrize("fewest", [0, math.inf])
@pytest.mark.parametrize("rate, left", [("per capita 0.5", math.exp(-1)), ("per capita t / 3", math.exp(-2 / 3))])
def test_shuffling_runs_on_the_way_keeps_their_distribution(rate, left, fewest, monkeypatch):
    count, draw = 20_000, np.random.default_rng(0)
    runs = Ensemble(decay(rate, monkeypatch, fewest), count)
    for time in np.linspace(0, 2, 9):
        runs.advance(time)
        runs.reorder(draw.permutation(count))
    found = np.bincount(runs.counts[:, 0].astype(int))
    assert stats.chisquare(found, count * stats.binom(3, left).pmf(range(4))).pvalue > 1e-4


@pytest.mark.parametrize("fewest", [0, math.inf])
def test_the_children_of_one_run_wait_independently(fewest, monkeypatch):
    runs = Ensemble(decay("per capita 2", monkeypatch, fewest), 5000)
    runs.advance(0.1)
    runs.reorder(np.full(5000, np.argmax(runs.counts[:, 0] == 3)))
    runs.advance(2)
    assert stats.kstest(runs.summaries()[:, 0], stats.expon(0.1, 1 / 6).cdf).pvalue > 1e-4


def test_a_particle_filter_finds_the_likelihood(monkeypatch):
    """Of three people who leave at rate 0.5, two are seen at t = 1 and one at t = 2."""
    count, draw, likelihood = 40_000, np.random.default_rng(0), 1
    runs = Ensemble(decay("per capita 0.5", monkeypatch), count)
    for time, seen in ((1, 2), (2, 1)):
        runs.advance(time)
        weights = runs.counts[:, 0] == seen
        likelihood *= weights.mean()
        runs.reorder(draw.choice(count, count, p=weights / weights.sum()))
    stays = math.exp(-0.5)
    assert likelihood == pytest.approx(stats.binom.pmf(2, 3, stays) * stats.binom.pmf(1, 2, stays), rel=0.03)


def test_what_cannot_be_done_is_refused(monkeypatch):
    runs = Ensemble(decay("per capita 1", monkeypatch), 2)
    runs.advance(1)
    for time in (0.5, 3, math.nan):
        with pytest.raises(ValueError, match="cannot be advanced"):
            runs.advance(time)
    for order in ([0], [0, 2], [-1, 0], [0.0, 1.0]):
        with pytest.raises(ValueError, match="whole numbers"):
            runs.reorder(order)
    with pytest.raises(ValueError, match="not ended"):
        runs.summaries()


def test_a_fault_names_its_run(monkeypatch):
    monkeypatch.setattr(process, "FEWEST_FOR_REJECTION", math.inf)
    model = sojourn.parse("compartments: A, B\nparameters:\nk = 1\ninitial:\nA = 3\nflows:\nA -> B at 1 move k")
    question = sojourn.simulate(model, at=2, runs=1)._question
    runs = Ensemble(plan_of(replace(question, model=model.set(k=5)._core), 1), 2, first=6)
    runs.advance(0.5)
    with pytest.raises(sojourn.RunError, match="t = 1 in run 7"):
        runs.advance(2)
