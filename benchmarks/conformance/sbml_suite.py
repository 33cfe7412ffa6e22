"""Runs the SBML test suite, and counts the cases that pass, are refused, stop with an error, or are wrong.

    python benchmarks/conformance/sbml_suite.py PATH/cases/semantic [--first N --last N] [--level l2v4]
    python benchmarks/conformance/sbml_suite.py PATH/cases/stochastic

PATH is a checkout of github.com/sbmlteam/sbml-test-suite. Each case is judged by the suite's own tolerances.
"""

import argparse
import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn
from sojourn.exchange.sbml.document import read_document
from sojourn.exchange.sbml.reading import translate
from sojourn.language import format_expression

LEVELS = ("l3v2", "l3v1", "l2v4")
RUNS = 10_000


def settings_of(case):
    pairs = (line.partition(":") for line in (case / f"{case.name}-settings.txt").read_text().splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def listed(text):
    return [part.strip() for part in text.split(",") if part.strip()]


def columns_of(path, settings):
    """A formula for each variable that the case asks for, as an amount or a concentration."""
    document = read_document(path, str(path))
    model = document.getModel()
    symbols, columns = translate(model, str(path)).symbols, []
    for key in listed(settings["variables"]):
        value, species = symbols[key], model.getSpecies(key)
        if species:
            place = model.getCompartment(species.getCompartment())
            dense = not species.getHasOnlySubstanceUnits() and place.getSpatialDimensionsAsDouble() != 0
            if dense and key in listed(settings["amount"]):
                value = value * symbols[place.getId()]
            elif not dense and key in listed(settings["concentration"]):
                value = value / symbols[place.getId()]
        columns.append(format_expression(value))
    return {f"asked_{k}": formula for k, formula in enumerate(columns)}


def semantic(model, added, expected, settings):
    table = sojourn.solve(model, at=expected.iloc[:, 0].tolist(), add=added).table
    found, wanted = table[list(added)].to_numpy(), expected.iloc[:, 1:].to_numpy(float)
    limits = {"rtol": float(settings["relative"]), "atol": float(settings["absolute"])}
    return bool(np.isclose(found, wanted, equal_nan=True, **limits).all())


def stochastic(model, added, expected, settings):
    """The suite's z and y scores. A right simulator leaves their ranges at a few points by chance.

    The y score of the variance takes the counts for normal. Where it fails, that is printed, and it is taken again
    with the variance's true standard error, which grows with the kurtosis.
    """
    times = expected.iloc[:, 0].tolist()
    runs = sojourn.simulate(model, at=times, add=added, runs=RUNS, each=True, seed=1, workers=1).trajectories
    outside = Counter()
    for key, column in zip(listed(settings["variables"]), added, strict=True):
        mean, sd = (expected[f"{key}-{part}"].to_numpy() for part in ("mean", "sd"))
        counts, varies = runs.pivot(index="run", columns="t", values=column).to_numpy(), sd > 0
        if not np.allclose(counts[:, ~varies], mean[~varies]):
            return False
        scaled = (counts[:, varies] - mean[varies]) / sd[varies]
        excess = (scaled**2).mean(axis=0) - 1
        for score, values, heading in (
            ("z", np.sqrt(RUNS) * scaled.mean(axis=0), "meanRange"),
            ("y", np.sqrt(RUNS / 2) * excess, "sdRange"),
            ("true y", np.sqrt(RUNS) * excess / (scaled**2).std(axis=0), "sdRange"),
        ):
            low, high = map(float, settings[heading].strip("()").split(","))
            outside[score] += int(((values < low) | (values > high)).sum())
    if outside.total():
        print(f"  scores outside their range: {dict(outside)}")
    return outside["z"] + min(outside["y"], outside["true y"]) <= 3


def verdict(case, levels):
    path = next((x for level in levels if (x := case / f"{case.name}-sbml-{level}.xml").exists()), None)
    if path is None:
        return None, ""
    settings = settings_of(case)
    try:
        model = sojourn.load(path)
        expected = pd.read_csv(case / f"{case.name}-results.csv", skipinitialspace=True)
        judge = stochastic if "meanRange" in settings else semantic
        return "passed" if judge(model, columns_of(path, settings), expected, settings) else "wrong", ""
    except sojourn.Error as error:
        reason = re.sub(r"(?<!function )(?<!package )`[^`]*`|-?\b\d[\d.e+-]*", "…", error.cause)
        return "stopped" if isinstance(error, sojourn.RunError) else "refused", f"{error.code} {reason}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--last", type=int, default=99999)
    parser.add_argument("--level", choices=LEVELS, help="default: the newest that a case has")
    args = parser.parse_args()
    counts, reasons = Counter(), Counter()
    for case in sorted(args.path.glob("[0-9]" * 5)):
        if args.first <= int(case.name) <= args.last:
            outcome, reason = verdict(case, [args.level] if args.level else LEVELS)
            if outcome:
                print(case.name, outcome, reason, flush=True)
                counts[outcome] += 1
                reasons[f"{outcome}: {reason}"] += bool(reason)
    print("", *(f"{count:5} {reason}" for reason, count in reasons.most_common() if count), sep="\n")
    print({key: counts[key] for key in ("passed", "refused", "stopped", "wrong")})
    return bool(counts["wrong"]) or not counts


if __name__ == "__main__":
    sys.exit(main())
