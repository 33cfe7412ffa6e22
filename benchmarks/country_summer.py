"""W7 in summer2. It needs an older JAX, so `strata.py` runs this in another environment, with the tables' folder.

Each line of input is an rtol and an atol, and is answered when that run is done. `save` writes the last one's table.
"""

import os
import sys

# One core; and XLA's earlier runtime, which is several times as fast on loops of small steps.
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false --xla_cpu_use_thunk_runtime=false"
os.environ["JAX_ENABLE_X64"] = "1"

import functools
from importlib.metadata import version

import numpy as np
from summer2 import CompartmentalModel, Stratification
from summer2.parameters import Parameter

FOLDER = sys.argv[1]


@functools.cache
def runner(rtol, atol):
    model = CompartmentalModel((0, 365), [*"SEIR"], ["I"])
    model.add_infection_frequency_flow("infection", Parameter("q"), "S", "E")
    model.add_transition_flow("onset", 0.3, "E", "I")
    model.add_transition_flow("recovery", 0.2, "I", "R")
    model.set_initial_population({"S": 1})
    sizes = []
    for stratum, key in (("age_group", "contacts"), ("region", "travel")):
        matrix = np.loadtxt(f"{FOLDER}/{key}.csv", delimiter=",", skiprows=1)[:, 1:]
        strata = Stratification(stratum, [*map(str, range(len(matrix)))], [*"SEIR"])
        strata.set_mixing_matrix(matrix)
        model.stratify_with(strata)
        sizes.append(len(matrix))
    start = np.zeros((4, *sizes))
    start[0], start[0, 0, 0], start[2, 0, 0] = 1000, 990, 10
    model.init_population_with_graphobject(start.ravel())
    # By default no step is longer than a day, which this accuracy does not need.
    return model.get_runner({"q": 0.05}, solver_args={"rtol": rtol, "atol": atol, "max_step": 365.0}).function


print(version("summerepi2"), flush=True)
for line in sys.stdin:
    if line.strip() != "save":
        table = np.asarray(runner(*map(float, line.split()))(parameters={"q": 0.05})["outputs"])
    else:
        np.save(f"{FOLDER}/summer.npy", table)
    print(flush=True)
