import math

import numpy as np
import pytest
from longrun_models import adaptive, by_age, contacts, evaluated, model, raw, two_strains, with_births
from models import codes, failure, near, sir
from scipy import integrate, optimize, stats
from scipy.special import lambertw

import sojourn

INFECTION, RECOVERY = "S -> I per capita beta * I / N", "I -> R per capita gamma"


def seir(*flows, **options):
    stages = "S -> E per capita beta * I / (S + E + I + R)", "E -> I per capita 0.3", RECOVERY
    return with_births(*stages, *flows, compartments="S, E, I, R", infected="E, I", **options)


def test_number_formula_elasticities_and_threshold():
    result = sojourn.r0("beds", threshold="beta")
    assert (result.r0, result.growth_rate) == near((0.28 / 0.31, -0.03), 1e-12)
    assert result.formula == "beta / (mu1 + d)"
    assert result.elasticities == near({"beta": 1, "mu0": 0, "mu1": -30 / 31, "b": 0, "d": -1 / 31, "N": 0}, 1e-9)
    assert (result.threshold.value, result.threshold.formula) == (near(0.31, 1e-12), "mu1 + d")
    assert result.new_infections == ("S -> I",)


def test_vaccination_settles_before_r0_is_taken():
    result = sojourn.r0(seir("S -> R per capita v", parameters="v = 0.03"), threshold="v")
    bare = 0.5 * 0.3 / (0.31 * 0.21)
    assert (result.at_start, result.r0, result.disease_free["S"]) == near((bare, bare / 4, 250), 1e-10)
    assert result.threshold.value == near(0.01 * (bare - 1), 1e-10)
    assert evaluated(result.formula, beta=2, gamma=1, d=0.1, v=0.3, N=5) == near(2 * 0.3 / (0.4 * 1.1) / 4)


def test_nonlinear_demography_settles():
    logistic = model(
        "S, I", "I", "beta = 0.002; r = 0.05; K = 800", "S = 10; I = 1",
        "-> S total r * S", "S -> per capita r * S / K", "S -> I per capita beta * I", "I -> per capita 0.4",
    )  # fmt: skip
    result = sojourn.r0(logistic)
    assert result.r0 == near(4, 1e-10) and result.elasticities["K"] == near(1, 1e-7)
    assert evaluated(result.formula, beta=1, r=7, K=2) == near(5)


@pytest.mark.parametrize("flow", ["S -> R per capita 0.1", "-> S per capita 0.01 * S", "-> S total 1", "-> I total 1"])
def test_no_disease_free_state_gives_no_r0(flow):
    result = sojourn.r0(sir(more=flow.replace("-> S per capita", "-> S total")))
    assert result.r0 is None and result.at_start == near(2) and "W600" in codes(result)


def test_r0_is_per_generation():
    malaria = model(
        "H, Y, M, Z", "Y, Z", "a = 0.3; m = 5; r = 0.02; g = 0.1", "H = 1 - Y; Y = 0.01; M = 1",
        "H -> Y per capita m * a * Z", "Y -> H per capita r", "M -> Z per capita a * Y", "Z -> M per capita g",
    )  # fmt: skip
    result = sojourn.r0(malaria, threshold="m")
    assert result.r0**2 == near(5 * 0.09 / 0.002) and result.elasticities["m"] == near(0.5)
    assert evaluated(result.threshold.formula, a=2, r=3, g=5) == near(15 / 4)


@pytest.mark.parametrize(
    "rate, value",
    [("x^(-1/2)", 0), ("x", math.inf), ("0", math.inf), ("(1-exp(-4*x))/x", 0.5), ("1/log(1/x)", math.inf)],
)
def test_singular_rates_are_limits(rate, value):
    assert sojourn.r0(sojourn.load("nonlinear-recovery").set({"K(x)": rate})).r0 == near(value, 1e-12)


def test_the_formula_survives_a_fractional_power():
    assert sojourn.r0(with_births(INFECTION, "I -> R per capita gamma * I^0.37")).formula == "beta / d"


