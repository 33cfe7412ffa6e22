"""Fits problems of the PEtab benchmark collection from the middle of their ranges, on one core, with no intervals.

    python benchmarks/conformance/petab_fits.py PATH/Benchmark-Models [NAME ...] [--seed N]

PATH and NAME are as for petab_problems.py. libRoadRunner checks the log-likelihood at the estimates.
"""

import argparse
import math
import sys
import time

import pandas as pd
import yaml
from petab_problems import problems, reference

import sojourn

CLOSE = 0.1  # in log-likelihood
# The highest that any search has reached, where that is above the value at the nominal parameters.
BEST_KNOWN = {
    "Giordano_Nature2020": 3488.42,
    "Okuonghae_ChaosSolitonsFractals2020": -373.55,
    "Oliveira_NatCommun2021": -7904.95,
    "Zhao_QuantBiol2020": -501.23,
}


def middles(path):
    """Of the range of each estimated parameter, on its scale."""
    table = pd.read_csv(path.parent / yaml.safe_load(path.read_text())["parameter_file"], sep="\t")
    return {
        x.parameterId: (x.lowerBound + x.upperBound) / 2
        if x.parameterScale == "lin"
        else math.sqrt(x.lowerBound * x.upperBound)
        for x in table[table.estimate == 1].itertuples()
    }


def reaches(path, seed):
    first, began = middles(path), time.process_time()
    found = sojourn.fit(sojourn.load(path).set(first), free=[*first], intervals=False, seed=seed, workers=1)
    seconds, name = time.process_time() - began, path.parent.name
    checked = reference(path, {key: x.value for key, x in found.estimates.items()})
    best = max(reference(path), BEST_KNOWN.get(name, -math.inf))
    reached = min(found.log_likelihood, checked) > best - CLOSE
    heights = f"{found.log_likelihood:.3f}, libRoadRunner {checked:.3f}, best known {best:.2f}"
    codes = " ".join(sorted({x.code for x in found.warnings}))
    print(f"{name:38} {'reached' if reached else 'short':8} {seconds:5.1f} s  {heights}  {codes}", flush=True)
    return reached


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    outcomes = [reaches(path, given.seed) for path in problems(given.folder, given.names)]
    sys.exit(not (outcomes and all(outcomes)))
