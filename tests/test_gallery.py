"""Each script of the gallery draws the right curves under the right labels."""

import math
import re
import runpy
import string
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx
from scipy import integrate, optimize, stats

FOLDER = Path(__file__).parents[1] / "gallery"


@pytest.fixture
def figure(request, tmp_path, monkeypatch):
    """Of the script that the test is named for."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(FOLDER)
    drawn = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")["figure"]
    vectors, printed = Path(f"out/{name}.svg").read_text("utf-8"), Path(f"out/{name}.pdf").read_bytes()
    assert vectors.count("<path") > 20 and "<image" not in vectors and b"/FontFile2" in printed
    letters = re.findall(r"<!-- \(([a-z])\) -->", vectors)
    assert sorted(letters) == [*string.ascii_lowercase[: len(letters)]] and (len(letters) > 1) == (len(drawn.axes) > 1)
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
    assert {f"test_{script.stem}" for script in FOLDER.glob("*.py")} - {"test_journal"} <= {*globals()}


def test_adaptive_sis(figure):
    (ax,) = figure.axes
    assert labels(ax) == ("$p$", "$I$ at equilibrium")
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
    ax, portrait = figure.axes
    assert labels(ax) == ("$R_0$", "$I$") and labels(portrait) == ("$S$", "$I$")
    for label in ("endemic, stable", "endemic, unstable", "fold", "Hopf"):
        r0, infected = curve(ax, label)
        assert 0.31 * r0 == approx(beds_beta(infected, 5)) and label in legend(ax)
    assert curve(ax, "fold")[0] == approx([beds_fold(5) / 0.31]) and curve(ax, "transcritical")[0] == approx([1])
    assert curve(ax, "endemic, stable")[0].min() < 1
    (resting,), around = curve(portrait, "stable")[1], curve(portrait, "unstable cycle")[1]
    assert resting == 0 and beds_beta(around.max(), 5) > 0.28 > beds_beta(around.min(), 5)
    dashes = {line.get_label(): line.get_linestyle() for line in ax.lines}
    assert (dashes["endemic, stable"], dashes["endemic, unstable"]) == ("-", "--")


def test_beds_plane(figure):
    (ax,) = figure.axes
    assert labels(ax) == (r"$\beta$", "$b$")
    beta, beds = curve(ax, "fold")
    assert beta == approx([*map(beds_fold, beds)]) and beds.min() == approx(0.1)
    assert curve(ax, "transcritical")[0] == approx(0.31)
    # The endemic branch leaves I = 0 upright where 0.2 / b = 0.31^2 / 10.
    assert np.ravel(curve(ax, "degenerate transcritical")) == approx([0.31, 2 / 0.31**2])
    assert {"Hopf, subcritical", "Hopf, supercritical", "Bogdanov-Takens", "Bautin"} <= {*legend(ax)}
    regions = dict(text.split(": ") for text in legend(ax) if ": " in text)
    assert len(regions) == len(ax.texts) == 5
    for numeral in ax.texts:
        beta, beds = (ax.transAxes + ax.transData.inverted()).transform(numeral.xy)
        words = regions[numeral.get_text()]
        endemic = 1 if beta > 0.31 else 2 * (beta > beds_fold(beds))
        assert ("disease-free stable" in words, sum(map(int, re.findall(r"\d", words)))) == (beta < 0.31, endemic)


def test_closure_against_simulation(figure):
    *panels, key = figure.axes
    colours = {name: x.get_color() for name, x in zip(legend(key), key.get_legend().legend_handles[:6], strict=False)}
    assert len({*colours.values()}) == 6 and legend(key)[6:] == ["mean of 40 runs", "95% of runs", "pair equations"]
    assert len({ax.get_title("left") for ax in panels}) == 7
    for ax in panels:
        own = [line for line in ax.lines if line.get_label() in colours]
        assert all(line.get_color() == colours[line.get_label()] for line in own)
        means = [*map(points, own)]
        assert labels(ax) == ("time (days)", "people") and sum(y for _, y in means) == approx(10_000)
        closed = [points(line) for line in ax.lines if line.get_linestyle() == "--" and len(line.get_xdata())]
        for (times, mean), pairs in zip(means, closed, strict=True):
            assert mean == approx(np.interp(times, *pairs), abs=300), ax.get_title("left")
        assert curve(ax, "$I$")[1][0] == 100 and curve(ax, "$I$")[1].max() > 200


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
    rates = {"1": lambda x: 1, "1 / (1 + 2I)": lambda x: 1 / (1 + 2 * x), "1 - I": lambda x: 1 - x}
    rates["e^{-2I}"] = lambda x: np.exp(-2 * x)
    assert labels(whole) == (r"$\rho$", "endemic $I$") and legend(near) == [f"$K = {text}$" for text in rates]
    for (text, rate), key in zip(rates.items(), near.get_legend().legend_handles, strict=True):
        own = [line for line in whole.lines if line.get_color() == key.get_color() and len(points(line)[0])]
        assert [line.get_linestyle() for line in own] == (["-", "--"] if text == "1 - I" else ["-"])
        for rho, infected in map(points, own):
            assert rate(infected) * (infected + 0.1 / rho) == approx(0.1) and rho.max() == approx(10)
            assert (infected + rate(infected) / rho).max() <= 1 + 1e-9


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

        assert ax.get_title("left").startswith(rf"$\beta = {beta}$,") and legend(ax) == ["$S$", "$I$", "$R$"]
        exact = integrate.solve_ivp(change, (0, 6), [999, 1, 0], t_eval=curve(ax, "$S$")[0], rtol=1e-10, atol=1e-12)
        assert np.array([curve(ax, f"${key}$")[1] for key in "SIR"]) == approx(exact.y, rel=1e-5)


def test_measles_durations(figure):
    densities, plane, disc = figure.axes
    assert labels(densities) == ("days", "density") and labels(plane) == ("skewness²", "kurtosis")
    for family in ("pearson1", "pearson3", "pearson4", "pearson5", "pearson6"):
        days, density = curve(densities, family)
        assert 0.995 < integrate.simpson(density, x=days) < 1 + 1e-6  # the axis ends before the tail
        named = (x for ax in figure.axes for x in ax.lines if family in x.get_label())
        assert [x.get_color() for x in named] == [densities.lines[legend(densities).index(family) - 1].get_color()] * 3
    (sampled,) = next(x for x in disc.collections if x.get_label() == "sampling disc").get_paths()
    for x, y in np.random.default_rng(0).uniform(0, 14, (100, 2)):
        assert sampled.contains_point((x, y)) == (y > x + 1 and math.hypot(x - 0.39**2, y - 2.92) < 9.49)
    # Type III is a shifted gamma: its mark lies on the gamma's line, and its curve is SciPy's.
    ((skewness2,), (kurtosis,)), (days, density) = curve(plane, "pearson3"), curve(densities, "pearson3")
    assert kurtosis == approx(3 + 1.5 * skewness2, abs=0.005)  # far less than the size of a mark
    found, _ = optimize.curve_fit(stats.pearson3.pdf, days, density, (0.5, 11, 2.4))
    assert found[0] ** 2 == approx(skewness2, abs=0.001) and density == approx(
        stats.pearson3.pdf(days, *found), abs=1e-6
    )


def test_power_law_waves(figure):
    waves = [f"$R_0$ = {r0}" for r0 in (1.335, 2, 3, 5, 10)]
    assert legend(figure) == [*waves, "burnout", "cases a month (right)"]
    assert (figure.axes[0].get_ylabel(), figure.axes[-1].get_ylabel()) == ("infectious", "cases a month")
    for ax, cases, burnouts in zip(figure.axes[:3], figure.axes[3:], (5, 5, 0), strict=True):
        assert curve(cases, "cases a month (right)")[1].max() == approx(831, abs=1)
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
    left, rates, waves, cases = figure.axes
    assert legend(figure) == [*(f"type {x}" for x in ("I", "III", "IV", "V", "VI")), "cases a month (right)"]
    assert cases.get_ylabel() == "cases a month" and len(cases.lines) == 1
    assert [x.get_ylabel() for x in figure.axes[:3]] == ["mean time left (days)", "recovery rate (a day)", "infectious"]
    assert len(left.lines) == len(rates.lines) == len(waves.lines) == 5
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


def test_shan_zhu_cycles(figure):
    diagram, portrait = figure.axes
    assert labels(diagram) == ("$b$", "$I$") and {"fold of cycles", "Hopf"} <= {*legend(diagram)}
    (s, inner), (_, outer) = curve(portrait, "unstable cycle"), curve(portrait, "stable cycle")
    assert outer.min() < inner.min() < inner.max() < outer.max() and 194 < s.min() < s.max() < 197

    def change(_, y):
        infection, recovery = 11.5 * y[0] * y[1] / sum(y), y[1] * (10 + 0.45 * 0.022 / (0.022 + y[1]))
        return [20 - infection - 0.1 * y[0], infection - recovery - 1.1 * y[1], recovery - 0.1 * y[2]]

    late = np.linspace(5000, 5100, 5000)
    run = integrate.solve_ivp(change, (0, 5100), [194.5, 0.075, 4.75], "LSODA", late, rtol=1e-10, atol=1e-12).y[1]
    assert (outer.min(), outer.max()) == approx((run.min(), run.max()), rel=1e-4)


def test_measles_doubling(figure):
    diagram, *courses = figure.axes
    assert diagram.get_xlabel() == r"$\delta$" and diagram.get_yscale() == "log"
    assert {"period 1 year", "period 2 years", "period 4 years", "period doubling"} <= {*legend(diagram)}
    for ax, delta, period in zip(courses, (0.03, 0.15, 0.255), (1, 2, 4), strict=True):

        def change(t, y, delta=delta):
            infection = 1800 * (1 + delta * math.cos(2 * math.pi * t)) * y[0] * y[2]
            return [0.02 * (1 - y[0]) - infection, infection - 35.862 * y[1], 35.842 * y[1] - 100.02 * y[2]]

        assert ax.get_title() == rf"$\delta$ = {delta}: period {period}"
        late, drawn = np.linspace(296, 300, 4000), points(ax.lines[0])[1]
        run = integrate.solve_ivp(change, (0, 300), [0.0556, 527e-6, 189e-6], "LSODA", late, rtol=1e-8, atol=1e-14).y[2]
        assert (drawn.min(), drawn.max()) == approx((run.min(), run.max()), rel=2e-3)
