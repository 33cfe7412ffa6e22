"""Steps within ranges, curved ridges, derivatives at the ends of ranges, and how many starts are made."""

import numpy as np
import pytest
from fit_models import Y, frame, level
from models import codes, near
from scipy import optimize, stats

import sojourn
from sojourn.inference.fit import predictor, quadratic, search
from sojourn.inference.fit.likelihood import Local
from sojourn.inference.fit.space import Axis, Space
from sojourn.jit import Library


@pytest.mark.parametrize("seed", range(8))
def test_the_step_is_the_best_within_its_box(seed):
    generator, box = np.random.default_rng(seed), quadratic.box_of(12)
    matrix, wanted = generator.normal(size=(9, 12)) * 10 ** generator.uniform(-1, 1, 12), generator.normal(size=9)
    low, high = -generator.random(12) * (np.arange(12) > 2), generator.random(12)
    np.asarray(box.low)[:], np.asarray(box.high)[:] = low, high
    solve = Library([quadratic.maximise_within]).function(quadratic.maximise_within)
    rise = solve(box, matrix.T @ wanted, matrix.T @ matrix, 0.01)
    damped = np.vstack([matrix, 0.1 * np.eye(12)]), np.append(wanted, np.zeros(12))
    best = optimize.lsq_linear(*damped, (low, high), method="bvls", tol=1e-14).x
    assert abs(np.asarray(box.step) - best).max() < 1e-8
    assert rise == near((wanted @ wanted - np.sum((matrix @ best - wanted) ** 2)) / 2)


class Surface:
    """Minus half the sum of squares of `residuals`, which also gives their Jacobian."""

    reversible = False

    def __init__(self, residuals, size, low, high):
        self.residuals, self.penalty = residuals, np.zeros((size, size))
        self.space = Space([Axis(str(k), low, low, high, 1.0, linear=True) for k in range(size)])

    def value(self, points, rtol):
        return self.local(points, rtol).value

    def local(self, points, rtol, data=None, informed=True):
        r, jacobian = map(np.array, zip(*map(self.residuals, points), strict=True))
        return Local(-(r * r).sum(1) / 2, -np.einsum("nij,ni->nj", jacobian, r), jacobian.swapaxes(1, 2) @ jacobian)


@pytest.mark.parametrize("high, best", [(2.0, [1, 1]), (0.25, [0.25, 0.0625])])
def test_a_narrow_curved_ridge(high, best):
    def rosenbrock(x):
        return [1e4 * (x[1] - x[0] ** 2), 1 - x[0]], [[-2e4 * x[0], 1e4], [-1, 0]]

    found = search.local_search(Surface(rosenbrock, 2, -2.0, high), np.array([[-0.5, 0.25]]), enough=1e-12, most=60)
    assert list(found.points[0]) == near(best, 1e-5)


def wells(x):
    """In each coordinate an optimum near each whole number, the best of them at 0."""
    return np.append(np.sin(np.pi * x), 0.5 * x), np.vstack([np.diag(np.pi * np.cos(np.pi * x)), 0.5 * np.eye(len(x))])


def test_starts_end_once_they_agree():
    bowl, generator = Surface(lambda x: (x, np.eye(12)), 12, -1.0, 2.0), np.random.default_rng(0)
    assert len(search.search(bowl, generator, None).value) == search.ROUND
    assert len(search.search(bowl, generator, 47).value) == 47
    rough = search.search(Surface(wells, 6, -0.7, 0.7), generator, None)
    assert len(rough.value) >= 30 and abs(rough.points[0]).max() < 1e-4


def test_hopping_finds_what_no_start_does_and_does_not_confirm_it():
    surface = Surface(wells, 12, -2.4, 2.4)
    starts = search.starting_points(surface, np.random.default_rng(0), 20, surface.space.first[None])
    found = search.search(surface, np.random.default_rng(0), 20)
    assert found.value[0] > search.rough_searches(surface, starts).value.max() + 0.1 and search.agreeing(found) == 1


def test_a_hard_search_says_so(monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 10)
    model = level("Normal(mean=5.5 + cos(a * t) - cos(t), sd=0.1)", "a = 2 in [0.5, 3]")
    found = sojourn.fit(model, frame(np.full(8, 5.5)), seed=0)
    assert found.estimates["a"].value == near(1, 1e-4) and "W920" in codes(found)


@pytest.mark.parametrize("mean, ends", [("max(0, a)", "[0, 9]"), ("max(0, 1 - a)", "[-8, 1]"), ("abs(a)", "[-9, 0]")])
def test_a_kink_at_the_end_of_a_range_has_the_slope_from_inside(monkeypatch, mean, ends):
    monkeypatch.delattr(predictor.Predictor, "_by_differences")
    model = level(f"Poisson(2 + {mean})", f"a = {int('1' in mean)} in {ends}")
    found = sojourn.fit(model, frame(Y), starts=1, seed=0)
    assert found.log_likelihood == near(stats.poisson(5.5).logpmf(Y).sum())


def test_a_jump_at_the_end_of_a_range_is_not_taken_for_the_limit():
    found = sojourn.fit(level("Poisson(if(a > 0, 6 + a, 50))", "a = 1 in [0, 9]"), frame(Y), seed=0)
    assert found.log_likelihood == near(stats.poisson(6).logpmf(Y).sum(), 1e-4)
