"""The particle filter, against likelihoods from the master equation and closed forms."""

import math
from collections import Counter

import numpy as np
import pytest
from master import distribution
from scipy import stats

import sojourn
from sojourn.analysis.rows import Rows, rows_at
from sojourn.inference.fit.experiment import Experiment, Series
from sojourn.inference.stochastic.filtering import Filter
from sojourn.model.errors import Error
from sojourn.model.expr import name

SIR = """
compartments: S, I, R
parameters:
  beta = 1
  mean = 2.5
initial:
  S = 12 - I
  I = 2
flows:
  infection: S -> I  per capita beta * I / 12
  I -> R  {recovery}
observe:
  cases ~ {seen}
"""
DRAIN = """
compartments: A, B
parameters:
  k = 0.2
  day = 1
initial:
  A = 30
flows:
  out: A -> B  {rate}
observe:
  y ~ Binomial(n=new(out), p=1)
"""
COUNTS = [1, 2, math.nan, 2, 1]
FAMILIES = {
    "Binomial(n=new(infection), p=0.7)": lambda y, new, i: stats.binom.pmf(y, new, 0.7),
    "Poisson(new(infection))": lambda y, new, i: stats.poisson.pmf(y, new),
    "NegativeBinomial(mean=I + 0.1, size=3)": lambda y, new, i: stats.nbinom.pmf(y, 3, 3 / (3.1 + i)),
    "Normal(mean=I, sd=2)": lambda y, new, i: stats.norm.pdf(y, i, 2),
    "LogNormal(median=I + 1, sdlog=0.8)": lambda y, new, i: stats.lognorm.pdf(y, 0.8, scale=i + 1),
}
BINOMIAL = next(iter(FAMILIES))
LEAPS = [None, 0.01]


def filter_of(text, counts, names=(), leap=None, rows=None, columns=()):
    model, counts = sojourn.parse(text)._core, np.array(counts, float)
    (seen,), known = model.observations, np.flatnonzero(~np.isnan(counts))
    series = Series(seen.column, seen.distribution, known, counts[known])
    return Filter(Experiment(model, rows or rows_at(np.arange(len(counts)) + 1.0), (series,)), names, leap, columns)


def sir(seen=BINOMIAL, recovery="per capita 1 / mean"):
    return SIR.format(seen=seen, recovery=recovery)


def forward(density, start=None):
    """The log-likelihood, and the filtered mean of I at the end."""

    def jumps(state):
        s, i, new = state
        return [((s - 1, i + 1, new + 1), s * i / 12), ((s, i - 1, new), 0.4 * i)]

    chances = start or {(10, 2, 0): 1.0}
    for y in COUNTS:
        reached, chances = distribution(chances, jumps, 1), Counter()
        for (s, i, new), chance in reached.items():
            chances[s, i, 0] += chance * (1 if math.isnan(y) else density(y, new, i))
    whole = sum(chances.values())
    return math.log(whole), sum(i * x for (_, i, _), x in chances.items()) / whole


@pytest.mark.parametrize("leap", LEAPS)
@pytest.mark.parametrize("seen", FAMILIES)
def test_the_likelihood_and_the_state_are_those_of_the_master_equation(seen, leap):
    exact, infected = forward(FAMILIES[seen])
    found = filter_of(sir(seen), COUNTS, ["beta"], leap).run(np.array([1.0]), 40_000, 0, record=True)
    assert found.log_likelihood == pytest.approx(exact, abs=0.05)
    assert found.states[-1, :, 1].mean() == pytest.approx(infected, abs=0.15)
    assert (found.conditional[2], found.ess[2]) == (0, 40_000) and found.arguments.shape == (5, 2000, 1, 2)


@pytest.mark.parametrize("leap", LEAPS)
def test_clocks_are_copied_and_fractions_rounded(leap):
    exact, _ = forward(FAMILIES[BINOMIAL], {(10, 2, 0): 0.25, (11, 1, 0): 0.75})
    made = filter_of(sir(recovery="after Weibull(shape=1, scale=mean)"), COUNTS, ["I", "mean"], leap and 0.05)
    assert made.run(np.array([1.25, 2.5]), 30_000, 1).log_likelihood == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize("leap", LEAPS)
def test_few_particles_are_unbiased(leap):
    found = filter_of(sir(), COUNTS, ["beta"], leap).likelihoods(np.ones((3000, 1)), 10, range(3000))
    assert np.exp(found).mean() == pytest.approx(math.exp(forward(FAMILIES[BINOMIAL])[0]), rel=0.08)


@pytest.mark.parametrize("leap", LEAPS)
@pytest.mark.parametrize("recovery", ["per capita 1 / mean", "after Gamma(mean=mean, sd=1)"])
def test_workers_and_callbacks_change_nothing(recovery, leap):
    made, values = filter_of(sir(recovery=recovery), COUNTS, ["beta", "mean"], leap and 0.25), np.array([1.0, 2.5])
    alone = made.likelihoods(values[None], 9000, [5])[0]
    for options in ({"workers": 1}, {"workers": 2}, {"between": lambda row, x, _: x}, {"record": True}):
        assert made.run(values, 9000, 5, **options).log_likelihood == alone


