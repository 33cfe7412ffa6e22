"""Damaged models, options, files and requests of the live page each get a result or a coded error, no traceback."""

import base64
import random
import re
import shlex
from pathlib import Path

import pytest
from generate import SEEDS, model_text
from stratified import stratified

import sojourn
from sojourn.api.explore.answers import answering
from sojourn.api.explore.opening import opening_of

pytestmark = pytest.mark.parametrize("seed", SEEDS)
PIECES = [*"()[],:=~'\"#^*/-+.;\n\t\0 é∞→%\\", "->", "0", "-1", "1e999", "1e-999", "1e308", "nan", "inf", "t", "S", "I"]
PIECES += ["per capita", "total", "after", "at", "every", "unknown", "in", "or", "flows:", "Fixed(0)", "9" * 400, "<5"]
PIECES += ["2020-02-30", "2020-W54", "1/2/3", "sum(", "new(", "r0()", "links(S,I)", "\ufeff", "\r", "1,5", "log(0)"]
PIECES += ["speed", "when", "move", "lag(", "lag(I, 0)", "weighted(", "noise(1)", "weekday(sd=1)", "..", "[a + 1]", "@"]
PIECES += ["walk(start=1, sd=1, every=1)", "endemic(I)", "effective_r()", "2020-03-01"]
EXAMPLES = ["beds", "seir", "boarding-school", "power-law", "rewiring", "quarantine"]
TABLE = "date,in_bed,region\n" + "".join(
    f"1978-01-{22 + k},{n},north\n" for k, n in enumerate([3, 8, 26, 76, 225, 298])
)
GRAPH = "source,target,weight\n" + "".join(f"n{k},n{(3 * k + 1) % 11},{1 + k % 2}\n" for k in range(11))
WALKING = """compartments: S, I, R
infected: I
time: days from 2020-03-01
parameters:
r = 0.4 in [0.1, 2] ~ LogNormal(median=m, sdlog=0.5)
m = 0.5 ~ LogUniform(low=0.1, high=1)
define:
force = walk(start=r, sd=0.1, every=2, path=[1.1, 0.9])
initial:
S = 990
I = 10
flows:
infection: S -> I per capita force * noise(0.1) * I / 1000
I -> R per capita 0.2
S -> R when t > 2020-03-04 move floor(S / 9)
observe:
cases ~ Poisson(weekday(sd=0.1) * new(infection) + 0.1)
"""
AGES = """strata:
age = {}, "18+"
compartments: I[age]
parameters:
k = 1 in [0, 9]
C[age, age] = {}
flows:
inflow: -> I[a] total k * sum(b in age, C[a, b])
observe:
cases[a] ~ Poisson(new(inflow[a]))
"""
FILES = {
    "walking.epi": WALKING,
    "ages.epi": AGES.format("young", 1),
    "matrix.epi": AGES.format('"[0,18)"', 'table("d.csv")'),
    "cases.csv": "date,cases\n" + "".join(f"2020-03-0{k},{k}\n" for k in range(2, 9)),
    "draws.csv": "name,beta,I\nlow,0.4,2.5\nhigh,0.6,1\n",
    "stays.csv": "onset,end\n" + "".join(f"2021-03-0{k},2021-03-{10 + k * k % 11}\n" for k in range(1, 10)),
    "contacts.csv": "20 1 2\n40 2 3\n40 3 4\n60 1 2\n",
}
ON_GRAPH, EVALUATED = "simulate rewiring --graph d.csv --set I=1 --at 5 --runs 2", "fit walking.epi d.csv --evaluate"
READERS = [
    (TABLE, "fit boarding-school d.csv --evaluate"),
    (TABLE, "fit boarding-school d.csv --evaluate --cumulative in_bed --where region=north --negative missing"),
    (TABLE, "residual d.csv --column in_bed --duration 'Gamma(mean=3, sd=1)'"),
    (TABLE, "durations d.csv --column in_bed --family gamma --no-intervals"),
    ("beta,gamma\n0.5,0.2\n0.7,0.3\n", "sweep sir --table d.csv --of beta/gamma"),
    (GRAPH, "simulate rewiring --graph d.csv --place I=n1 --at 5 --runs 2"),
    ("Land,3/2/20,3/3/20,3/13/20\nA,1,4,9\nA,0,2,2\nB,1,1,1\n", f"{EVALUATED} --where Land=A --sum --cumulative cases"),
    ("id,onset\n1,2020-03-03\n2,2020-03-03\n3,\n4,2020-03-06\n", f"{EVALUATED} --time onset --count cases"),
    ("Season,Week,cases\n2019-20,10,3\n2019-20,11,5\n2019-20,12,4\n", f"{EVALUATED} --dates mmwr"),
    ("t,group,cases\n1,young,2\n1,18+,3\n2,18+,1\n", "fit ages.epi d.csv --evaluate --column age=group"),
    ('"","[0,18)","18+"\n"[0,18)",8,5\n"18+",2,9\n', "solve matrix.epi --at 1"),
    ("from,to,n\n0-17,0-17,8\n0-17,18+,5\n18+,0-17,2\n18+,18+,9\n", "solve matrix.epi --at 1"),
    ("8 5\n2 9\n", "solve matrix.epi --at 1"),
    (
        "r,force@2,force@4\n0.4,1,1.2\n",
        "scenarios walking.epi --draws d.csv --scenario x:r=r/2 --until 5 --of final(R)",
    ),
    (FILES["draws.csv"], "simulate sir --table d.csv --round --at 2 --runs 2"),
    (FILES["stays.csv"], "durations d.csv --from onset --to end --as-of 2021-03-25 --family gamma --no-intervals"),
    (FILES["contacts.csv"], f"{ON_GRAPH} --graph-columns 2,3"),
    (",a,b,c\na,0,1,0\nb,1,0,2\nc,0,2,0\n", ON_GRAPH),
    ("% bip unweighted\n1 1\n1 2\n2 2\n", ON_GRAPH),
    ('*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2 1.5\n2 3 1\n', ON_GRAPH),
    ('graph [\nnode [ id 0 label "a" ]\nnode [ id 1 ]\nedge [ source 0 target 1 weight 2 ]\n]\n', ON_GRAPH),
    (
        '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2"><graph><nodes><node id="0" label="a"/><node id="1"/>'
        '</nodes><edges><edge id="0" source="0" target="1" weight="2"/></edges></graph></gexf>',
        ON_GRAPH,
    ),
]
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
    "solve walking.epi --until 2020-03-09 --add date --add x=lag(I,2) --out a.csv --out a.json",
    "solve beds --set beta=0.5 --at 9 --of endemic(I) --of peak(I) --elasticities",
    "r0 seasonal --period 1 --latex",
    "r0 walking.epi --at 2020-03-02",
    "final-size seir --set beta=0.6 --latex",
    "cycles sir --set beta=0.5+0.1*cos(2*pi*t/7) --period 7",
    "bifurcations beds --vary beta=0.4:0.5 --no-cycles --x r0() --y I/N --log",
    "simulate walking.epi --until 6 --leap 0.25 --runs 3 --observe --seed 1",
    "simulate sir --table draws.csv --round --at 2 --runs 2",
    "simulate rewiring --graph contacts.csv --graph-columns 2,3 --place I=1 --at 5 --runs 2",
    "scenarios sir --draws draws.csv --scenario a:beta=0.8*beta;I=2*I --until 9 --of peak(I)",
    "scenarios sir --scenario a:beta=beta*if(t>2,0.5,1) --runs 3 --leap 0.5 --at 4,8 --add c=new(infection)",
    "fit walking.epi cases.csv --evaluate --holdout 2 --add Rt=effective_r() --quantiles q.csv --seed 1",
    "fit walking.epi cases.csv --evaluate --stochastic --particles 50 --leap 0.5 --seed 1",
    "durations stays.csv --from onset --to end --as-of 2021-03-25 --dates ymd --family gamma --no-intervals",
    "explore sir --vary beta=0.2:0.6 --until 9 --out page.html",
]
VERBS = ["solve m.epi --until 9", "equations m.epi --latex", "r0 m.epi", "cohort m.epi S", "pairs m.epi"]
VERBS += ["simulate m.epi --at 3 --runs 1 --max-events 100000", "equilibria m.epi --time-limit 0.1", "final-size m.epi"]
VERBS += ["simulate m.epi --at 3 --runs 2 --leap 0.5", "convert m.epi m.xml", "r0 m.epi --at 2"]
VERBS += ["scenarios m.epi --scenario x:beta=beta/2 --until 3 --of final(S)"]
EXTREMES = [0, -0.0, -1, 0.5, 3, 1e-9, 1e9, 5e-324, 1e308, -1e308, "inf", "nan"]


