"""W11: thirty parameters over 14 regions, fitted with intervals, beside `solve beds`. All are whole processes."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import command, markdown, race, rows_of
from processes import BEDS, write_bytecode

import sojourn

REGIONS, WEEKS = [f"r{k}" for k in range(14)], 20
MODEL = """
strata:
  region = {regions}
compartments: S[region], E[region], I[region], R[region]
infected: E, I
parameters:
  beta[region] = 0.5  in [0.1, 2]
  seed[region] = 30   in [1, 1000]
  reported     = 0.5  in [0.05, 1]
  k            = 10   in [1, 1000]
define:
  prevalence[r] = {prevalence}
initial:
  S[r] = 1e6 - seed[r]
  I[r] = seed[r]
flows:
  infection: S[r] -> E[r]  per capita beta[r] * prevalence[r]
  onset:     E[r] -> I[r]  {latency}
  recovery:  I[r] -> R[r]  per capita 1 / 5
observe:
  cases[r] ~ NegativeBinomial(mean=reported * new(onset[r]), size=k)
"""
APART, COUPLED = "I[r] / 1e6", "(0.99 * I[r] + 0.01 * sum(s in region, I[s]) / 14) / 1e6"
PLAIN, STAGED = "per capita 1 / 3", "after Erlang(mean=3, shape=3)"
VARIANTS = {
    "56 compartments": (APART, PLAIN),
    "56 compartments, coupled": (COUPLED, PLAIN),
    "84 compartments": (APART, STAGED),
    "84 compartments, coupled": (COUPLED, STAGED),
}


def write(stem, prevalence, latency):
    """A model and weekly cases drawn from it: their paths."""
    text = MODEL.format(regions=", ".join(REGIONS), prevalence=prevalence, latency=latency)
    generator = np.random.default_rng(0)
    truth = {f"beta[{x}]": generator.uniform(0.35, 0.6) for x in REGIONS}
    truth |= {f"seed[{x}]": 10 ** generator.uniform(1, 2.3) for x in REGIONS}
    onsets = {x: f"new(onset[{x}])" for x in REGIONS}
    table = sojourn.solve(sojourn.parse(text).set(truth), until=7 * WEEKS, step=7, add=onsets).table[1:]
    cases = {f"cases[{x}]": generator.negative_binomial(20, 20 / (20 + 0.3 * table[x])) for x in REGIONS}
    model, data = stem.with_suffix(".epi"), stem.with_suffix(".csv")
    model.write_text(text)
    pd.DataFrame({"t": table.t, **cases}).to_csv(data, index=False)
    return model, data


def run():
    write_bytecode()
    with tempfile.TemporaryDirectory() as folder:
        files = {key: write(Path(folder, str(k)), *parts) for k, (key, parts) in enumerate(VARIANTS.items())}
        options = "--seed", 0, "--workers", 1, "--json"
        fits = {f"fit, {key}": command("-m", "sojourn", "fit", *paths, *options) for key, paths in files.items()}
        seconds, printed = race({"solve beds": command(*BEDS), **fits})
    notes = {key: f"log-likelihood {json.loads(printed[key])['log_likelihood']:.3f}" for key in fits}
    return rows_of("W11, whole process", seconds, notes)


if __name__ == "__main__":
    print(markdown(run()))
