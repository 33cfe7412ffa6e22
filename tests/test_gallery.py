"""Each script of the gallery draws the right curves under the right labels."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image, pyplot
from pytest import approx
from scipy import integrate, optimize, stats

FOLDER = Path(__file__).parents[1] / "gallery"


@pytest.fixture
def figure(request, tmp_path, monkeypatch):
    """Of the script that the test is named for."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    drawn = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")["figure"]
    assert 0.01 < (image.imread(f"out/{name}.png")[..., :3].min(axis=2) < 0.9).mean() < 0.9  # the share with ink
    yield drawn
    pyplot.close(drawn)


def points(line):
    x, y = np.array(line.get_data(), float)
    return x[np.isfinite(y)], y[np.isfinite(y)]


def curve(ax, label):
    (line,) = (x for x in ax.lines if x.get_label() == label)
    x, y = points(line)
    assert len(x), label
    return x, y


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def legend(owner):
    return [x.get_text() for x in (owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()).texts]


def test_every_script_has_its_test():
    assert {f"test_{script.stem}" for script in FOLDER.glob("*.py")} <= {*globals()}


def test_adaptive_sis(figure):
    (ax,) = figure.axes
    assert labels(ax) == ("p", "I at equilibrium")
    (invasion,), (hopf,), (fold,) = (curve(ax, key)[0] for key in ("transcritical", "Hopf", "fold"))
    assert invasion == approx((0.002 + 0.4) / 20) and fold < hopf < invasion  # (r + w) / mu
    assert curve(ax, "disease-free, stable")[0].max() == approx(invasion)
    rates, levels = curve(ax, "endemic, stable")
    tried, ends = curve(ax, "exact runs, from 90% infected")
    order, beyond = rates.argsort(), tried > 1.5 * hopf  # nearer, runs of 3,000 nodes may die out
    assert rates.min() == approx(hopf) and beyond.sum() == 4
    assert tried[0] < fold and ends[0] < 100  # it dies out
    assert ends[beyond] == approx(np.interp(tried[beyond], rates[order], levels[order]), rel=0.01)


def beds_beta(infected, beds):
    """The transmission rate at which `beds` rests with this many infected."""
    leaving = 0.11 + 0.2 * beds / (beds + infected)
    return leaving / (1 - leaving * infected / 10)


def beds_fold(beds):
    return optimize.minimize_scalar(beds_beta, bounds=(0, 30), args=(beds,), options={"xatol": 1e-10}).fun


def test_beds_diagram(figure):
    (ax,) = figure.axes
    assert labels(ax) == ("beta", "I at equilibrium")
    for label in ("endemic, stable", "endemic, unstable", "fold", "Hopf"):
        beta, infected = curve(ax, label)
        assert beta == approx(beds_beta(infected, 5)) and label in legend(ax)
    assert curve(ax, "fold")[0] == approx([beds_fold(5)]) and curve(ax, "transcritical")[0] == approx([0.31])
    assert curve(ax, "endemic, stable")[0].min() < 0.31  # where R0 is below 1
    dashes = {line.get_label(): line.get_linestyle() for line in ax.lines}
    assert (dashes["endemic, stable"], dashes["endemic, unstable"]) == ("-", "--")


def test_beds_plane(figure):
    (ax,) = figure.axes
    assert labels(ax) == ("beta", "b")
    beta, beds = curve(ax, "fold")
    assert beta == approx([*map(beds_fold, beds)]) and beds.min() == approx(0.1)
    assert curve(ax, "transcritical")[0] == approx(0.31)
    # The endemic branch leaves I = 0 upright where 0.2 / b = 0.31^2 / 10.
    assert np.ravel(curve(ax, "degenerate transcritical")) == approx([0.31, 2 / 0.31**2])
    assert {"Hopf, subcritical", "Hopf, supercritical", "Bogdanov-Takens", "Bautin"} <= {*legend(ax)}


