"""The matrices, the Jacobian, the direction at R0 = 1, and `--new`."""

import pickle

import numpy as np
import pytest
from longrun_models import CHITNIS, adaptive, by_age, evaluated, model, raw, sirs, two_strains, with_births

import sojourn

near = pytest.approx
INFECTION = "S -> I per capita beta * I / N"
BEDS = "I -> R per capita 0.2 * b / (b + I)"


def codes(result):
    return [x.code for x in result.warnings]


def numbers(rows, values):
    return np.array([[evaluated(x, **values) for x in row] for row in rows])


def test_the_matrices_of_seir():
    subject = with_births(
        "S -> E per capita beta * I / N", "E -> I per capita k", "I -> R per capita gamma",
        compartments="S, E, I, R", infected="E, I", parameters="k = 0.3",
    )  # fmt: skip
    found = sojourn.r0(subject).matrices
    other = {"beta": 2, "k": 3, "gamma": 5, "d": 7, "N": 11}
    assert numbers(found["F"], other).tolist() == [[0, 2], [0, 0]]
    assert numbers(found["V"], other).tolist() == [[10, 0], [-3, 12]]
    assert numbers(found["K"], other) == near(np.array([[2 * 3 / 120, 2 / 12], [0, 0]]))
    assert all(numbers(found[key], subject.parameters) == near(np.array(found["values"][key])) for key in "FVK")


def test_hosts_and_vectors():
    subject = sojourn.parse(CHITNIS)
    result, other = sojourn.r0(subject), subject.set(sigma_v=0.5, mu_2h=3e-7, psi_v=0.2)
    assert abs(np.linalg.eigvals(numbers(result.matrices["K"], other.parameters))).max() == near(sojourn.r0(other).r0)
    assert "R0 = sqrt(K_1_4 * K_4_1) = 1.12666" in repr(result) and "K_1_4 = b * beta_hv * nu_v * S_h /" in repr(result)


def test_hosts_and_vectors_turn_backward_with_deaths_by_disease():
    """As in the paper of 2006, where the branch is forward for a small `delta_h` and backward for a large one."""
    subject = sojourn.parse(CHITNIS)
    condition = sojourn.r0(subject, threshold="beta_hv").backward_if
    for deaths, way in ((1.8e-5, "forward"), (2e-3, "backward")):
        other = subject.set(delta_h=deaths)
        assert sojourn.r0(other, threshold="beta_hv").direction == way
        assert (evaluated(condition, **other.parameters) > 0) == (way == "backward")


def test_an_r0_that_is_one_entry_of_k_is_written_as_itself():
    rewiring = sojourn.load("rewiring-to-susceptibles").text
    staged = sojourn.parse(rewiring.replace("per capita gamma", "after Erlang(mean=1 / gamma, shape=3)"))
    assert "Erlang" in staged.text and "K_" not in str(sojourn.r0(staged)) and "R0 = " in str(sojourn.r0(staged))


def test_the_condition_on_a_continuum():
    found = sojourn.r0("rewiring").stability
    values = {"gamma": 0.1, "w": 0.05, "mu": 10, "N": 1e4}
    assert np.linalg.eigvals(numbers(found["jacobian"], values | {"beta": 0.05})).real.max() == near(0.3)
    for beta in (0.0166, 0.0167):  # about (gamma + w) / (mu - 1)
        assert all(evaluated(x, beta=beta, **values) > 0 for x in found["stable_if"]) == (beta < 0.15 / 9)


def test_the_coefficients_of_castillo_chavez_and_song():
    """With w = (-(d + mu1) / d, 1, mu1 / d): a = 2 beta w_S / N + 2 (mu1 - mu0) / b."""
    found = sojourn.r0("beds", threshold="beta").bifurcation
    assert (found["a"], found["b"]) == near((-2 * 0.31 * 31 / 1000 + 2 * 0.2 / 5, 1), 1e-9)
    assert sojourn.r0("beds").bifurcation == near(found)
    assert sojourn.r0("beds", threshold="mu1").bifurcation["b"] == near(-1)


def vaccinated():
    return model(
        "S, I, V", "I", "beta = 2; g = 3; phi = 1; theta = 0.05; s = 0.2", "S = 1 - I; I = 0.01",
        "S -> I per capita beta * I", "V -> I per capita s * beta * I", "I -> S per capita g",
        "S -> V per capita phi", "V -> S per capita theta",
    )  # fmt: skip


def reinfected():
    return with_births(
        "S -> E per capita beta * I / N", "E -> I per capita 0.02 + p * beta * I / N", "I -> R per capita gamma",
        compartments="S, E, I, R", infected="E, I", parameters="p = 1",
    )  # fmt: skip