def test_a_constant_r0_with_two_singular_rates():
    both = model(
        "S, I", "I", "R0 = 3", "S = 1 - I; I = 0.1", "S -> I per capita R0 * I^0.4", "I -> per capita I^(-0.6)"
    )
    assert sojourn.r0(both).r0 == near(3, 1e-12)


def test_a_rate_from_a_duration():
    rate = "state_rate(PowerLaw(mean=8, sd=6), I / 100)"
    assert sojourn.r0(with_births(INFECTION, f"I -> R per capita {rate}")).r0 == 0
    wave = model(
        "S, I", "I", "R0 = 3", "S = 1 - I; I = 0.1", f"S -> I per capita R0 * {rate} * I", f"I -> per capita {rate}"
    )
    assert sojourn.r0(wave).r0 == near(3)
    assert sojourn.equilibria(with_births(INFECTION, f"I -> R per capita {rate}")).equilibria[0].kind == "disease-free"


def test_strata_and_strains():
    result = sojourn.r0(by_age(5))
    assert result.r0 == near(0.024 / 0.21 * max(abs(np.linalg.eigvals(contacts(5)))), 1e-12)
    assert sojourn.r0(two_strains()).r0 == near(3)
    invasion = sojourn.r0(two_strains(), infected="I2")
    assert (invasion.r0, invasion.formula) == (near(1.5, 1e-9), "b2 / b1")


def test_a_network():
    result = sojourn.r0(adaptive("R", w=0.05, beta=0.05, gamma=0.1, mu=10), threshold="beta")
    assert (result.r0, result.threshold.value) == near((2.5, 0.15 / 9), 1e-10)


@pytest.mark.parametrize(
    "written, duration",
    [
        ("Weibull(shape=0.7, scale=5)", stats.weibull_min(0.7, scale=5)),
        ("LogNormal(meanlog=1.5, sdlog=0.4)", stats.lognorm(0.4, scale=math.exp(1.5))),
        ("Gamma(shape=2.5, scale=2)", stats.gamma(2.5, scale=2)),
        ("Uniform(low=2, high=9)", stats.uniform(2, 7)),
    ],
)
def test_clocks_with_a_competing_exit(written, duration):
    def offspring(rate):
        return 0.5 * integrate.quad(lambda a: duration.sf(a) * math.exp(-rate * a), 0, 4000, points=[2, 9, 99])[0]

    result = sojourn.r0(with_births(INFECTION, f"I -> R after {written}"))
    assert result.r0 == near(offspring(0.01), 1e-8)
    assert result.growth_rate == near(optimize.brentq(lambda r: offspring(0.01 + r) - 1, 0, 1), 1e-7)


def test_two_clocks_and_a_split():
    flows = "S -> I per capita beta * (I + H) / N", "I -> R (0.6) or H (0.4) after Fixed(3)", "H -> R per capita 1"
    race = with_births(
        *flows, "I -> R after Uniform(low=0, high=4)", compartments="S, I, H, R", infected="I, H", dying="S, R"
    )
    assert sojourn.r0(race).r0 == near(0.5 * (3 - 9 / 8 + 0.25 * 0.4), 1e-10)


def test_raw_equations_get_growth_and_threshold():
    equations = raw("b = 0.5; g = 0.2", "S' = 0.01 * (1 - S) - b*S*I", "I' = b*S*I - g*I", head="infected: I")
    result = sojourn.r0(equations, threshold="b")
    assert result.r0 is None and (result.growth_rate, result.threshold.value) == near((0.3, 0.2))


def test_time_must_be_switched_off():
    flows = "S -> I per capita beta * (1 + a * cos(t)) * (1 - c * during(5, 9)) * I / N", RECOVERY
    seasonal = with_births(*flows, parameters="a = 0.1; c = 0")
    assert failure(sojourn.r0, seasonal.set(c=0.5)).code == failure(sojourn.equilibria, seasonal).code == "E600"
    assert sojourn.r0(seasonal.set(a=0)).r0 == near(0.5 / 0.21)
    assert failure(sojourn.bifurcations, seasonal.set(a=0), vary={"c": (0, 1)}).code == "E600"
    assert failure(sojourn.equilibria, sir(more="S -> R at 3 move 5")).code == "E600"


