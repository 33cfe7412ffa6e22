"""Damaged models, options, tables and edge lists each get a result or a coded error, and never a traceback."""

import random
import re
from pathlib import Path

import pytest
from generate import SEEDS, model_text

import sojourn

pytestmark = pytest.mark.parametrize("seed", SEEDS)
PIECES = [*"()[],:=~'\"#^*/-+.;\n\t\0 é∞→%\\", "->", "0", "-1", "1e999", "1e-999", "1e308", "nan", "inf", "t", "S", "I"]
PIECES += ["per capita", "total", "after", "at", "every", "unknown", "in", "or", "flows:", "Fixed(0)", "9" * 400, "<5"]
PIECES += ["2020-02-30", "2020-W54", "1/2/3", "sum(", "new(", "r0()", "links(S,I)", "\ufeff", "\r", "1,5", "log(0)"]
EXAMPLES = ["beds", "seir", "boarding-school", "power-law", "rewiring", "quarantine"]
TABLE = "date,in_bed,region\n" + "".join(
    f"1978-01-{22 + k},{n},north\n" for k, n in enumerate([3, 8, 26, 76, 225, 298])
)
GRAPH = "source,target,weight\n" + "".join(f"n{k},n{(3 * k + 1) % 11},{1 + k % 2}\n" for k in range(11))
LINES = [
    "solve beds --until 30 --step 7 --set beta=0.4 --set K(x)=0.1+x/9 --add c=new(infection) --of value(I,3)",
    "sweep sir --until 30 --vary beta=0.2:0.9:3 --vary I=1,2 --of peak(I) --of r0() --rtol 1e-6",
    "cohort beds I --enter 0,10 --exit recovery --at 1,2",
    "r0 seir --threshold beta --infected I",
    "equilibria beds --within I=0:500 --time-limit 2",
    "bifurcations beds --vary beta=0.2:0.4",
    "simulate sir --at 5,9 --runs 3 --seed 1 --of final(R) --max-events 100000",
    "sobol sir --until 9 --vary beta=0.2:0.9 --vary gamma~Gamma(mean=0.2,sd=0.05) --of final(R) --samples 64",
    "fit boarding-school boarding-school.csv --free beta,k --between 1978-01-23,1978-02-01 --forecast 2 --starts 2",
]


def damaged(text, draw):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(draw.choice([1, 1, 1, 2, 4])):
        k = draw.randrange(len(parts))
        parts[k] = draw.choice(
            ["", draw.choice(PIECES), draw.choice(parts), parts[k] + draw.choice(PIECES), parts[k] * 2]
        )
    return "".join(parts)


def require_answer(cli, line):
    """SOJOURN_DEBUG is set, so a fault of our own is raised here."""
    done = cli(line)
    assert done.status in (0, 2, 3)
    assert done.status == 0 or re.match(r"error E\d{3}: ", done.err)
    return done.status == 0


def test_models(seed, cli):
    draw = random.Random(seed)
    for _ in range(12):
        text = draw.choice(
            [sojourn.load(draw.choice(EXAMPLES)).text, model_text(draw.random(), rough=True, clocks=True)]
        )
        Path("m.epi").write_text(damaged(re.sub(r" *#.*| (?= )", "", text), draw), encoding="utf-8")
        if require_answer(cli, "check m.epi"):
            verbs = ["solve m.epi --until 9", "equations m.epi --latex", "r0 m.epi", "cohort m.epi S", "pairs m.epi"]
            verbs += ["simulate m.epi --at 3 --runs 1 --max-events 100000", "equilibria m.epi --time-limit 1"]
            require_answer(cli, draw.choice(verbs))


def test_options(seed, cli):
    import shlex

    draw = random.Random(seed)
    for line in draw.sample(LINES, 4):
        words = line.split()
        k = draw.randrange(1, len(words))
        words[k] = damaged(words[k], draw).replace("\0", "")  # no shell can pass that one
        require_answer(cli, shlex.join(words))


def test_tables_and_edge_lists(seed, cli):
    draw = random.Random(seed)
    readers = [
        (TABLE, "fit boarding-school d.csv --evaluate"),
        (TABLE, "fit boarding-school d.csv --evaluate --cumulative in_bed --where region=north"),
        (TABLE, "residual d.csv --column in_bed --duration 'Gamma(mean=3, sd=1)'"),
        (TABLE, "durations d.csv --column in_bed --family gamma"),
        ("beta,gamma\n0.5,0.2\n0.7,0.3\n", "sweep sir --table d.csv --of beta/gamma"),
        (GRAPH, "simulate rewiring --graph d.csv --place I=n1 --at 5 --runs 2"),
    ]
    for text, line in readers:
        data = damaged(text, draw).encode(draw.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
        Path("d.csv").write_bytes(data[: draw.choice([None, None, None, draw.randrange(len(data))])])
        require_answer(cli, line)
