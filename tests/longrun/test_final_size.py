"""Final sizes, against closed forms, percolation, SciPy's solver and the limit of runs."""

import math

import numpy as np
import pytest
from longrun_models import evaluated, model
from pytest import approx
from scipy import integrate, optimize, special, stats

import sojourn
from sojourn.analysis.outbreaks import limit_of
from sojourn.longrun.final_size.outbreak import Outbreak


def classic(r0):
    return 1 + special.lambertw(-r0 * math.exp(-r0)).real / r0


def codes(result):
    return [notice.code for notice in result.warnings]


def sir(force="b * I", recovery="per capita g", *flows, compartments="", infected="I", parameters="", more=""):
    return model(
        f"S, I, R{compartments}", infected, f"b = 0.5; g = 0.25; {parameters}", "S = 1 - I; I = 1e-3",
        f"S -> I per capita {force}", f"I -> R {recovery}", *flows, more=more,
    )  # fmt: skip


def network(degree="Poisson(mu)", rules="", recovery="per capita gamma", w=0.05):
    return model(
        "S, I, R", "I", f"beta = 0.05; gamma = 0.1; mu = 10; w = {w}", "S = 10000 - I; I = 10",
        "S -> I per I contact beta", f"I -> R {recovery}", more=f"network:\n degree ~ {degree}\n{rules}",
    )  # fmt: skip


def ages(matrix, seed="I[a] = 1", sizes=(1000, 3000, 500)):
    return model(
        "S[age], I[age], R[age]", "I", f"C[age, age] = {matrix}; n[age] = {[*sizes]}", f"S[a] = n[a] - I[a]; {seed}",
        "S[a] -> I[a] per capita 0.05 * sum(b in age, C[a, b] * I[b] / n[b])", "I[a] -> R[a] per capita 0.25",
        more="strata:\n age = young, adult, old",
    )  # fmt: skip


def assert_solves(subject, share=None):
    """The relation, read back by the language, changes sign at the share, which runs give too."""
    result = sojourn.final_size(subject)
    assert result.share == approx(share or result.share, rel=1e-9)
    assert result.share == approx(limit_of(Outbreak(subject._core)).share, rel=1e-7)
    below, at, above = (
        evaluated(result.relation, **{**subject.parameters, "z": result.share * x}) for x in (1 - 1e-6, 1, 1 + 1e-6)
    )
    assert below * above < 0 and abs(at) < 1e-3 * abs(below)
    return result


LOGNORMAL = stats.lognorm(math.sqrt(math.log(1.25)), scale=4 / math.sqrt(1.25))  # mean 4, sd 2


@pytest.mark.parametrize(
    ("subject", "r0"),
    [
        (sir(), 2),
        (sir(recovery="after Fixed(6)"), 3),
        (sir(recovery="after LogNormal(mean=4, sd=2)"), 2),
        (sir("b * I / (S + I + R)"), 2),
        (sir("b * lag(I, 3)"), 2),
        (sir("b * weighted(I, f)", "after Fixed(4)", more="define:\n f(age) = age / 2"), 2),
        (sir("b * (I + W)", "per capita g", "-> W total I", "W -> per capita 2", compartments=", W"), 3),
        (sir("b * I", "per capita g", "-> S total d", "R -> S per capita d", parameters="d = 0"), 2),
        (sir("b * (1 + a * cos(t)) * I", parameters="a = 0"), 2),
        (sir("2 * I * (g + I)", "per capita g + I"), 2),
        (sir("z * I", parameters="z = 0.75"), 3),
        (sir(parameters="z = 3", force="b * I * z / 3"), 2),
        (
            sir("b * I", "after LogNormal(mean=4, sd=2)", "I -> per capita g"),
            0.5 * LOGNORMAL.expect(lambda x: -math.expm1(-x / 4) * 4),
        ),
    ],
)
def test_a_linear_force_gives_the_classic_relation(subject, r0):
    assert not assert_solves(subject, classic(r0)).warnings