def test_bad_input():
    assert failure(sojourn.r0, model("A", "", "k = 1", "A = 1", "A -> per capita k")).code == "E602"
    assert "beta" in failure(sojourn.r0, "beds", threshold="bta").message
    assert failure(sojourn.r0, "beds", infected="X").code == "E605"
    assert "W602" in codes(sojourn.r0(with_births(INFECTION, RECOVERY, "R -> I per capita 0.1")))
    assert "W603" in codes(sojourn.r0("beds", threshold="b"))


def test_r0_in_a_sweep():
    vaccinated = seir("S -> R per capita v", parameters="v = 0.03")
    table = sojourn.sweep(
        vaccinated, vary={"beta": np.linspace(0.1, 1, 50), "v": np.linspace(0, 1, 50)}, of="r0()"
    ).table
    assert table["r0()"].to_numpy() == near(
        (table.beta * 0.3 / (0.31 * 0.21) * 0.01 / (0.01 + table.v)).to_numpy(), 1e-10
    )


def test_effective_r():
    def table(subject):
        return sojourn.solve(subject, at=[0, 20, 60], add={"Re": "effective_r()"}).table

    beds = table(sojourn.load("beds").set(beta=0.4))
    assert list(beds.Re) == near(list(0.4 * beds.S / 1000 / (0.11 + 1 / (5 + beds.I))))
    staged = table(seir())
    assert list(staged.Re) == near(list(0.5 * staged.S / 1000 * 0.3 / (0.31 * 0.21)))
    ages = table(by_age(5))
    shares = ages[[f"S[g{k}]" for k in range(5)]].to_numpy() / 1000
    assert list(ages.Re) == near([max(abs(np.linalg.eigvals(0.024 / 0.21 * x[:, None] * contacts(5)))) for x in shares])
    clocked = with_births(INFECTION, "I -> R after Weibull(mean=5, sd=2)")
    assert list(table(clocked).Re) == near(list(sojourn.r0(clocked).r0 * table(clocked).S / 1000))


@pytest.mark.parametrize(
    "force, verdicts",
    [
        ("beta * I / N", (True, True, True)),
        ("beta * (I^(-1) + 1) * I", (False, True, True)),
        ("beta * I^2", (True, True, False)),
        ("beta * I / (1 + I^2)", (True, False, False)),
        ("beta * I^(-0.5) * I", (True, True, True)),
    ],
)
def test_check_judges_the_force(force, verdicts):
    (found,) = sojourn.check(with_births(f"S -> I per capita {force}", RECOVERY)).forces
    assert (found.well_posed, found.rising, found.concave) == verdicts


def test_cohorts_at_equilibrium_and_at_invasion():
    (cohort,) = sojourn.cohort("beds", "I", enter="endemic").cohorts
    assert cohort.mean == near(1 / (0.11 + 1 / (5 + cohort.state["I"])))
    assert failure(sojourn.cohort, "sir", "I", enter="endemic").code == "E609"
    # With K = 1 / (1 + 2 I) and I = exp(t) / 1000, the integral of the hazard is log(1 + 500).
    (cohort,) = sojourn.cohort("nonlinear-recovery", "I", enter="invasion").cohorts
    assert (cohort.mean, cohort.never) == (math.inf, near(1 / 501))
    full = sojourn.solve("nonlinear-recovery", at=[cohort.linear_until]).table.I[0]
    assert abs(math.exp(cohort.linear_until) / 1000 / full - 1) == near(0.05, 1e-5)
    (cohort,) = sojourn.cohort(with_births(INFECTION, "I -> R after Fixed(4)"), "I", enter="endemic").cohorts
    assert cohort.mean == near(-math.expm1(-0.04) / 0.01)