@pytest.fixture
def files(cli):
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")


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


def some_model(draw):
    texts = [
        lambda: sojourn.load(draw.choice(EXAMPLES)).text,
        lambda: model_text(draw.random(), rough=True, clocks=True, memory=draw.random() < 0.5),
        lambda: stratified(draw.random(), most=3),
        lambda: WALKING,
    ]
    return re.sub(r" *#.*| (?= )", "", draw.choice(texts)())


def test_models(seed, cli):
    draw = random.Random(f"models {seed}")
    for _ in range(12):
        Path("m.epi").write_text(damaged(some_model(draw), draw), encoding="utf-8")
        if require_answer(cli, "check m.epi"):
            require_answer(cli, draw.choice(VERBS))


def test_models_with_an_extreme_number(seed, cli):
    """Most of these can still be read, so they reach the engines."""
    draw = random.Random(seed)
    for _ in range(2):
        text = some_model(draw)
        low, high = draw.choice([x.span() for x in re.finditer(r"(?<![\w.])\d[\d.]*", text)])
        number = draw.choice(["0", "0", "-1", "1e-300", "1e300", "inf", "(0 / 0)", "t", "S"])
        Path("m.epi").write_text(text[:low] + number + text[high:], encoding="utf-8")
        require_answer(cli, draw.choice(VERBS))


