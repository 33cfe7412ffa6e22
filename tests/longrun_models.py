"""Models for the tests of `r0`, `equilibria` and `bifurcations`."""

import numpy as np

import sojourn
from sojourn.language import parse_expression, parse_model
from sojourn.longrun.tape import value_of
from sojourn.model.dynamics import Dynamics


def model(compartments, infected, parameters, initial, *flows, more=""):
    def lines(text):
        return "\n".join(text.split(";"))

    head = f"compartments: {compartments}\n" + f"infected: {infected}\n" * bool(infected)
    return sojourn.parse(
        f"{head}parameters:\n{lines(parameters)}\ninitial:\n{lines(initial)}\nflows:\n" + "\n".join([*flows, more])
    )


def raw(parameters, *equations, head=""):
    return sojourn.parse(f"{head}\nparameters:\n" + "\n".join([*parameters.split(";"), "equations:", *equations]))


def evaluated(formula, **values):
    """A formula of a result, read back by the language."""
    core = parse_model(
        "compartments: z_\nparameters:\n"
        + "".join(f"{key} = {float(x)!r}\n" for key, x in values.items())
        + "flows:\n z_ -> per capita 0"
    )
    return value_of(Dynamics(core).expand(parse_expression(formula, core, "constant")), values)


def endemic(result):
    return [one for one in result.equilibria if one.kind == "endemic"]


def sirs(recovery="per capita gamma", waning="per capita 0.02", beta=0.5):
    return model(
        "S, I, R", "I", f"beta = {beta}; gamma = 0.25; tau = 30; N = 1000", "S = N - I; I = 1",
        "S -> I per capita beta * I / N", f"I -> R {recovery}", f"R -> S {waning}",
    )  # fmt: skip


def with_births(*flows, compartments="S, I, R", infected="I", parameters="", dying=None):
    return model(
        compartments, infected, f"beta = 0.5; gamma = 0.2; d = 0.01; N = 1000; {parameters}", "S = N - I; I = 1",
        "-> S total d * N", f"{dying or compartments} -> per capita d", *flows,
    )  # fmt: skip


def two_strains(first=0.4, second=0.6):
    return model(
        "S, I1, I2, R", "I1, I2", f"b1 = {first}; b2 = {second}; g = 0.19; d = 0.01",
        "S = 1 - I1 - I2; I1 = 1e-3; I2 = 1e-3",
        "S -> I1 per capita b1 * I1", "S -> I2 per capita b2 * I2", "I1, I2 -> R per capita g",
        "-> S total d", "S, I1, I2, R -> per capita d",
    )  # fmt: skip


def contacts(groups):
    return np.random.default_rng(groups).integers(1, 9, (groups, groups))


def by_age(groups, recovery="gamma"):
    """SIR with births in each group. R0 is q / (gamma + d) times the spectral radius of `contacts`."""
    return model(
        "S[age], I[age], R[age]", "I",
        f"q = {0.12 / groups:.4f}; gamma = 0.2; d = 0.01; C[age, age] = {contacts(groups).tolist()}",
        "S[a] = 1000 - I[a]; I[g0] = 1",
        "S[a] -> I[a] per capita q * sum(b in age, C[a, b] * I[b] / 1000)", f"I[a] -> R[a] per capita {recovery}",
        "-> S[a] total d * 1000", "S[a], I[a], R[a] -> per capita d",
        more="strata:\n age = " + ", ".join(f"g{k}" for k in range(groups)),
    )  # fmt: skip


def adaptive(target="S", w=0.6, beta=0.008, gamma=0.002, mu=20):
    """With the defaults, the SIS model of Gross, D'Lima and Blasius (2006)."""
    return model(
        "S, I" + ", R" * (target == "R"), "I", f"beta = {beta}; gamma = {gamma}; w = {w}; mu = {mu}; N = 1000",
        "S = N - I; I = 1", "S -> I per I contact beta", f"I -> {target} per capita gamma",
        more="network:\n degree ~ Poisson(mu)\n S drops I for S per link w",
    )  # fmt: skip


# The malaria model of Chitnis, Hyman and Cushing (2008), with their values for low transmission.
CHITNIS = """
compartments: S_h, E_h, I_h, R_h, S_v, E_v, I_v
infected: E_h, I_h, R_h, E_v, I_v
parameters:
  Lambda_h = 0.041
  psi_h = 5.5e-5
  psi_v = 0.13
  beta_vh = 0.24
  beta_hv = 0.022
  betat_vh = 0.024
  sigma_v = 0.33 in [0.1, 1]
  sigma_h = 4.3
  nu_h = 0.1
  nu_v = 0.083
  gamma_h = 0.0035
  delta_h = 1.8e-5
  rho_h = 2.7e-3
  mu_1h = 8.8e-6
  mu_2h = 2e-7
  mu_1v = 0.033
  mu_2v = 4e-5
define:
  N_h = S_h + E_h + I_h + R_h
  N_v = S_v + E_v + I_v
  b = sigma_v * sigma_h / (sigma_v * N_v + sigma_h * N_h)
initial:
  S_h = 600
  E_h = 20
  I_h = 3
  S_v = 2400
  E_v = 30
  I_v = 5
flows:
  -> S_h total Lambda_h + psi_h * N_h
  S_h -> E_h per capita b * beta_hv * I_v
  E_h -> I_h per capita nu_h
  I_h -> R_h per capita gamma_h
  R_h -> S_h per capita rho_h
  I_h -> per capita delta_h
  S_h, E_h, I_h, R_h -> per capita mu_1h + mu_2h * N_h
  -> S_v total psi_v * N_v
  S_v -> E_v per capita b * (beta_vh * I_h + betat_vh * R_h)
  E_v -> I_v per capita nu_v
  S_v, E_v, I_v -> per capita mu_1v + mu_2v * N_v
"""