@pytest.mark.parametrize(
    "split", [["S -> A (p) or I (1 - p) total F"], ["S -> A total p * F", "S -> I total (1 - p) * F"]]
)
def test_branches_of_infection(split):
    subject = model(
        "S, A, I, R", "A, I", "b = 0.5; p = 0.4; N = 500", "S = N; I = 1", *split, "A, I -> R per capita 0.2",
        more="define:\n F = b * S * (I + A / 2) / N",
    )  # fmt: skip
    relation = assert_solves(subject, classic(2.5 * 0.8)).relation
    assert evaluated(relation, b=0.8, p=0.5, N=7, z=classic(3)) == approx(0, abs=1e-14)


def test_a_stay_without_a_formula_holds_what_it_reads():
    relation = sojourn.final_size(sir("b * I", "after LogNormal(mean=4, sd=2)", "I -> per capita g")).relation
    assert evaluated(relation, b=0.5, z=0.5) != evaluated(relation, b=1, z=0.5)  # which would fail if it read g


@pytest.mark.parametrize(("b", "share"), [(0.2, 0), (0.25, 0), (0.25 + 1e-9, 8e-9), (50, 1)])
def test_at_the_threshold_and_far_from_it(b, share):
    result = sojourn.final_size(sir().set(b=b))
    assert result.share == approx(share, rel=1e-6, abs=0) and not result.warnings
    assert evaluated(result.relation, b=b, g=0.25, z=result.share) == approx(0, abs=1e-15)


def test_strata_have_a_relation_each():
    matrix, sizes = np.array([[8, 5, 0.5], [2, 9, 1], [0.5, 3, 2]]), np.array([1000, 3000, 500])
    result, shares = sojourn.final_size(ages(matrix.tolist())), np.ones(3)
    for _ in range(200):
        shares = 1 - np.exp(-matrix @ shares / 5)
    assert [*result.by_compartment.values()] == approx(shares, rel=1e-12) and not result.warnings
    assert result.share == approx(shares @ sizes / sizes.sum()) and result.table.susceptible.tolist() == [*sizes]
    head = "strata:\n age = young, adult, old\ncompartments: X\nflows:\n X -> per capita 0\nparameters:\n"
    reader = sojourn.parse(f"{head} C[age, age] = {matrix.tolist()}\n z[age] = {shares.tolist()}")
    assert [*result.relation] == ["S[young]", "S[adult]", "S[old]"] and result.latex.count("&=") == 3
    assert [*sojourn.solve(reader, at=1, of=result.relation.values()).of.values()] == approx([0] * 3, abs=1e-14)


def test_only_the_groups_that_the_seed_reaches():
    matrix = [[10, 0, 0], [2, 1, 0], [0, 0, 15]]
    young, adult, old = sojourn.final_size(ages(matrix, "I[young] = 1")).by_compartment.values()
    assert (young, old) == (approx(classic(2)), 0) and 1 - adult == approx(math.exp(-(2 * young + adult) / 5))
    assert sojourn.final_size(ages(matrix, "I[adult] = 1")).share == 0
    assert sojourn.final_size(ages(matrix, "I[a] = 0")).by_compartment["S[old]"] == approx(classic(3))


@pytest.mark.parametrize(("cells", "has_relation"), [(22, True), (400, False)])
def test_many_strata(cells, has_relation):
    result = sojourn.final_size(
        model(
            "S[cell], I[cell], R[cell]", "I", "b = 0.5", "S[i] = 1; I[1] = 1e-3", "I[i] -> R[i] per capita 0.25",
            f"S[i] -> I[i] per capita b * sum(j in cell, I[j]) / {cells}", more=f"strata:\n cell = 1..{cells}",
        )
    )  # fmt: skip
    assert [*result.by_compartment.values()] == approx([classic(2)] * cells, rel=1e-7)
    assert (len(result.relation or ()), codes(result)) == ((cells, []) if has_relation else (0, ["W640"]))