@pytest.mark.parametrize("leap", LEAPS)
def test_values_follow_their_particles_and_may_change(leap):
    made = filter_of(DRAIN.format(rate="per capita k"), [5, 12], ["k"], leap, columns=[name("k")])
    found = made.run(np.linspace(0.05, 0.5, 1000)[:, None], 1000, 0, record=True)
    assert found.values.mean() == pytest.approx(found.states[-1, :, 2].mean(), rel=0.01)
    changed = made.run(np.array([0.2]), 20_000, 0, between=lambda row, x, _: x + 0.4)
    exact = stats.binom.logpmf([5, 12], [30, 25], -np.expm1([-0.2, -0.6]))
    assert changed.conditional == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize("leap", LEAPS)
def test_gaps_between_rows_and_forecasts(leap):
    times, starts = np.array([2.0, 5.0, 6.0]), np.array([1.0, 4.0, 5.0])
    made = filter_of(DRAIN.format(rate="per capita k"), [4, 3], (), leap, Rows(5, times[:2], starts[:2]))
    found = made.run(np.zeros(0), 40_000, 0, rows=Rows(6, times, starts), record=True)
    p = np.exp(-0.2 * starts) - np.exp(-0.2 * times)
    rest = 1 - p[:2].sum()
    assert found.log_likelihood == pytest.approx(stats.multinomial.logpmf([4, 3, 23], 30, [*p[:2], rest]), abs=0.05)
    assert found.arguments[2, :, 0, 1].mean() == pytest.approx(23 * p[2] / rest, rel=0.06)


@pytest.mark.parametrize("leap", LEAPS)
def test_a_walk_is_part_of_the_state(leap):
    rate, counts = "per capita walk(start=0.2, sd=k, every=1)", [5, 9, 3]
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    first, second = np.meshgrid(nodes, nodes, indexing="ij")
    rates = [0.2, 0.2 * np.exp(0.6 * first), 0.2 * np.exp(0.6 * (first + second))]
    chances = (stats.binom.pmf(y, n, -np.expm1(-r)) for y, n, r in zip(counts, [30, 25, 16], rates, strict=True))
    exact = math.log(weights @ math.prod(chances) @ weights / math.tau)
    found = filter_of(DRAIN.format(rate=rate), counts, ["k"], leap and 0.5).run(np.array([0.6]), 200_000, 0)
    assert found.log_likelihood == pytest.approx(exact, abs=0.06) and found.values.shape == (200_000, 1)


@pytest.mark.parametrize(
    "change",
    [
        ("I / 12", "lag(I, 0.7) / 12 * (1 + cos(t))"),
        ("observe:", "  S -> R  when I > 3 move min(S, 2)\n  S -> I  at 1, 1.5 move 0.5 * (S > 2)\nobserve:"),
        ("per capita 1 / mean", "after Gamma(mean=mean, sd=1) speed 1 + t"),
        ("per capita beta * I / 12\n", "per I contact beta / 3\n"),
    ],
)
def test_what_a_run_remembers_survives_resampling(change):
    text = sir("Poisson(new(infection) + 0.5)").replace(*change)
    text += "network:\n  degree ~ Poisson(4)\n" * ("contact" in text)
    whole = sojourn.simulate(sojourn.parse(text), at=[1, 2, 3], runs=20_000, seed=0, add={"new": "new(infection)"})
    chances = stats.poisson.pmf([1, 3, 2], whole.trajectories.new.to_numpy().reshape(-1, 3) + 0.5).prod(axis=1)
    found = filter_of(text, [1, 3, 2]).run(np.zeros(0), 20_000, 0)
    assert found.log_likelihood == pytest.approx(math.log(chances.mean()), abs=0.06)


def test_noise_is_integrated_out():
    made = filter_of(DRAIN.format(rate="per capita k * noise(0.7)"), [11], (), 0.25)
    exact = stats.gamma(1 / 0.49, scale=0.49).expect(lambda x: stats.binom.pmf(11, 30, -math.expm1(-0.2 * x)))
    assert made.run(np.zeros(0), 50_000, 0).log_likelihood == pytest.approx(math.log(exact), abs=0.06)


@pytest.mark.parametrize("leap", LEAPS)
def test_a_row_that_no_particle_can_produce(leap):
    made = filter_of(DRAIN.format(rate="at day move 7"), [0, 9, 0], ["day"], leap)
    found = made.run(np.array([1.5]), 50, 0)
    assert (found.log_likelihood, found.failed_row, found.predicted.tolist()) == (-math.inf, 1, [[7, 7]])
    assert made.run(np.array([0.5]), 50, 0).failed_row == 0
    with pytest.raises(Error, match="cannot differ between particles"):
        made.run(np.array([[1.5], [0.5]]), 2, 0)


@pytest.mark.parametrize("leap", LEAPS)
def test_what_has_no_random_process_says_why(leap):
    equations = "equations:\n  x' = -x\ninitial:\n  x = 5\nobserve:\n  y ~ Poisson(x)\n"
    with pytest.raises(Error, match="needs flows"):
        filter_of(equations, [1], (), leap)
    with pytest.raises(Error, match="shares"):
        filter_of(DRAIN.format(rate="per capita k").replace("A = 30", "A = 0.9\n  B = 0.1"), [1], (), leap)
    with pytest.raises(Error, match="negative"):
        filter_of(DRAIN.format(rate="per capita k"), [1], ["k"], leap).run(np.array([-1.0]), 10, 0)