@pytest.mark.parametrize(
    "start, force, warned",
    [("900", "I / 1000", True), ("1000 - I", "I / 1000", False), ("900", "I / (S + I)", False)],
)
def test_losing_the_first_infected_from_the_population_is_reported(start, force, warned):
    flows = f"S -> I per capita b * {force}", "I -> S per capita 0.1"
    result = sojourn.r0(model("S, I", "I", "b = 0.105", f"S = {start}; I = 100", *flows))
    assert result.r0 == pytest.approx(0.945 if warned else 1.05)
    assert [(x.code, "R0 is 1.05." in x.message) for x in result.warnings] == [("W604", True)] * warned


def test_no_threshold_is_ruled_out_where_there_is_no_r0():
    flows = "S -> I per I contact b", "I -> Q per capita 0.1", "I -> Q per Q contact 0.05"
    traced = model("S, I, Q", "I", "b = 0.06", "S = 999; I = 1", *flows, more="network:\ndegree ~ Poisson(6)")
    result = sojourn.r0(traced, threshold="b")
    assert result.r0 is None and "may exist" in result.warnings[-1].message


def test_invading_an_acute_infection_whose_waves_die_away_slowly():
    flows = ["S -> A per capita 0.6 * A", "S -> B per capita 0.7 * B", "A, B -> R per capita 0.2", "-> S total mu"]
    strains = model(
        "S, A, B, R", "A, B", "mu = 1 / 25550", "S = 1 - A; A = 1e-6", *flows, "S, A, B, R -> per capita mu"
    )
    assert sojourn.r0(strains, infected="B").r0 == pytest.approx(0.7 / 0.6)


@pytest.mark.parametrize("start", [0, 0.1, 0.8])
def test_a_threshold_just_short_of_full_coverage(start):
    flows = "S -> I per capita 17 * I", "I -> per capita 1", "-> S total 1 - p", "S -> per capita 1"
    result = sojourn.r0(model("S, I", "I", f"p = {start}", "S = 1", *flows), threshold="p")
    assert result.threshold.value == pytest.approx(1 - 1 / 17)


def test_a_missing_elasticity_is_reported():
    flows = "S -> A per capita a * A", "S -> B per capita b * B", "A, B -> per capita 1"
    result = sojourn.r0(model("S, A, B", "A, B", "a = 2; b = 2", "S = 1", *flows))
    assert (result.elasticities, [x.code for x in result.warnings]) == ({"a": None, "b": None}, ["W605"])


STRAINS = "S -> A per capita 0.5 * A", "S -> B per capita 0.45 * B", "A, B -> R per capita 0.2"


@pytest.mark.parametrize("seed", [1e-9, 1e-4])
def test_invading_in_a_closed_population(seed):
    waning, spent = (
        model("S, A, B, R", "A, B", "", f"S = 1 - A; A = {seed}", *STRAINS, more=more)
        for more in ("R -> S per capita 0.01", "")
    )
    assert sojourn.r0(waning, infected="B").r0 == pytest.approx(0.9)
    left = -lambertw(-2.5 * (1 - seed) * np.exp(-2.5)).real / 2.5
    assert sojourn.r0(spent, infected="B").r0 == pytest.approx(0.45 / 0.2 * left)


@pytest.mark.parametrize(
    "stay, expected", [("Fixed(100)", None), ("Erlang(mean=100, shape=3)", 0.9), ("Fixed(9)", 0.9)]
)
def test_a_resident_that_a_delay_keeps_cycling_has_no_invasion_number(stay, expected):
    strains = model("S, A, B, R", "A, B", "", "S = 1 - A; A = 1e-4", *STRAINS, f"R -> S after {stay}")
    assert sojourn.r0(strains, infected="B").r0 == (expected and pytest.approx(expected))
    late = sojourn.solve(strains, at=np.linspace(9000, 9200, 50)).table.A
    assert (late.max() > 1.01 * late.min()) == (expected is None)


def test_a_capacity_says_why_r0_is_0():
    result = sojourn.r0(with_births(INFECTION, RECOVERY, "I -> R total up to 2"))
    assert (result.r0, codes(result)) == (0, ["W602"])