def test_a_leaky_vaccine():
    subject = model(
        "S, V, I, R", "I", "e = 0.6", "S = 0.6; V = 0.4", "S -> I per capita 0.8 * I",
        "V -> I per capita 0.8 * (1 - e) * I", "I -> R per capita 0.25",
    )  # fmt: skip
    result = sojourn.final_size(subject)
    s, v = result.by_compartment.values()
    assert 1 - s == approx(math.exp(-3.2 * result.share)) and 1 - v == approx((1 - s) ** 0.4) and s > 0.9
    assert [evaluated(x, e=0.6, z_S=s, z_V=v) for x in result.relation.values()] == approx([0, 0], abs=1e-14)


def percolation(degrees, chance):
    """Newman, Phys. Rev. E 66, 2002."""
    n = np.arange(1, 600)
    p = degrees.pmf(n)
    safe = optimize.brentq(lambda x: 1 - chance + chance * (n * p) @ x ** (n - 1) / (n @ p) - x, 0, 0.999, xtol=1e-15)
    return 1 - degrees.pmf(0) - p @ safe**n


@pytest.mark.parametrize(
    ("degree", "degrees"),
    [
        ("Poisson(mu)", stats.poisson(10)),
        ("Fixed(mu)", stats.randint(10, 11)),
        ("NegativeBinomial(mean=mu, size=2)", stats.nbinom(2, 1 / 6)),
    ],
)
def test_a_static_network_is_bond_percolation(degree, degrees):
    assert not assert_solves(network(degree), percolation(degrees, 1 / 3)).warnings
    assert_solves(network(degree, "S drops I per link w"), percolation(degrees, 1 / 4))
    assert_solves(network(degree, recovery="after Erlang(mean=10, shape=3)"), percolation(degrees, 1 - (6 / 7) ** 3))
    fixed = sojourn.final_size(network(degree, recovery="after Fixed(10)"))
    assert fixed.share == approx(percolation(degrees, 1 - math.exp(-0.5)), rel=1e-9)
    assert evaluated(fixed.relation, beta=0.05, mu=10, z=fixed.share) == approx(0, abs=1e-13)


def test_rewiring_to_the_susceptible():
    rule = "S drops I for S per link w"
    share = optimize.brentq(lambda z: 0.1 * math.log(1 - z) + 0.4 * z, 0.1, 0.9999, xtol=1e-15)
    result = assert_solves(network(rules=rule), share)
    assert result.relation == "(beta + gamma - w) * log(1 - z) + (beta * mu - 2 * w) * z" and not result.warnings
    assert_solves(network(rules=rule, recovery="after Erlang(mean=10, shape=2)"))
    jumped = sojourn.final_size(network(rules=rule, w=0.3))
    assert (jumped.share, jumped.relation, jumped.warnings) == (1, None, ()) and "no root" in repr(jumped)
    assert sojourn.final_size(network(rules=rule, w=0.15)).relation is None  # where the logarithm drops out
    assert sojourn.final_size(network(rules=rule, w=0.36)).share == 0  # the threshold is at 0.35
    for degree in ("Fixed(mu)", "NegativeBinomial(mean=mu, size=3)"):
        assert codes(assert_solves(network(degree, rule))) == ["W643"]


def test_rewiring_beside_stages_gives_a_relation_with_no_fractions():
    result = assert_solves(network(rules="S drops I for S per link w", recovery="after Erlang(mean=10, shape=3)"))
    assert "/" not in result.relation


def test_a_check_by_quadrature_gives_way_where_it_is_costly():
    stay = "after Weibull(mean=7.8, sd=2.6)"
    subject = sir("b * weighted(I, f)", stay, more="define:\n f(age) = exp(-age / 6)")
    assert sojourn.final_size(subject).share == approx(classic(sojourn.r0(subject).r0), rel=1e-9)


def test_strata_on_a_network():
    subject = model(
        "S[age], I[age], R[age]", "I", "b[age] = [0.02, 0.08]; g[age] = [0.1, 0.3]", "S[a] = 500; R[old] = 200",
        "S[a] -> I[a] per I[young] contact b[a]", "S[a] -> I[a] per I[old] contact 2 * b[a]",
        "I[a] -> R[a] per capita g[a]",
        more="strata:\n age = young, old\nnetwork:\n degree ~ NegativeBinomial(mean=9, size=4)",
    )  # fmt: skip
    result = sojourn.final_size(subject)
    assert result.by_compartment == approx(limit_of(Outbreak(subject._core)).shares, rel=1e-7)
    assert len(result.relation) == 2 and 0.3 < result.by_compartment["S[young]"] < result.by_compartment["S[old]"]