def test_closure_against_simulation(figure):
    *panels, key = figure.axes
    assert legend(key) == ["mean of 40 runs", "95% of runs", "pair equations"]
    assert len({ax.get_title("left") for ax in panels}) == 7
    for ax in panels:
        means = [curve(ax, name) for name in legend(ax)]
        assert labels(ax) == ("time (days)", "people") and sum(y for _, y in means) == approx(10_000)
        closed = [points(line) for line in ax.lines if line.get_linestyle() == "--" and len(line.get_xdata())]
        for (times, mean), pairs in zip(means, closed, strict=True):
            assert mean == approx(np.interp(times, *pairs), abs=300), ax.get_title("left")
        assert curve(ax, "I")[1][0] == 100 and curve(ax, "I")[1].max() > 200


def test_cohort_panels(figure):
    rows = np.reshape(figure.axes, (4, 3))
    assert [ax.get_ylabel() for ax in rows[0]] == ["prevalence", "share still infectious", "mean period (days)"]
    for (left, middle, right), power in zip(rows, (0, 0.5, 1, 2), strict=True):

        def change(_, y, power=power):
            rate = 0.25 * y[1] ** power
            return [0.01 - (0.01 + 0.5 * y[1]) * y[0], (0.5 * y[0] - rate) * y[1], rate]

        exact = integrate.solve_ivp(change, (0, 900), [0.999, 0.001, 0], rtol=1e-10, atol=1e-13, dense_output=True).sol
        times, prevalence = points(left.lines[0])
        assert prevalence == approx(exact(times)[1], rel=1e-5)
        ages, survival = curve(middle, "infected on day 20")
        assert survival == approx(np.exp(exact(20)[2] - exact(20 + ages)[2]), rel=1e-4, abs=1e-8)
        entries, means = points(right.lines[0])
        fine = np.linspace(0, 880, 20_001)
        assert means[entries == 20] == approx([integrate.simpson(np.exp(exact(20)[2] - exact(20 + fine)[2]), x=fine)])


def test_endemic_levels(figure):
    whole, near = figure.axes
    rates = {"1": lambda x: 1, "1 / (1 + 2 * x)": lambda x: 1 / (1 + 2 * x), "1 - x": lambda x: 1 - x}
    rates["exp(-2 * x)"] = lambda x: np.exp(-2 * x)
    assert labels(whole) == ("rho", "endemic I") and legend(near) == [f"K(x) = {text}" for text in rates]
    for (text, rate), key in zip(rates.items(), near.get_legend().legend_handles, strict=True):
        own = [line for line in whole.lines if line.get_color() == key.get_color() and len(points(line)[0])]
        assert [line.get_linestyle() for line in own] == (["-", "--"] if text in ("1 - x", "exp(-2 * x)") else ["-"])
        for rho, infected in map(points, own):
            assert rate(infected) * (infected + 0.1 / rho) == approx(0.1) and rho.max() == approx(10)


def test_final_size_on_networks(figure):
    *panels, bar = figure.axes
    assert [ax.get_title("left") for ax in panels] == ["distancing", "quarantine-ends", "isolation"]
    assert bar.get_ylabel() == "share infected after the start"

    def tenth(ax, w, kappa):
        (place,) = (k for k, path in enumerate(ax.collections[0].get_paths()) if path.contains_point((w, kappa)))
        return place

    # With no rewiring or quarantine, each of 10 links on average transmits with chance 1/3.
    size = optimize.brentq(lambda z: 1 - z - math.exp(-10 / 3 * z), 0.1, 1)
    assert tenth(panels[2], 0.001, 0.001) == int(10 * size)
    for ax in panels:
        assert (np.diff([tenth(ax, x, x) for x in (0.001, 0.101, 0.399)]) < 0).all(), ax.get_title("left")
    w, kappa = points(panels[2].lines[0])
    assert w + kappa == approx(0.05 * 9 - 0.1)
    assert tenth(panels[2], 0.25, 0.25) == 0 < tenth(panels[2], 0.12, 0.12)


def test_general_sir_runs(figure):
    def quadratic(x):
        return 1 + 0.001 * x + 0.001 * x**2

    phis = [lambda x: 1 + x, quadratic, lambda x: 100 + math.exp(-x), lambda _: 1, quadratic]
    for ax, beta, phi in zip(figure.axes, (1, 1, 1, 0.01, 0.01), phis, strict=True):

        def change(_, y, beta=beta, phi=phi):
            infection, recovery = beta * y[0] * y[1] / phi(y[1]), y[1] * (1 if beta == 1 else 0.5 + 0.5 / (1 + y[1]))
            return [1000 - infection - y[0], infection - recovery - y[1], recovery - y[2]]

        assert ax.get_title("left").startswith(f"beta = {beta},") and legend(ax) == ["S", "I", "R"]
        exact = integrate.solve_ivp(change, (0, 6), [999, 1, 0], t_eval=curve(ax, "S")[0], rtol=1e-10, atol=1e-12)
        assert np.array([curve(ax, key)[1] for key in "SIR"]) == approx(exact.y, rel=1e-5)


