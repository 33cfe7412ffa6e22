"""Input just past each stated limit, and how long and how large the process is that refuses it."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Row, markdown, peak_megabytes

TANK = "compartments: A\ninitial:\n  A = 1\nflows:\n  A -> per capita "
CHAIN = "strata:\n k = 1..{}\ncompartments: A[k]\ninitial:\n A[i] = 1\nflows:\n A[i] -> A[i + 1] per capita {}\n"
DOUBLING = "".join(f"f{k + 1}(x) = f{k}(x) + f{k}(x + 1)\n" for k in range(40))
MODELS = {
    "characters": TANK + "1\n" + "#" * 5_000_000,
    "nesting": TANK + "(" * 101 + "1" + ")" * 101,
    "function expansion": TANK + f"f40(A)\ndefine:\nf0(x) = x\n{DOUBLING}",
    "labels, as `1..1e9`": CHAIN.format("1e9", 1),
    "compartments, from twelve small strata": CHAIN.format(10, 1) + f"compartments: B[{', '.join('k' * 12)}]",
    "compartments, with stages": CHAIN.format(100_000, 1) + " A[i] -> after Erlang(shape=100, mean=3)",
    "a matrix, declared": CHAIN.format(50_000, "M[i, i]") + "parameters:\n M[k, k] = 1",
    "a matrix, from a file": CHAIN.format(50_000, "M[i, i]") + 'parameters:\n M[k, k] = table("m.csv")',
    "a matrix, inside a sum": CHAIN.format(50_000, "sum(j in k, A[j] / (A[i] + A[j]))"),
    "a matrix, of flows between all pairs": CHAIN.format(50_000, 1) + " A[i] -> A[j] per capita 1",
    "terms of a sum": CHAIN.format(50_000, "sum(j in k, A[i] * A[j])"),
    "terms of sums, written out": CHAIN.format(3000, "sum(j in k, A[j] / (i + j))") + " A[i] -> after Fixed(i)",
    "a neighbour of a label": CHAIN.format(50_000, "A[child + 1]"),
    "a neighbour's distance": CHAIN.format(50_000, "A[i + 1000000000]"),
    "rows times a million compartments": CHAIN.format(1_000_000, 1),
    "steps": TANK + "1e-3 * (1 + cos(1e7 * t))",
}
LINES = {
    "output rows": "solve sir --until 1e9 --step 1",
    "numbers in a table": "sweep sir --until 365 --step 0.01 --vary beta=0.1:1:10000",
    "runs of a sweep": "sweep sir --until 9 --vary beta=0.1:1:9999 --vary gamma=0.1:1:9999 --of final(I)",
    "events": "simulate sir --set N=1e12 --at 999 --runs 1 --set I=1e6",
    "nodes": "simulate rewiring --set N=1e9 --at 9",
}


def refusal(name, words):
    line = ["-m", "sojourn", *words]
    for _ in range(2):  # the first may compile
        start = time.perf_counter()
        done = subprocess.run([sys.executable, *line], capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
    assert done.stderr.startswith("error E"), (name, done.stderr)
    return Row("refusal, whole process", name, seconds, note=f"{done.stderr[6:10]}, {peak_megabytes(*line):.0f} MB")


def run():
    with tempfile.TemporaryDirectory() as folder:
        rows, file = [], Path(folder, "m.epi")
        for name, text in MODELS.items():
            file.write_text(text)
            rows.append(refusal(name, ["solve", str(file), "--until", "365"]))
        with file.open("wb") as large:
            large.truncate(2**28 + 1)
        rows.append(refusal("bytes in a file", ["fit", "boarding-school", str(file)]))
    return rows + [refusal(name, line.split()) for name, line in LINES.items()]


if __name__ == "__main__":
    print(markdown(run()))
