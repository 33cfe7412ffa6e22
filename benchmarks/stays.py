"""What a stay of any shape costs beside a plain rate: W6, W6f, many strata, and a long horizon.

W6f needs Italy's published file, dpc-covid19-ita-andamento-nazionale.csv, whose path ITALY_COVID gives.
"""

import os
import tempfile
from pathlib import Path

import country
import numpy as np
from harness import Row, markdown, peak_megabytes, race, rows_of

import sojourn

GAMMA, LOGNORMAL = "after Gamma(mean=8, sd=2.26)", "after LogNormal(mean=8, sd=4)"
RUNS = 10_000
SIR = """
compartments: S, I, R
parameters:
  beta = 0.25
initial:
  S = 0.999
  I = 0.001
flows:
  S -> I  per capita beta * I
  I -> R  {}
"""
WAVES = "  R -> S  per capita 0.01 * (1 + cos(t / 58))"
ITALY = """
compartments: S, E, I, R, P, H, D
time: days from 2020-09-01
parameters:
  R1 = 1.2  in [0.3, 4]
  R2 = 1.7  in [0.3, 4]
  R3 = 1.2  in [0.3, 4]
  R4 = 0.8  in [0.3, 4]
  seed = 10000  in [100, 1e6]
  severe = 0.02  in [0.001, 0.2]
  swing = 0.2  in [0, 0.9]
  weekday = 4  in [0, 7]
  k_cases = 50  in [1, 1000]
  k_deaths = 50  in [1, 1000]
define:
  Rt = if(t < 27, R1, if(t < 54, R2, if(t < 66, R3, R4)))
  reported = 0.35 * (1 + swing * cos(2 * pi * (t - weekday) / 7))
initial:
  S = 0.96 * 59.6e6 - 2 * seed
  E = seed
  I = seed
flows:
  S -> E  per capita Rt / 4 * I / 59.6e6
  E -> I  after {}
  tested: I -> R (1 - severe) or P (severe)  after {}
  P -> H  after {}
  H -> R (0.75) or D (0.25)  after {}
observe:
  nuovi_positivi ~ NegativeBinomial(mean=reported * new(tested), size=k_cases)
  deceduti ~ NegativeBinomial(mean=new(H_to_D), size=k_deaths)
"""
TWINS = {
    "Erlang stays": [f"Erlang(mean={mean}, shape={shape})" for mean, shape in ((4, 3), (4, 3), (3, 2), (11, 2))],
    "gamma and log-normal stays": [
        *(f"Gamma(mean={mean}, sd={sd})" for mean, sd in ((4, 2.3), (4, 2.5), (3, 2.2))),
        "LogNormal(mean=11, sd=8)",
    ],
}


def sweeps():
    def peaks(model, count=RUNS, **options):
        betas = np.linspace(0.2, 0.5, count)
        return sojourn.sweep(model, vary={"beta": betas}, of="peak(I)", until=200, workers=1, **options).table[
            "peak(I)"
        ]

    models = {f"`{x}`": sojourn.parse(SIR.format(x)) for x in ("per capita 1 / 8", GAMMA, LOGNORMAL)}
    seconds, found = race({key: lambda x=x: peaks(x).to_numpy() for key, x in models.items()})
    # Every 1,111th run, by the integral equations.
    errors = {key: abs(found[key][::1111] / peaks(x, 10, rtol=1e-11) - 1).max() for key, x in models.items()}
    notes = {key: f"error {x:.0e}" for key, x in errors.items()}
    return rows_of("W6, a run", {key: x / RUNS for key, x in seconds.items()}, notes)


def fits():
    if not (path := os.environ.get("ITALY_COVID")):
        return []
    options = {"between": "2020-09-21,2020-11-22", "cumulative": "deceduti", "seed": 0, "workers": 1}
    models = {key: sojourn.parse(ITALY.format(*stays)) for key, stays in TWINS.items()}
    seconds, found = race({key: lambda x=x: sojourn.fit(x, path, **options) for key, x in models.items()})
    return rows_of("W6f", seconds, {key: f"log-likelihood {x.log_likelihood:.3f}" for key, x in found.items()})


def strata(folder):
    plain = country.write(folder / "country", country.all_linked(20))
    gamma = plain.with_name("gamma.epi")
    gamma.write_text(plain.read_text().replace("per capita gamma", "after Gamma(mean=1 / gamma, sd=2.3)"))
    models = {"`per capita`": sojourn.load(plain), "`after Gamma`": sojourn.load(gamma)}
    seconds, found = race({key: lambda x=x: sojourn.solve(x, until=365, step=1) for key, x in models.items()})
    return rows_of("W7 with a stay", seconds, {key: ", ".join(w.code for w in x.warnings) for key, x in found.items()})


def horizons(folder):
    rows = []
    for stay in ("after LogNormal(mean=8, sd=8)", "after Uniform(low=4, high=12)", f"{GAMMA} speed 1 / (1 + I)"):
        (file := folder / "waves.epi").write_text(SIR.format(stay) + WAVES)
        model = sojourn.load(file)
        seconds, _ = race({end: lambda end=end, x=model: sojourn.solve(x, at=end) for end in (1000, 10_000)}, 1)
        for end, time in seconds.items():
            memory = f"{peak_megabytes('-m', 'sojourn', 'solve', str(file), '--at', str(end)):.0f} MB"
            rows.append(Row(f"`{stay}`", f"{end:,} days", time, time / seconds[1000], memory))
    return rows


def run():
    with tempfile.TemporaryDirectory() as folder:
        return [*sweeps(), *fits(), *strata(Path(folder)), *horizons(Path(folder))]


if __name__ == "__main__":
    print(markdown(run()))