def test_nonlinear_recovery_has_only_a_limit(cli):
    result = sojourn.final_size(sojourn.load("beds").set(d=0, beta=0.4))

    def slope(s, i):
        return -1 + (0.1 + 0.2 * 5 / (5 + i)) * 1000 / (0.4 * s)

    def ended(s, i):
        return i[0] + 1e-12

    ended.terminal = True
    ((left,),) = integrate.solve_ivp(slope, (1000, 1), [0], "DOP853", events=ended, rtol=1e-12, atol=1e-13).t_events
    assert result.share == approx(1 - left / 1000, rel=1e-8)
    assert (result.relation, codes(result)) == (None, ["W640"])
    assert cli("final-size beds --set d=0 --latex").err.startswith("error E607")
    assert cli("final-size beds --set d=0 --json").json["share"] == 0  # though a large seed would take off


def test_deaths_that_lower_the_total():
    """Then log(S) falls in step with log(N)."""
    share = optimize.brentq(lambda z: math.log(1 - z) - 10 * math.log(1 - 0.2 * z), 0.1, 0.999)
    subject = sir("b * I / (S + I + R)", "per capita 0.2", "I -> per capita 0.05")
    assert sojourn.final_size(subject).share == approx(share, rel=1e-8)


def test_a_second_wave_is_waited_for():
    subject = sir("b * I * (1 - 0.9 * latch(I > 0.03, I < 1e-6))")
    long = sojourn.solve(subject.set(I=1e-12), until=1e5, of="final(R)").of["final(R)"]
    assert sojourn.final_size(subject).share == approx(long, rel=1e-6) and long > 0.5


def test_strains_that_all_but_tie():
    second = "S -> J per capita 1.249 * J", "J -> R per capita 1"
    subject = sir("b * I", "per capita g", *second, compartments=", J", infected="I, J")
    assert codes(sojourn.final_size(subject.set(J=1e-3))) == ["W640", "W641"]


def test_a_population_that_moves_without_infection():
    result = sojourn.final_size("quarantine")
    own = sojourn.solve("quarantine", until=3000, of="final(cumulative(infection)) / 9900").of.popitem()[1]
    assert (result.share, codes(result)) == (0, ["W640", "W642"]) and f"{own:.6g}" in result.warnings[1].message
    waning = sir("b * I", "per capita g", "M -> S after Fixed(1000)", compartments=", M").set(M=1)
    result = sojourn.final_size(waning)
    assert result.share == approx(classic(4)) and result.by_compartment == {"S": None, "M": None}


@pytest.mark.parametrize(
    ("code", "words", "subject"),
    [
        ("E630", "brings new susceptibles", "beds"),
        ("E630", "infected again", sir("b * I", "per capita g", "R -> S after Fixed(100)")),
        ("E630", "infected again", "adaptive-sis"),
        ("E631", "depends on time", "ebola"),
        ("E631", "depends on time", sir("b * I", "per capita g", "S -> R at 30 move 0.1")),
        ("E632", "even with no seed", sir("b * I + 1e-5")),
        ("E632", "nobody is susceptible", sir().set(S=0)),
        ("E632", "`equations:`", sojourn.parse("infected: I\nequations:\n S' = -S * I\n I' = S * I - I")),
        ("E633", "never comes to rest", sir("b * I / (1 + I)", more="equations:\n x' = 1")),
        ("E801", "do not integrate", network(rules="S drops I for S, R per link w", recovery="after Fixed(9)")),
        ("E291", "unknown", sir("f(I)", more="define:\n f(x) = unknown")),
    ],
)
def test_no_final_size(code, words, subject):
    with pytest.raises(sojourn.Error, match=words) as caught:
        sojourn.final_size(subject)
    assert caught.value.code == code