def test_options(seed, cli, files):
    draw = random.Random(seed)
    for line in draw.sample(LINES, 6):
        words = line.split()
        k = draw.randrange(1, len(words))
        words[k] = damaged(words[k], draw).replace("\0", "")  # no shell can pass that one
        if words[0] != "explore" or "--out" in words:  # or else it would serve for ever
            require_answer(cli, shlex.join(words))


def damaged_file(text, draw):
    data = damaged(text, draw).encode(draw.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    return data[: draw.choice([None, None, None, draw.randrange(len(data))])]


def test_data_files(seed, cli, files):
    draw = random.Random(seed)
    for text, line in draw.sample(READERS, 10):
        Path("d.csv").write_bytes(damaged_file(text, draw))
        require_answer(cli, line)


def test_the_live_page(seed, cli):
    """Its editor, sliders, fields and uploads."""
    draw, answer = random.Random(seed), answering(opening_of(sojourn.load("sir"), "sir", {}, {}))
    usual = {"until": "9", "width": 480, "reading": {}, "runs": "2", "seed": "1", "leap": "0.5", "cycles": False}

    def replied(part, **asked):
        reply = answer({"part": part, **usual, **asked})
        assert "error" not in reply or (reply["error"] != "E349" and reply["html"]), (part, asked)
        return reply

    for _ in range(3):
        replied("model", text=damaged(some_model(draw), draw))
    text = draw.choice([sojourn.examples(draw.choice(EXAMPLES)), WALKING, stratified(seed, most=3)])
    sliders = replied("model", text=text)["sliders"]
    for part in ["run", *draw.sample(["random", "r0", "equilibria", "stays", "diagram", "horizon", "file"], 3)]:
        across, moved = draw.choice(sliders), draw.choice(sliders)
        asked = {"text": text, "values": {moved["name"]: draw.choice([moved["low"], moved["high"], *EXTREMES])}}
        asked |= {"across": across["name"], "range": [across["low"], across["high"]], "of": "model", "suffix": ".epi"}
        if draw.random() < 0.3:
            field = draw.choice(["text", "until", "runs", "seed", "leap"])
            asked[field] = damaged((usual | asked)[field], draw)
        replied(part, **asked)
    content = base64.b64encode(damaged_file(FILES["cases.csv"], draw)).decode()
    reading = {draw.choice(["time", "where", "between", "dates", "cumulative"]): draw.choice(["", *PIECES[:50:5]])}
    replied("data", text=WALKING, chosen="d.csv", content=content, reading=reading)
