"""The duration kernels against SciPy, mpmath and closed forms."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

from sojourn.engine.distributions import Duration
from sojourn.model.distributions import check_distribution, pearson_cut, require_density
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr, Series, num
from sojourn.model.families import FAMILIES

of = Duration.of


def near(expected, rel=1e-12, abs=0.0):
    return pytest.approx(expected, rel=rel, abs=abs)


def node(family, **arguments):
    return Expr("dist", [num(value) for value in arguments.values()], (family, tuple(arguments)))


def pearson_like(peer):
    mean, variance, skewness, excess = map(float, peer.stats("mvsk"))
    return of("Pearson", mean=mean, sd=math.sqrt(variance), skewness=skewness, kurtosis=excess + 3)


PEERS = {
    "exponential": (lambda: of("Exponential", rate=0.25), stats.expon(scale=4)),
    "erlang": (lambda: of("Erlang", mean=6, shape=3), stats.gamma(3, scale=2)),
    "gamma": (lambda: of("Gamma", mean=8, sd=2.26), stats.gamma((8 / 2.26) ** 2, scale=2.26**2 / 8)),
    "gamma, infinite at 0": (lambda: of("Gamma", shape=0.3, rate=0.5), stats.gamma(0.3, scale=2)),
    "gamma, very skew": (lambda: of("Gamma", shape=0.02, scale=50), stats.gamma(0.02, scale=50)),
    "gamma, narrow": (lambda: of("Gamma", mean=8, shape=400), stats.gamma(400, scale=0.02)),
    "lognormal": (lambda: of("LogNormal", median=5, sdlog=0.6), stats.lognorm(0.6, scale=5)),
    "weibull": (lambda: of("Weibull", shape=2.5, scale=4), stats.weibull_min(2.5, scale=4)),
    "weibull, infinite at 0": (lambda: of("Weibull", shape=0.6, scale=4), stats.weibull_min(0.6, scale=4)),
    "uniform": (lambda: of("Uniform", low=2, high=14), stats.uniform(2, 12)),
    "power law": (lambda: of("PowerLaw", mean=8, sd=8 / math.sqrt(1.5)), stats.genpareto(-0.25, scale=10)),
    "power law, top": (lambda: of("PowerLaw", mean=8, sd=8), stats.expon(scale=8)),
    "power law, bottom": (lambda: of("PowerLaw", mean=8, sd=8 / math.sqrt(3)), stats.uniform(0, 16)),
    "kumaraswamy": (lambda: of("Kumaraswamy", a=1, b=3, high=9), stats.beta(1, 3, scale=9)),
    **{
        f"pearson {kind}": (lambda peer=peer: pearson_like(peer), peer)
        for kind, peer in {
            "I": stats.beta(3, 7, loc=1, scale=20),
            "I, U-shaped": stats.beta(0.7, 0.8, loc=1, scale=20),
            "II": stats.beta(4, 4, loc=1, scale=20),
            "III": stats.gamma(5, loc=2),
            "V": stats.invgamma(9, loc=1, scale=40),
            "VI": stats.betaprime(6, 11, loc=1, scale=10),
            "VII": stats.t(30, loc=100),
            "normal": stats.norm(100, 2),
        }.items()
    },
}


@pytest.mark.parametrize("name", PEERS)
def test_against_scipy(name):
    make, peer = PEERS[name]
    ours = make()
    ages = peer.isf([0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 2e-3])
    shares = peer.sf(ages)  # older SciPy inverts some of these only roughly
    rel = 1e-10 if "U-shaped" in name else 2e-12  # an end of infinite density moves with the moments' rounding
    assert (ours.mean, ours.sd) == near((peer.mean(), peer.std()))
    assert ours.survival(ages) == near(peer.sf(ages), rel)
    assert ours.density(ages) == near(peer.pdf(ages), rel)
    assert ours.hazard(ages) == near(peer.pdf(ages) / peer.sf(ages), rel)
    assert ours.age_at(shares) == near(ages, rel)
    assert ours.state_rate(shares) == near(peer.pdf(ages) / shares, rel)
    for age in ages[[1, 3, 6]]:
        area = integrate.quad(peer.sf, age, peer.support()[1], epsabs=0, epsrel=1e-11, limit=500)[0]
        assert ours.mean_residual(age) == near(area / peer.sf(age), 1e-9)


@pytest.mark.parametrize("shape", [1e-3, 0.4, 3, 12.5, 900, 1e5])
def test_both_far_tails_of_the_gamma(shape):
    ours = of("Gamma", shape=shape, scale=1)
    with mp.workdps(40):
        for share in (1e-5, 1e-14, 1e-40, 1e-300):
            age = float(ours.age_at(share))
            left, moment = (mp.gammainc(mp.mpf(shape) + k, age) / mp.gamma(shape) for k in (0, 1))
            assert float(left) == near(share, 1e-11)
            assert ours.log_survival(age) == near(float(mp.log(left)), 1e-13)
            assert ours.mean_residual(age) == near(float(moment / left - age), 5e-12)
        if (age := special.gammaincinv(shape, 1e-100)) > 0 and shape < 1e4:
            assert -ours.log_survival(age) == near(float(mp.gammainc(shape, 0, age, regularized=True)), 2e-12)


def test_the_far_tail_of_the_lognormal():
    ours = of("LogNormal", meanlog=1, sdlog=0.5)
    for share in (1 - 1e-15, 1e-3, 1e-12, 1e-300):
        age = float(ours.age_at(share))
        z = 2 * (math.log(age) - 1)
        assert z == near(-special.ndtri(share))
        assert ours.log_survival(age) == near(special.log_ndtr(-z))
        assert ours.mean_residual(age) == near(float(mp.exp(1.125) * mp.ncdf(0.5 - z) / mp.ncdf(-z) - age), 1e-10)


@pytest.mark.parametrize("m, nu", [(3, -2), (2.6, 0.5), (8, -30), (200, -10)])
def test_type_four_against_its_density(m, nu):
    """Heinrich, A guide to the Pearson type IV distribution, 2004: the density, and the moments from m and nu."""
    r = 2 * (m - 1)
    sd = math.sqrt((r * r + nu * nu) / (r * r * (r - 1)))
    skewness = -4 * nu / (r - 2) * math.sqrt((r - 1) / (r * r + nu * nu))
    kurtosis = 3 * (r - 1) * ((r + 6) * (r * r + nu * nu) - 8 * r * r) / ((r - 2) * (r - 3) * (r * r + nu * nu))
    shift = 2 * sd + nu / r
    ours = of("Pearson", mean=2 * sd, sd=sd, skewness=skewness, kurtosis=kurtosis)

    def moment(age, power=0):
        start = mp.mpf(age) - shift
        at_start = (1 + start**2) ** -m * mp.exp(-nu * mp.atan(start))
        scaled = lambda x: (x - start) ** power * (1 + x * x) ** -m * mp.exp(-nu * mp.atan(x)) / at_start  # noqa: E731
        return at_start * mp.quad(scaled, [start + (sd + abs(start) / m) * k for k in (0, 0.5, 1, 2, 4, 8, 30, mp.inf)])

    with mp.workdps(30):
        whole = moment(0)
        assert ours.mean == near(float(moment(0, 1) / whole))
        assert ours.sd**2 + ours.mean**2 == near(float(moment(0, 2) / whole))
        for share in (0.9, 0.3, 1e-6, 1e-40):
            age = float(ours.age_at(share))
            assert float(moment(age) / whole) == near(share, 5e-12)
            assert ours.mean_residual(age) == near(float(moment(age, 1) / moment(age)))


TYPE_V = tuple(float(value) + 3 * k for k, value in enumerate(stats.invgamma(9).stats("sk")))


@pytest.mark.parametrize("skewness, kurtosis", [(0, 3), (1, 4.5), (-1, 4.5), (0, 2), (0, 6), (2, 9), TYPE_V])
def test_the_pearson_family_is_continuous_across_its_borders(skewness, kurtosis):
    shares = np.array([0.999, 0.8, 0.4, 1e-2, 1e-6])
    centre = of("Pearson", mean=8, sd=2, skewness=skewness, kurtosis=kurtosis)
    for size in (1e-15, 1e-13, 1e-10, 1e-7):
        for a, b in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            beside = of("Pearson", mean=8, sd=2, skewness=skewness + a * size, kurtosis=kurtosis + b * size)
            assert beside.age_at(shares) == near(centre.age_at(shares), 1e-12 + 200 * size)


def test_any_feasible_moments_come_back():
    generator = np.random.default_rng(1)
    # The double-exponential rule over the share that is left.
    steps = np.arange(-3.1, 6, 1 / 64)
    shares = special.expit(-np.pi * np.sinh(steps))
    weights = shares * special.expit(np.pi * np.sinh(steps)) * np.pi * np.cosh(steps) / 64
    for _ in range(300):
        skewness = generator.uniform(0, 3)
        kurtosis = skewness**2 + 1 + 10 ** generator.uniform(-0.5, 0.9)
        ours = of("Pearson", mean=1000, sd=1, skewness=skewness, kurtosis=kurtosis)
        z = ours.age_at(shares) - 1000
        assert [weights @ z**k for k in (1, 2, 3)] == near([0, 1, skewness], 1e-4, 1e-4)
        middle = np.array([0.3, 0.1, 1e-3])
        assert ours.survival(ours.age_at(middle) - 1e-11).tolist() >= middle.tolist()


@pytest.mark.parametrize("moments", [(8, 4, 0, 3), (8, 2.26, 0.1, 3.03), (3, 4, 2, 12), (2, 3, -1, 2.5), (1, 2, 3, 12)])
def test_the_quick_estimate_of_the_cut(moments):
    cut = of("Pearson", **dict(zip(FAMILIES["Pearson"].forms[0], moments, strict=True))).cut
    assert pearson_cut(*moments) == near(cut, 0.01, 1e-12)


def test_a_normal_duration_is_conditioned_on_being_positive():
    ours, peer = of("Pearson", mean=2, sd=2, skewness=0, kurtosis=3), stats.truncnorm(-1, np.inf, 2, 2)
    assert (ours.mean, ours.sd, *ours.survival([0, 1, 9])) == near((peer.mean(), peer.std(), *peer.sf([0, 1, 9])))
    (notice,) = check_distribution(node("Pearson", mean=2, sd=2, skewness=0, kurtosis=3), [2, 2, 0, 3])
    assert "16%" in notice.message


@pytest.mark.parametrize("family", ["Gamma", "LogNormal", "Weibull"])
@pytest.mark.parametrize("sd", [1e-4, 0.5, 3, 8, 40])
def test_mean_and_sd_are_as_asked(family, sd):
    ours = of(family, mean=8, sd=sd)
    assert (ours.mean, ours.sd) == near((8, sd))


def test_kumaraswamy():
    ours = of("Kumaraswamy", a=2.5, b=0.7, high=10)
    left = lambda x: (1 - (x / 10) ** 2.5) ** 0.7  # noqa: E731
    for age in (0, 1e-3, 4, 9.99):
        assert ours.survival(age) == near(left(age))
        assert ours.mean_residual(age) == near(float(mp.quad(left, [age, 10]) / left(age)), 1e-11)
    assert ours.state_rate(1e-70) == near(2.5 * 0.7 / 10 * 1e100)


def test_the_state_rate_stays_accurate_where_the_age_rounds_to_the_end():
    assert of("PowerLaw", mean=8, sd=8 / math.sqrt(3)).state_rate([2, 1e-200, 0]) == near([1 / 16, 1e200 / 16, np.inf])
    # Beta(2, 2) on (0, 1) has 3 d² left at the distance d from its end, and the hazard 2 / d.
    assert pearson_like(stats.beta(2, 2)).state_rate(3e-60) == near(2e30)


def test_the_density_at_zero():
    assert [float(of("Gamma", shape=k, scale=2).hazard(0)) for k in (0.5, 1, 2)] == [np.inf, 0.5, 0]
    assert of("Pearson", mean=2, sd=2, skewness=2, kurtosis=9).hazard([0, 1, 50]) == near([0.5] * 3)


def test_atoms():
    ours = Duration(Expr("empirical", (), Series("d.csv", "days", (), (4.0, 2.0, 4.0, 10.0))))
    assert ours.survival([0, 2, 3.9, 4, 10]).tolist() == [1, 0.75, 0.75, 0.25, 0]
    assert ours.age_at([0.9, 0.75, 0.5, 0.1]).tolist() == [2, 2, 4, 10]
    assert (ours.mean, ours.sd, *ours.mean_residual([1, 3, 4])) == near((5, 3, 4, 3, 6))
    assert [part.tolist() for part in ours.atoms] == [[2, 4, 10], [0.25, 0.5, 0.25]]
    assert of("Fixed", value=8).survival([7.9, 8]).tolist() == [1, 0]
    with pytest.raises(InputError, match="after Empirical"):
        require_density(Expr("hazard", (Expr("empirical", (), Series("", "", (), (2.0,))), num(1))))


def test_samples_follow_the_distribution():
    ours = of("Gamma", shape=3, scale=2)
    assert stats.kstest(ours.sample(np.random.default_rng(0), 20_000), stats.gamma(3, scale=2).cdf).pvalue > 0.01


@pytest.mark.parametrize("family", [key for key, x in FAMILIES.items() if x.stay and x.forms])
def test_every_form_of_a_duration_refuses_a_wrong_sign(family):
    for form in FAMILIES[family].forms:
        given = dict(zip(form, {"Uniform": (3, 4), "Pearson": (4, 1, 0.5, 3)}.get(family, (4, 3, 2)), strict=False))
        assert of(family, **given).mean > 0
        for key in {*form} - {"meanlog", "skewness"}:
            with pytest.raises(InputError, match=key):
                of(family, **given | {key: -given[key]})


@pytest.mark.parametrize(
    "family, arguments, allowed",
    [
        ("Gamma", {"mean": 8, "sd": -1}, "above 0"),
        ("Gamma", {"mean": -8, "sd": -1}, "above 0"),
        ("Erlang", {"mean": 8, "shape": 2.5}, "whole"),
        ("Uniform", {"low": 3, "high": 3}, "above low"),
        ("Uniform", {"low": -1, "high": 3}, "negative"),
        ("PowerLaw", {"mean": 8, "sd": 4}, "4.6188"),
        ("PowerLaw", {"mean": 8, "sd": 8.01}, "4.6188"),
        ("LogNormal", {"meanlog": 1, "sdlog": 0}, "above 0"),
        ("Kumaraswamy", {"a": 1, "b": 1, "high": -2}, "above 0"),
        ("Fixed", {"value": math.inf}, "finite"),
        ("Pearson", {"mean": 8, "sd": 2, "skewness": 2, "kurtosis": 5}, "skewness\\^2 \\+ 1, here 5"),
    ],
)
def test_impossible_arguments(family, arguments, allowed):
    with pytest.raises(InputError, match=allowed):
        of(family, **arguments)