def staying(stay):
    return with_births(INFECTION, f"I -> R after {stay}", BEDS, parameters="b = 5")


# A model, the parameter that varies, and another with a value on each side of where the direction turns.
TURNING = {
    "beds": (lambda: sojourn.load("beds"), "beta", "b", (20.7, 20.9)),
    "by recovery": (lambda: sojourn.load("beds"), "mu1", "b", (20, 26)),
    "vaccine": (vaccinated, "beta", "g", (3, 0.2)),
    "by coverage": (lambda: vaccinated().set(beta=8), "phi", "s", (0.3, 0.01)),
    "reinfection": (reinfected, "beta", "p", (9, 1)),
    "rewiring": (adaptive, "beta", "w", (0.0023, 0.0021)),
    "fixed stay": (lambda: staying("Fixed(10)"), "beta", "b", (10, 40)),
    "gamma stay": (lambda: staying("Gamma(mean=10, shape=2.5)"), "beta", "b", (10, 40)),
    "equations": (
        lambda: raw("r = 1; a = 3", "I' = r * I * (1 - I) - I - I / (1 + a * I)", head="infected: I"),
        "r", "a", (2.1, 1.9),
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", TURNING)
def test_the_direction_is_that_of_the_branch(case):
    make, key, other, values = TURNING[case]
    condition = sojourn.r0(make(), threshold=key).backward_if
    for value, way in zip(values, ("backward", "forward"), strict=True):
        subject = make().set({other: value})
        result = sojourn.r0(subject, threshold=key)
        at = result.threshold.value
        points = sojourn.bifurcations(subject, vary={key: (0.9 * at, 1.1 * at)}, cycles=False).points
        assert [x.direction for x in points if x.kind == "transcritical"] == [result.direction] == [way]
        assert (evaluated(condition, **subject.parameters) > 0) == (way == "backward")


def test_a_stay_without_a_formula_still_has_a_direction():
    result = sojourn.r0(staying("LogNormal(mean=10, sd=4)"), threshold="beta")
    assert (result.direction, result.backward_if) == ("backward", None) and not result.warnings


def test_the_coefficients_give_the_slope_of_the_branch():
    """The treatment has no rate per head at I = 0, and competes with a clock."""
    subject = with_births(INFECTION, "I -> R after Gamma(mean=5, sd=2)", "I -> R total 0.2 * I^2 / (1 + I)")
    found = sojourn.r0(subject, threshold="beta").bifurcation
    step = 1e-5 * found["value"]
    endemic = sojourn.equilibria(subject.set(beta=found["value"] + step), time_limit=0.1).equilibria[1]
    assert endemic.state["I"] == near(-2 * found["b"] / found["a"] * step, 1e-4)


def test_one_strain_invades_another():
    result = sojourn.r0(two_strains().set(b1=0.5), infected="I1", threshold="b1")
    assert result.direction is None and "a is 0" in result.bifurcation["reason"]  # they coexist along a line


@pytest.mark.parametrize(
    ("subject", "options", "reason"),
    [
        ("sir", {"threshold": "beta"}, "continuum"),
        ("rewiring", {}, "continuum"),
        ("beds", {"at": 3}, "held at one time"),
        ("beds", {"threshold": "b"}, "no threshold"),
        (sojourn.load("beds").set(b="2 / 0.31^2"), {}, "a is 0"),
        (with_births(INFECTION, "I -> R per capita gamma + sqrt(I)"), {}, "second derivative"),
        (by_age(70), {}, "not written out"),
    ],
)
def test_why_there_is_no_direction(subject, options, reason):
    result = sojourn.r0(subject, **options)
    assert result.direction is None and reason in result.bifurcation["reason"]


def test_a_conserved_total_is_no_continuum():
    result = sojourn.r0(sirs())
    assert (result.direction, result.backward_if) == ("forward", "-1")
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def seir(new="beta * S * I", more=""):
    return raw(
        "A = 10; beta = 0.0005; mu = 0.01; k = 0.2; gamma = 0.1; p = 0.3",
        f"S' = A - {new} - mu * S", f"E' = {new} - (k + mu) * E", "I' = k * E - (gamma + mu) * I" + more,
        head="infected: E, I\ndefine:\n force = beta * I\ninitial:\n S = 1000",
    )  # fmt: skip


SEIR = 0.0005 * 1000 * 0.2 / (0.21 * 0.11)


@pytest.mark.parametrize("new", ["beta*S*I", "I * (S * beta)", "force * S", "E: beta*S*I", "E': 2 * beta*S*I / 2"])
def test_a_term_is_found_however_it_is_written(new):
    result = sojourn.r0(seir(), new=new)
    assert result.r0 == near(SEIR) and not result.warnings
    assert result.growth_rate == near(sojourn.r0(seir()).growth_rate)
    assert result.generation_time.mean == near(1 / 0.21 + 1 / 0.11) and "E -> I" in result.transitions


def test_several_terms(cli):
    subject = seir(more=" + p * beta * S * I")
    assert sojourn.r0(subject, new=["beta*S*I", "p*beta*S*I"]).r0 == near(SEIR + 0.3 * 0.5 / 0.11)
    small = sojourn.r0(subject.set(p=0.1), new="beta*S*I")
    assert codes(small) == ["W630"] and small.r0 == near(SEIR * 0.11 / 0.06)
    with open("m.epi", "w", encoding="utf-8") as file:
        file.write(subject.text)
    assert cli("r0 m.epi --new 'beta*S*I' --new 'p*beta*S*I' --json").json["r0"] == near(SEIR + 0.15 / 0.11)
    assert "--new" in cli("r0 m.epi --json").json["warnings"][0]["message"]


def test_a_term_inside_brackets():
    subject = raw("beta = 3; g = 2", "S' = 1 - S - beta * S * I", "I' = I * (beta * S - g)", head="infected: I")
    assert sojourn.r0(subject, new="beta*S*I").formula == "beta / g"


def test_a_seasonal_term():
    """With one infected compartment and a constant disease-free state, the periodic R0 is that of the mean."""
    subject = raw("b = 3", "I' = b * (1 + 0.5 * cos(2 * pi * t)) * (1 - I) * I - 2 * I", head="infected: I")
    result = sojourn.r0(subject, new="b * (1 + 0.5 * cos(2 * pi * t)) * (1 - I) * I")
    assert result.r0 == near(1.5) and result.matrices is None and "periodic" in result.bifurcation["reason"]
    assert "1.5" in result.latex


def test_what_counts_as_new_is_the_users_choice():
    """Shedding is a generation only if it is marked."""
    subject = raw("b = 4; x = 3", "I' = b * (1 - I) * W - I", "W' = x * I - 2 * W", head="infected: I, W")
    assert sojourn.r0(subject, new="b*(1-I)*W").r0 == near(6)
    assert sojourn.r0(subject, new=["b*(1-I)*W", "x*I"]).r0 == near(6**0.5)


@pytest.mark.parametrize("new", ["b[a] * (1 - I[a]) * sum(c in age, I[c])", "I[a]: b[a] * (1 - I[a]) * (I[x] + I[y])"])
def test_a_term_for_each_stratum(new):
    subject = raw(
        "b[age] = [2, 3]", "I[a]' = b[a] * (1 - I[a]) * sum(c in age, I[c]) - 2 * I[a]",
        head="strata:\n age = x, y\ncompartments: I[age]\ninfected: I",
    )  # fmt: skip
    assert sojourn.r0(subject, new=new).r0 == near(2.5)


@pytest.mark.parametrize(
    ("subject", "new", "code"),
    [
        (seir(), "beta*I", "E620"),
        (seir(), "mu*S", "E620"),
        (seir(), "(k+mu)*E", "E620"),
        (seir(), "S: beta*S*I", "E620"),
        (seir("(1 - p) * beta * S * I"), "beta*S*I", "E620"),
        (seir(more=" + A"), "A", "E620"),
        ("sir", "beta*S*I/N", "E620"),
        (seir(more=" + beta * S * I"), "beta*S*I", "E621"),
        (seir(), ["beta*S*I", "force*S"], "E621"),
        (seir(more=" + p * beta * S * I"), "beta*S*I", "E622"),
        (raw("b = 3", "I' = b * I - I", "J' = b * J - J", head="infected: I, J"), "b*I", "E622"),
    ],
)
def test_a_term_that_cannot_be_marked(subject, new, code):
    with pytest.raises(sojourn.InputError) as caught:
        sojourn.r0(subject, new=new)
    assert caught.value.code == code


def test_latex_on_the_command_line(cli):
    printed = cli("r0 beds --latex --out r0.tex").out
    with open("r0.tex", encoding="utf-8") as file:
        assert file.read() == printed
    assert r"R_{0} &= \frac{\beta}{\mu_{1} + d} = 0.903226" in printed
    assert cli("r0 beds --latex --json").json["latex"] == printed.rstrip()
