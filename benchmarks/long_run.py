"""The long-run verbs as whole processes, beside `solve beds`.

The goals: the diagram of `beds` in under 3 times that solve, and the equilibria of 30 compartments in under 20 times.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from harness import command, markdown, race, rows_of


def by_age(groups=10):
    """Three compartments in each group, with full mixing and a recovery rate that falls with prevalence."""
    contacts = np.random.default_rng(0).integers(1, 9, (groups, groups)).tolist()
    return f"""
strata:
  age = {", ".join(f"g{k}" for k in range(groups))}
compartments: S[age], I[age], R[age]
infected: I
parameters:
  C[age, age] = {contacts}
initial:
  S[a] = 1000
flows:
  S[a] -> I[a]  per capita {0.06 / groups} * sum(b in age, C[a, b] * I[b] / 1000)
  I[a] -> R[a]  per capita 0.1 + 1 / (5 + I[a])
  -> S[a]       total 10
  S[a], I[a], R[a] ->  per capita 0.01
"""


def chain(stages=27):
    names = [*(f"E{k}" for k in range(stages)), "I"]
    steps = "\n".join(f"  {names[k]} -> {names[k + 1]}  per capita {5 + k}" for k in range(stages))
    return f"""
compartments: S, {", ".join(names)}, R
infected: {", ".join(names)}
initial:
  S = 1000
flows:
  S -> E0  per capita 0.28 * I / 1000
{steps}
  I -> R   per capita 0.1 + 0.2 * exp(-I / 5)
  -> S     total 10
  S, {", ".join(names)}, R ->  per capita 0.01
"""


def found(output):
    result = json.loads(output)
    if "equilibria" in result:
        return f"{len(result['equilibria'])} equilibria, {'proved' if result['complete'] else 'by search'}"
    return ", ".join(point["kind"] for point in result.get("points", ()))


def run():
    with tempfile.TemporaryDirectory() as folder:
        files = {"ages": Path(folder, "ages.epi"), "chain": Path(folder, "chain.epi")}
        files["ages"].write_text(by_age())
        files["chain"].write_text(chain())
        lines = {
            "solve beds": ["solve", "beds", "--until", "365"],
            "diagram of beds, `--no-cycles`": ["bifurcations", "beds", "--vary", "beta=0.05:1", "--no-cycles"],
            "diagram of beds, two parameters": ["bifurcations", "beds", "--vary", "beta=0.05:1", "--vary", "b=0.1:15"],
            "equilibria, 10 age groups": ["equilibria", files["ages"]],
            "equilibria, a chain of 30": ["equilibria", files["chain"]],
        }
        seconds, outputs = race({key: command("-m", "sojourn", *words, "--json") for key, words in lines.items()})
    return rows_of("the long run, whole process", seconds, {key: found(text) for key, text in outputs.items()})


if __name__ == "__main__":
    print(markdown(run()))
