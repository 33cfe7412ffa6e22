"""W9 in pypomp. It needs JAX, so `filtering.py` runs this in another environment, with a folder for London's data.

It writes the data there in days, and the values as a line of JSON. Then each line of input is a seed, and is answered
with the log-likelihood of one filter.
"""

import json
import os
import sys

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import pandas as pd
import pypomp
from pypomp.models.measles.uk_measles import UKMeasles

FOLDER, PARTICLES, YEAR = sys.argv[1], int(sys.argv[2]), 365.25

values = UKMeasles.AK_mles()["London"].to_dict()
london = UKMeasles.pomp("London", pypomp.PompParameters(values), model="001b", clean=True)
start = (london.t0 - 1950) * YEAR
cases = {"t": ((london.ys.index - london.t0) * YEAR).to_numpy().round(6), "cases": london.ys["cases"].to_numpy()}
pd.DataFrame(cases).to_csv(f"{FOLDER}/cases.csv", index=False)
town = london.covars.assign(t=(london.covars.index - london.t0) * YEAR, births=london.covars["birthrate"] / YEAR)
town[["t", "pop", "births"]].to_csv(f"{FOLDER}/town.csv", index=False)
print(json.dumps(values | {"start": start, "version": pypomp.__version__}), flush=True)
for line in sys.stdin:
    london.pfilter(J=PARTICLES, key=jax.random.key(int(line)))
    print(float(london.results_history[-1].logLiks.sum()), flush=True)
