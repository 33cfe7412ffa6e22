"""The samplers of the leaps, against SciPy's distributions in each of their regimes."""

import numpy as np
import pytest
from scipy import stats

from sojourn.engine.leap import draws
from sojourn.jit import Library

COUNT = 400_003  # no whole number of vectors
LEVEL = 1e-4


def sample(sampler, *arguments, sizes=(COUNT,)):
    source = draws.Source(streams=np.zeros(draws.STREAM_WORDS), queue=np.zeros(draws.QUEUE_WORDS))
    draws.library().function(draws.seed)(source, 1, 0)
    count = np.prod(sizes)
    arrays = [np.resize(np.asarray(x, float), count + draws.WIDTH) for x in (*arguments, 0)]
    spare = [np.zeros(4 * (count + draws.WIDTH))] * (sampler is draws.subsets)
    draws.library().function(sampler)(source, *arrays, *spare, *sizes)
    return arrays[-1][:count]


def assert_follows(found, exact):
    """Pearson's test, on cells that reach far into both tails."""
    tails = np.array([1e-4, 1e-3, 0.003])
    edges = np.unique(exact.ppf([*tails, *np.linspace(0.01, 0.99, 99), *(1 - tails)]))
    expected = np.diff([0, *exact.cdf(edges), 1]) * len(found)
    counts = np.bincount(np.searchsorted(edges, found), minlength=len(expected))
    assert not counts[expected == 0].any()
    kept = expected > 5
    assert stats.chi2.sf(((counts - expected)[kept] ** 2 / expected[kept]).sum(), kept.sum() - 1) > LEVEL


BINOMIALS = [(1, 0.3), (7, 0.5), (23, 0.5), (24, 0.5), (25, 0.52), (40, 0.97), (1000, 0.0119), (1000, 0.0121)]
BINOMIALS += [(200, 0.8), (6e7, 1e-10), (6e7, 1e-7), (6e7, 0.004), (8e9, 0.5), (1e15, 3e-14), (1e9, 1 - 2e-8)]


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial(n, p):
    assert_follows(sample(draws.binomials, n, p), stats.binom(int(n), p))


@pytest.mark.parametrize("mean", [0.002, 0.7, 9, 11.99, 12, 40, 3000, 1e9])
def test_poisson(mean):
    assert_follows(sample(draws.poissons, mean), stats.poisson(mean))


def test_the_largest_populations_keep_their_digits():
    assert_follows(sample(draws.binomials, 4e15, 0.25), stats.norm(1e15, 0.75e15**0.5))
    assert_follows(sample(draws.poissons, 1e15), stats.norm(1e15, 1e15**0.5))


@pytest.mark.parametrize("shape", [0.02, 0.35, 0.999, 1, 2.5, 80, 1e10])
def test_gamma(shape):
    assert_follows(sample(draws.gammas, shape), stats.gamma(shape))


def test_lanes_of_different_regimes_leave_each_other_alone():
    n, p = [0, 50, 50, 5, 1e6, 300, 40], [0.5, 0, 1, 0.9, 0.1, 0.7, 0.1]
    found = sample(draws.binomials, n, p, sizes=(7 * 60_000,)).reshape(-1, 7)
    assert (found[:, :3] == [0, 0, 50]).all()
    for k in range(3, 7):
        assert_follows(found[:, k], stats.binom(int(n[k]), p[k]))
    assert abs(np.corrcoef(found[:, 3:].T) - np.eye(4)).max() < 0.02


def test_subsets_are_hypergeometric():
    held, size = [3, 0, 40, 1000], 30_000
    found = sample(draws.subsets, np.repeat(held, size), 300, sizes=(4, size)).reshape(4, size)
    assert (found.sum(axis=0) == 300).all() and not found[1].any()
    for k in (0, 2, 3):
        assert_follows(found[k], stats.hypergeom(1043, held[k], 300))


def test_invalid_arguments_do_not_hang():
    wrong = [np.nan, np.inf, -1, 1e300, 20, 0.5, 2]
    sample(draws.binomials, np.repeat(wrong, 7), wrong, sizes=(49,))
    sample(draws.poissons, wrong, sizes=(7,))
    sample(draws.gammas, wrong, sizes=(7,))


def test_narrow_processors_draw_the_same(monkeypatch):
    own = sample(draws.binomials, 500, 0.3)
    monkeypatch.setattr(draws, "vector_width", lambda: 4)
    narrow = Library([draws.seed, draws.binomials], draws._module())
    monkeypatch.setattr(draws, "library", lambda: narrow)
    assert (sample(draws.binomials, 500, 0.3) == own).all()
