"""W8: the posterior of a weekly walk on Italy's cases, beside CmdStan; and how a gradient's cost grows with the steps.

ITALY_COVID is the path of the published file, and CMDSTAN the folder of a CmdStan that `make` can build with.
"""

import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, markdown, race, rows_of

import sojourn
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.diagnostics import import_arviz
from sojourn.inference.fit.effects import effects_of, with_effects
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.space import Space, free_axes

MODEL = """
compartments: S, E, I, Removed
infected: E, I
parameters:
  R1 = 1.2    in [0.1, 10]   ~ LogNormal(meanlog=0.2, sdlog=0.3)
  s  = 0.15   in [0.01, 1]   ~ Normal(mean=0, sd=0.2)
  i0 = 15000  in [100, 1e6]  ~ LogNormal(meanlog=9.5, sdlog=1)
  k  = 50     in [1, 1000]   ~ LogNormal(meanlog=4, sdlog=0.5)
define:
  R = walk(start=R1, sd=s, every=7)
initial:
  S = 57e6
  E = i0
  I = i0
flows:
  infection: S -> E        per capita R / 4 * I / 59.6e6
  onset:     E -> I        per capita 1 / 4
  removal:   I -> Removed  per capita 1 / 4
observe:
  cases ~ NegativeBinomial(mean=0.35 * new(onset), size=k)
"""
WEEKS = 40
POINTS = 16  # at which a gradient is timed
STAN_SOLVERS = {"CmdStan, `ode_rk45`": 0, "CmdStan, Runge-Kutta steps written by hand": 7}


def weekly(path):
    table = pd.read_csv(path)
    daily = table["nuovi_positivi"][table["data"] >= "2020-08-31"][: 7 * WEEKS].to_numpy()
    return pd.DataFrame({"t": 7 * np.arange(1, WEEKS + 1), "cases": daily.reshape(WEEKS, 7).sum(axis=1)})


def least_ess(draws):
    """Of the bulk, over the parameters and the weekly values of R. `draws` are by chain, draw and quantity."""
    return min(import_arviz().ess(x, method="bulk") for x in np.moveaxis(draws, 2, 0))


def ours(data):
    model = sojourn.parse(MODEL)
    sojourn.fit(model, data, bayes=True, seed=1)  # compiles
    start = time.perf_counter()
    fit = sojourn.fit(model, data, bayes=True, seed=0, workers=1)
    seconds, draws = time.perf_counter() - start, fit.draws.iloc[:, : 3 + WEEKS].to_numpy(copy=True)
    draws[:, 4:] *= draws[:, :1]
    return fit, seconds, draws.reshape(4, -1, draws.shape[1])


def stan(folder, data, fit, steps):
    """Two chains in turn with a dense metric, from the posterior's mean. Compiling does not count."""
    path, values = np.log(fit.paths["R"]["value"][:WEEKS]).tolist(), {key: x.value for key, x in fit.estimates.items()}
    (folder / "data.json").write_text(json.dumps({"weeks": WEEKS, "cases": data["cases"].tolist(), "steps": steps}))
    (folder / "init.json").write_text(json.dumps({"log_R1": path[0], "log_R": path[1:], **values}))
    start, chains = time.perf_counter(), []
    for chain in (1, 2):
        line = (
            f"./walk sample num_warmup=500 algorithm=hmc metric=dense_e id={chain} data file=data.json init=init.json"
        )
        subprocess.run([*line.split(), "random", "seed=1"], cwd=folder, check=True, capture_output=True)
        table = pd.read_csv(folder / "output.csv", comment="#")
        chains.append(table[["log_R1", "s", "i0", "k", *table.filter(like="log_R.")]].to_numpy())
    return time.perf_counter() - start, np.array(chains)


def posterior():
    label = "W8, an effective draw"
    if not (os.environ.get("ITALY_COVID") and os.environ.get("CMDSTAN")):
        return [Row(label, "not run", note="it needs ITALY_COVID and CMDSTAN")]
    data = weekly(os.environ["ITALY_COVID"])
    fit, *own = ours(data)
    found = {"sojourn": own}
    with tempfile.TemporaryDirectory() as name:
        shutil.copy(Path(__file__).with_name("walk.stan"), folder := Path(name))
        start, flags = time.perf_counter(), ["STANCFLAGS=--O1", "STAN_CPP_OPTIMS=true", "STAN_NO_RANGE_CHECKS=true"]
        subprocess.run(["make", *flags, folder / "walk"], cwd=os.environ["CMDSTAN"], check=True, capture_output=True)
        building = Row("W8, compiling", "CmdStan", time.perf_counter() - start)
        found |= {key: stan(folder, data, fit, steps) for key, steps in STAN_SOLVERS.items()}
    sizes = {key: least_ess(draws) for key, (_, draws) in found.items()}
    notes = {
        key: f"{sizes[key]:,.0f} in {x:.3g} s; s = {draws[..., 1].mean():.3f}" for key, (x, draws) in found.items()
    }
    return [*rows_of(label, {key: x / sizes[key] for key, (x, _) in found.items()}, notes), building]


def gradient(weeks):
    model = sojourn.parse(MODEL).set(R1=1, S=59.6e6, i0=100)
    data = pd.DataFrame({"t": 7 * np.arange(1, weeks + 1), "cases": 60})
    experiment, axes = read_experiment(model._form, data, {}, {})[0], free_axes(model._core, None, frozenset())
    experiment, axes = with_effects(experiment, axes, effects_of(experiment, axes))
    likelihood = Likelihood([experiment], Space(axes), workers=1)
    points = likelihood.space.first + 0.01 * np.random.default_rng(0).standard_normal((POINTS, len(axes)))
    return lambda: likelihood.with_gradient(points, 1e-6)


def run():
    rows = posterior()
    for weeks in (20, 40):
        seconds = race({f"{x:,} steps": gradient(x) for x in (weeks, 10 * weeks)})[0]
        rows += rows_of(
            f"a gradient of W8's likelihood, from {weeks} steps", {key: x / POINTS for key, x in seconds.items()}
        )
    return rows


if __name__ == "__main__":
    print(markdown(run()))
