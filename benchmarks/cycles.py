"""W10: the diagram of `shan-zhu` with its cycles, as a whole process, beside AUTO-07p.

The goals: at most 20 times `solve beds`, and points that agree to 1e-6. AUTO needs gfortran and its objects, which
Debian's `auto-07p` has. It is given a start, step sizes and a mesh, and runs three times: once for the equilibria, and
once from each Hopf point.
"""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from harness import command, markdown, race, rows_of
from processes import write_bytecode

OBJECTS = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"), "lib")
COMMON = "NDIM=3, NPR=1000, NMX=1000, ILP=1, JAC=0, IID=0, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, ITMX=20, ITNW=8"
AT_REST = "IPS=1, IRS=0, ICP=[1], ISP=1, DS=0.001, DSMIN=1e-9, DSMAX=0.02, UZSTOP={1: [-1e-9, 0.2]}, NMX=200"
PERIODIC = "IPS=2, IRS={}, ICP=[1, 11], ISP=2, SP=['BP0'], NTST=30, NCOL=4, THL={{11: 0}}, DS=0.001, DSMIN=1e-9, "
PERIODIC += "DSMAX=0.03, UZSTOP={{11: {}}}"
LONG = 8  # times the period at the Hopf point, which stands for a homoclinic orbit
KINDS = {2: "fold", 3: "hopf", 5: "fold of cycles", -4: "homoclinic"}


def _special(folder, constants):
    """The kind, label and parameter of each special point of one run."""
    (folder / "fort.2").write_text(f"{COMMON}\n{constants}\n")
    subprocess.run([folder / "auto"], cwd=folder, check=True, capture_output=True)
    rows = (x.split() for x in (folder / "fort.7").read_text().splitlines())
    return [(KINDS[int(x[2])], x[3], float(x[4])) for x in rows if x[0] != "0" and int(x[2]) in KINDS]


def auto(folder, periods):
    source = Path(__file__).with_name("shan_zhu.f90")
    subprocess.run(["gfortran", "-O2", "-fopenmp", source, *OBJECTS.glob("*.o"), "-o", "auto"], cwd=folder, check=True)
    found = [x for x in _special(folder, AT_REST) if x[0] != "homoclinic"]
    shutil.copy(folder / "fort.8", folder / "fort.3")
    for (_, label, _), period in zip([x for x in found if x[0] == "hopf"], periods, strict=True):
        found += _special(folder, PERIODIC.format(label, LONG * period))
    return [(kind, value) for kind, _, value in found]


def run():
    write_bytecode()
    diagram = ("-m", "sojourn", "bifurcations", "shan-zhu", "--vary", "b=0.001:0.2", "--json")
    result = json.loads(command(*diagram)())
    ours = [(x["kind"], x["at"]["b"]) for x in result["points"]]
    ours += [(x["kind"].replace("fold", "fold of cycles"), x["at"]["b"]) for x in result["cycle_points"]]
    contenders = {
        "solve beds": command("-m", "sojourn", "solve", "beds", "--until", "365", "--json"),
        "the diagram": command(*diagram),
        "with `--no-cycles`": command(*diagram, "--no-cycles"),
    }
    peer, notes = "AUTO-07p, compiling included", {"the diagram": f"{len(ours)} points"}
    with tempfile.TemporaryDirectory() as folder:
        if OBJECTS.is_dir() and shutil.which("gfortran"):
            os.environ["OMP_NUM_THREADS"] = "1"
            contenders[peer] = lambda: auto(Path(folder), [x["period"] for x in result["points"] if x["period"]])
        seconds, answers = race(contenders)
    if theirs := answers.get(peer):
        gaps = [min(abs(y / x - 1) for other, y in theirs if other == kind) for kind, x in ours]
        notes[peer] = f"{len(theirs)} points; ours are within {max(gaps):.0e} of these, relatively"
    return rows_of("W10: a diagram with cycles, whole process", seconds, notes)


if __name__ == "__main__":
    print(markdown(run()))
