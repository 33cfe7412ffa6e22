"""Evaluates problems of the PEtab benchmark collection at their nominal values, against libRoadRunner.

    python benchmarks/conformance/petab_problems.py PATH/Benchmark-Models [NAME ...]

PATH is a checkout of github.com/Benchmarking-Initiative/Benchmark-Models-PEtab. With no NAME, it takes the epidemics.
The reference reads the tables with pandas and solves the SBML with libRoadRunner, and shares no code with sojourn.
"""

import math
import re
import sys
from collections import Counter
from pathlib import Path

import libsbml
import pandas as pd
import roadrunner
import yaml
from scipy import stats

import sojourn

EPIDEMICS = ("Bertozzi", "Giordano", "Okuonghae", "Oliveira", "Rahman", "Zhao")


def assign(model, key, formula):
    if model.getElementBySId(key) is None:
        parameter = model.createParameter()
        parameter.setId(key)
        parameter.setConstant(True)
    model.removeInitialAssignment(key)
    assignment = model.createInitialAssignment()
    assignment.setSymbol(key)
    assignment.setMath(libsbml.parseL3FormulaWithModel(formula, model))


def watch(model, key, formula):
    parameter, rule = model.createParameter(), model.createAssignmentRule()
    parameter.setId(key)
    parameter.setConstant(False)
    rule.setVariable(key)
    formula = re.sub(r"\blog\(", "ln(", formula.replace("**", "^"))
    rule.setMath(libsbml.parseL3FormulaWithModel(formula, model))


def filled(formula, row):
    def value(found):
        return f"({row[found[1] + 'Parameters'].split(';')[int(found[2]) - 1]})"

    return re.sub(r"(observable|noise)Parameter(\d+)_\w+", value, formula)


def log_density(y, level, sd, scale):
    if scale in ("", "lin"):
        return stats.norm.logpdf(y, level, sd)
    factor = math.log(10) if scale == "log10" else 1
    return stats.norm.logpdf(math.log(y) / factor, math.log(level) / factor, sd) - math.log(y * factor)


def reference(path, estimates=None):
    index = yaml.safe_load(path.read_text())
    files = index["problems"][0] | {"parameter_files": [index["parameter_file"]]}
    parameters, conditions, observables, measurements = (
        pd.concat(pd.read_csv(path.parent / name, sep="\t", dtype=str) for name in files[f"{kind}_files"]).fillna("")
        for kind in ("parameter", "condition", "observable", "measurement")
    )
    observables, conditions, total = observables.set_index("observableId"), conditions.set_index("conditionId"), 0.0
    for condition, frame in measurements.groupby("simulationConditionId"):
        document = libsbml.readSBML(str(path.parent / files["sbml_files"][0]))
        model, rows, watched = document.getModel(), frame.to_dict("records"), {}
        values = [
            *zip(parameters.parameterId, parameters.nominalValue, strict=True),
            *((key, repr(x)) for key, x in (estimates or {}).items()),
            *conditions.loc[condition].items(),
        ]
        for key, value in values:
            if value and key != "conditionName":
                assign(model, key, value)
        for row in rows:
            formulas = [
                filled(observables.at[row["observableId"], x], row) for x in ("observableFormula", "noiseFormula")
            ]
            row["keys"] = [watched.setdefault(formula, f"watched_{len(watched)}") for formula in formulas]
        for formula, key in watched.items():
            watch(model, key, formula)
        runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-16
        runner.integrator.maximum_num_steps = 10**6
        times = sorted({0.0, 1.0, *(float(row["time"]) for row in rows)})
        table = runner.simulate(times=times, selections=list(watched.values()))
        for row in rows:
            level, sd = (table[key][times.index(float(row["time"]))] for key in row["keys"])
            scale = observables.loc[row["observableId"]].get("observableTransformation", "")
            total += log_density(float(row["measurement"]), level, sd, scale)
    return total


def problems(folder, names):
    """The YAML file of each problem whose name starts with one of these."""
    for name in names or EPIDEMICS:
        for problem in sorted(Path(folder).glob(f"{name}*")):
            yield next(x for x in (problem / "problem.yaml", problem / f"{problem.name}.yaml") if x.exists())


def main(folder, *names):
    counts = Counter()
    for path in problems(folder, names):
        try:
            found = sojourn.fit(path, evaluate=True, workers=1).log_likelihood
        except sojourn.Error as error:
            outcome, detail = "refused", f"{error.code} {error.cause}"
        else:
            wanted = reference(path)
            outcome = "passed" if math.isclose(found, wanted, rel_tol=1e-6, abs_tol=1e-4) else "wrong"
            detail = f"{found:.6f}, libRoadRunner {wanted:.6f}"
        counts[outcome] += 1
        print(f"{path.parent.name:38} {outcome:8} {detail}", flush=True)
    print({key: counts[key] for key in ("passed", "refused", "wrong")})
    return bool(counts["wrong"]) or not counts


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