def test_measles_durations(figure):
    densities, plane = figure.axes
    assert labels(densities) == ("days", "density") and labels(plane) == ("skewness²", "kurtosis")
    for family in ("pearson1", "pearson3", "pearson4", "pearson5", "pearson6"):
        days, density = curve(densities, family)
        assert 0.995 < integrate.simpson(density, x=days) < 1 + 1e-6  # the axis ends before the tail
        assert family in figure.get_supxlabel()
    # Type III is a shifted gamma: its mark lies on the gamma's line, and its curve is SciPy's.
    ((skewness2,), (kurtosis,)), (days, density) = curve(plane, "pearson3"), curve(densities, "pearson3")
    assert kurtosis == approx(3 + 1.5 * skewness2, abs=0.005)  # far less than the size of a mark
    found, _ = optimize.curve_fit(stats.pearson3.pdf, days, density, (0.5, 11, 2.4))
    assert found[0] ** 2 == approx(skewness2, abs=0.001) and density == approx(
        stats.pearson3.pdf(days, *found), abs=1e-6
    )


def test_power_law_waves(figure):
    waves = [f"R0 = {r0}" for r0 in (1.335, 2, 3, 5, 10)]
    assert legend(figure) == ["cases a month", *waves, "burnout"]
    for ax, burnouts in zip(figure.axes, (5, 5, 0), strict=True):
        assert curve(ax, "cases a month")[1].max() == approx(831, abs=1)
        for days, infectious in (curve(ax, wave) for wave in waves):
            assert infectious.max() == approx(831, rel=5e-3) and days[infectious.argmax()] == approx(302, abs=0.51)
        assert sum(line.get_marker() == "x" and len(line.get_xdata()) for line in ax.lines) == burnouts


def test_reykjavik_indices(figure):
    assert legend(figure) == ["paper", "mean and sd within 5%", "mean and sd within 0.1%"]
    assert [ax.get_title() for ax in figure.axes] == ["size", "time", "both"]
    for ax in figure.axes:
        assert [x.get_text() for x in ax.get_xticklabels()] == ["mean", "sd", "skewness", "kurtosis"]
        paper, wide, narrow = (np.array([bar.get_height() for bar in bars]) for bars in ax.containers)
        assert wide[0] > 0.9 and paper.argmax() == narrow.argmax() == 2  # the mean, unless it is known; then skewness
        assert min(*wide, *narrow) > -0.01 and max(wide.sum(), narrow.sum()) < 1.02


def test_reykjavik_rates(figure):
    left, rates, waves = figure.axes
    assert legend(figure) == [*(f"type {x}" for x in ("I", "III", "IV", "V", "VI")), "cases a month"]
    assert [ax.get_ylabel() for ax in figure.axes] == ["mean time left (days)", "recovery rate (a day)", "infectious"]
    assert len(left.lines) == len(rates.lines) == 5
    for residual, rate, wave in zip(left.lines, rates.lines, waves.lines, strict=False):
        assert points(residual)[1] == approx(8, rel=0.03) and points(rate)[1] == approx(1 / 8, rel=0.04)

        def change(t, y, rate=rate):
            infection, birth = 0.2374 * y[0] * y[1] / 24134, 0.027 / 365.25
            return [birth * (24134 - y[0]) - infection, infection - (np.interp(t, *points(rate)) + birth) * y[1]]

        # The wave is the one that the drawn rate gives, from one case on day 152.
        days, infectious = points(wave)
        start = [24134 * (1 - 0.24 * math.exp(-152 * 0.027 / 365.25)) - 1, 1]
        exact = integrate.solve_ivp(change, (152, 450), start, t_eval=days[days > 152], rtol=1e-9, max_step=1)
        assert infectious[days > 152] == approx(exact.y[1], rel=0.01)  # the plot joins the rates by straight lines
