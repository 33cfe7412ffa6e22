"""The options of every public function and command."""

from sojourn.api.options import kinds, reading
from sojourn.api.options.kinds import ANY, ANY_REPEATED, COUNT, SECONDS, SWITCH, TEXTS, TIME
from sojourn.api.options.option import Kind, Option, Verb

# fmt: off
TABLES = (".csv", ".xlsx", ".parquet")
MOST_EVENTS = 30_000_000_000  # a node's stamp has 35 bits


def _out(*texts: str, more: str = "") -> Option:
    kind = Kind(repeated=True, suffixes=(*texts, *TABLES, ".json"))
    return Option("out", "FILE", kind, "save the result", more, only="command", in_python="table")


def _plot(more: str = "") -> Option:
    kind = Kind(repeated=True, suffixes=(".png", ".svg", ".pdf"))
    return Option("plot", "FILE", kind, "draw the result", more, only="command", in_python="plot()")


JSON = Option("json", "", SWITCH, "print one JSON object and nothing else", only="command", in_python="to_dict()")

_MODEL = Option("model", "MODEL", ANY, "a model file (.epi, SBML .xml or PEtab .yaml), or the name of an example",
                "In Python also a `Model`", required=True, positional=True)
_SET = Option("set", "NAME=EXPR", Kind(reading.assignments, repeated=True),
              "replace a parameter, a definition, a function or an initial value", "A function is set as in "
              "--set 'K(x)=1/(1+x)'", only="command", in_python="model.set({})")
_INFECTED = Option("infected", "NAMES", TEXTS, "the compartments that carry infection, in place of `infected:`")
_CONDITION = Option("condition", "ID", ANY, "which condition of a PEtab problem (default: the first with measurements)")
MODEL = (_MODEL, _SET, _INFECTED._replace(only="command", in_python="sojourn.load(path, infected={})"))

_TABLE_FILE = Option("data", "DATA", ANY, "a CSV, TSV or xlsx file", "In Python also a DataFrame", required=True,
                     positional=True)
_WHERE = Option("where", "HEADING=VALUE", ANY_REPEATED, "keep the rows with this value, as in --where 'region=Lazio'")
_DATES = Option("dates", "", Kind(choices=("dmy", "mdy", "ymd", "iso", "mmwr", "1900", "1904")),
                "how to read ambiguous dates, weeks or a spreadsheet's day numbers")
DATA = (
    Option("time", "HEADING", ANY, "the time column (default: found by its name or content)"),
    _DATES,
    _WHERE,
    Option("cumulative", "COLUMN", ANY_REPEATED, "a running total, to be differenced"),
    Option("between", "FROM,TO", ANY, "keep this period, ends included: two dates or times"),
    Option("negative", "", kinds.choice("missing"), "take a negative count, as agencies publish for a correction, as "
           "a missing value"),
    Option("sum", "", SWITCH, "add up the rows of the same time, after --where"),
    Option("count", "NAME", ANY, "the file is a line list: this observed name is the number of rows on each date"),
)
_COLUMN = Option("column", "NAME=HEADING", kinds.mapping(reading.assignments, '{"cases": "new_cases"}'),
                 "the column for an observed name, or a sum, as in --column 'left=recovered+dead'")
READING = (_COLUMN, *DATA)

_UNTIL = Option("until", "T", TIME, "the time or date at which the run ends")
_OF = Option("of", "SUMMARY", TEXTS, "one number for the run, as in --of 'peak(I)'",
             "See [summaries](verbs/solve.md#summaries)")
_ROWS = (
    _UNTIL._replace(more="There is a row at 0, at each step, and at the end"),
    Option("step", "H", kinds.NUMBER, "the time between rows",
           "The default is 1 if the run ends at 10 to 2,000, else a power of ten that gives 50 to 500 rows"),
    Option("at", "TIMES", kinds.TIMES, "the times or dates of the rows, in place of a step, as in --at 1,5,9",
           "They are sorted. On the command line, `low:high:n` gives `n` evenly spaced ones"),
    Option("add", "NAME=EXPR", kinds.COLUMNS, "one more column, as in --add 'cases=new(infection)', or --add date",
           "Any expression will do, with `rate`, `cumulative`, `new`, `links` and "
           "[`effective_r()`](verbs/r0.md#in-other-verbs). `date` gives the [dates](interface.md#dates)"),
    _OF,
)
_TOLERANCES = (
    Option("rtol", "X", kinds.number(lambda x: 1e-14 <= x <= 0.1, "a number from 1e-14 to 0.1"),
           "the relative tolerance of a step (default: enough for 1e-6 in every compartment over the run)"),
    Option("atol", "X", kinds.number(lambda x: x >= 0, "a number of 0 or more"),
           "the absolute tolerance of a step (default: next to none)"),
)

_SEED = Option("seed", "N", kinds.count(least=0), "fix the random numbers (default: a seed is drawn and reported)")
_WORKERS = (
    Option("workers", "N", COUNT, "how many cores to use (default: all)", "The results are the same to the last bit"),
    Option("executor", "ADDRESS", ANY, "the address of a Dask scheduler to run on", "In Python also a Dask client or "
           "a `concurrent.futures` executor. See [clusters](clusters.md)", other_flag="--cluster"),
)
_FREE = Option("free", "A,B", TEXTS, "the parameters or initial values to fit (default: those with a range or a "
               "prior, less those given to --set)", "A compartment stands for its initial value, and a stratified "
               "name for each stratum. A positive parameter with no range is kept positive")
_STARTS = Option("starts", "N", COUNT, "how many starts the optimiser has (default: 20 at a time, until enough agree)")
_POSITIVE_TIME = kinds.number(lambda x: x > 0, "a time above 0")
_FILTER = (
    Option("stochastic", "", SWITCH, "fit the random process itself, with a particle filter",
           "See [chance](chance.md)"),
    Option("particles", "N", COUNT, "how many particles the filter has (default: enough for an error of about 0.4)"),
    Option("leap", "H", _POSITIVE_TIME, "filter by leaps of this length (default: "
           "exact runs where they are affordable)"),
)
_PERIOD = Option("period", "P", _POSITIVE_TIME, "the period of the forcing, if it cannot be read from the model")
_WITHIN = Option("within", "NAME=LOW:HIGH", kinds.RANGES, "bound a compartment, as in --within I=0:100")

# In the order in which a study uses them, which is that of `sojourn --help`.
VERBS = {
    "examples": Verb("List the bundled models, or print one.", (
        Option("name", "NAME", ANY, "the model or data file to print (default: list them all)", positional=True),
    )),
    "check": Verb("Read a model, and say what it holds.", (*MODEL, _out())),
    "equations": Verb("Print a model's differential equations.", (
        *MODEL,
        Option("latex", "", SWITCH, "print them as LaTeX",
               "It is an `align*` environment, for amsmath. `mu0` becomes μ with the subscript 0"),
        _out(".tex"),
    )),
    "solve": Verb("Solve a model over time.", (
        *MODEL, *_ROWS,
        Option("elasticities", "", SWITCH, "also give the elasticity of each summary to each parameter"),
        *_TOLERANCES, _out(), _plot(),
    ), "beds --until 365 --set beta=0.4 --of 'peak(I)' --plot beds.png"),
    "sweep": Verb("Solve a model for many values of its parameters.", (
        *MODEL,
        Option("vary", "NAME=VALUES", kinds.mapping(reading.grids, '{"beta": [0.2, 0.3]}'),
               "the values of a parameter, a definition or an initial value, as in --vary b=1,2,5",
               "Several names make a grid, the last varying fastest. A parameter's bare name sets all its strata. On "
               "the command line, `low:high:n` gives `n` evenly spaced values"),
        Option("table", "FILE", ANY, "a table with a column for each name and a row for each run",
               "The draws of [`fit`](verbs/fit.md) are such a table. It crosses with the grid, and varies slowest. A "
               "column of text names the runs. A name given to --set keeps that value instead, with a warning"),
        _UNTIL._replace(more="It is needed only if something must be solved, which `r0()` need not"),
        *_ROWS[1:], *_TOLERANCES, *_WORKERS, _out(), _plot(),
        Option("out", "FILE", ANY, "a `.parquet` file to which the table is streamed",
               "The result then reads its `table` from there", only="python"),
    ), "beds --until 365 --vary beta=0.3:1:50 --vary b=1,5,20 --of 'peak(I)'"),
    "cohort": Verb("Say how long people stay in a compartment, by when they enter it.", (
        *MODEL,
        Option("compartment", "COMPARTMENT", ANY, "the compartment to follow people through", required=True,
               positional=True),
        Option("enter", "TIMES", kinds.TIMES_OR_WORD, "the times or dates of entry, as in --enter 0,10,30, or "
               "`endemic` or `invasion`", "`endemic` gives a cohort for each stable endemic equilibrium, and "
               "`invasion` the [first cohort of an outbreak]"
               "(verbs/equilibria.md#the-infectious-period-at-equilibrium-and-at-invasion)", default=0),
        Option("exit", "FLOW", TEXTS, "count only these flows as leaving (default: all)",
               "The others are removed as competing risks, for the cohort alone. The epidemic itself is unchanged"),
        Option("at", "AGES", kinds.NUMBERS, "the ages of the rows of each cohort's table"),
        _out(), _plot(),
    ), "beds I --enter 0,10,30 --set beta=0.4"),
    "r0": Verb("Give the basic reproduction number, as a number and a formula.", (
        _MODEL, _SET,
        _INFECTED._replace(help="the compartments that carry infection; those of one strain give its invasion number",
                           more="The other strains first settle from `initial:`"),
        Option("threshold", "PARAMETER", ANY, "find this parameter's value at which R0 is 1"),
        Option("at", "T", TIME, "hold the rates at this time or date, in the disease-free state reached by then",
               "See [R0 at one time](verbs/r0.md#r0-at-one-time)"),
        Option("new", "EXPR", TEXTS, "a term of `equations:` that is a new infection, as in --new 'beta*S*I'"),
        _PERIOD,
        Option("latex", "", SWITCH, "print the formulas as LaTeX", only="command", in_python="latex"),
        _out(".tex", more="The table holds the elasticities"), _plot("It shows the elasticities as bars"),
    )),
    "final-size": Verb("Give the share that an outbreak ever infects, and the relation that it solves.", (
        *MODEL,
        Option("latex", "", SWITCH, "print the relation as LaTeX", only="command", in_python="latex"),
        _out(".tex"),
    ), "sir"),
    "equilibria": Verb("Find every equilibrium, with its stability.", (
        *MODEL,
        Option("symbolic", "", SWITCH, "also give formulas, the Jacobian and its conditions"),
        Option("latex", "", SWITCH, "give those formulas, and print them as LaTeX", only="command", in_python="latex"),
        _WITHIN._replace(more="`complete` then speaks of that region"),
        Option("time_limit", "SECONDS", Kind(reading.number), "the seconds of processor time for the proof (default: "
               "3), and again for the formulas (10)", "Other work on the machine does not use them up"),
        _out(".tex", more="A `.tex` file holds the formulas"),
        _plot("It is a phase portrait with nullclines, separatrices and cycles, in the plane of the susceptible and "
              "the infectious. If those two read other compartments, the others are taken at rest and the plot "
              "says so"),
    )),
    "cycles": Verb("Find periodic orbits, stable and unstable, with their multipliers.", (
        *MODEL, _PERIOD, _out(more="The table holds one period of each cycle"), _plot(),
    ), "adaptive-sis --set w=0.6 --set p=0.007"),
    "bifurcations": Verb("Follow the equilibria and the cycles as one parameter varies, or two.", (
        *MODEL,
        Option("vary", "NAME=LOW:HIGH", kinds.RANGES, "one parameter or two, each with its range, as in "
               "--vary beta=0.05:1", "As in `sweep`, it may name a definition, or a compartment for its initial "
               "value. Conserved totals follow `initial:`. The ends may be dates", required=True),
        _WITHIN,
        Option("cycles", "", SWITCH, "follow the equilibria alone, which is sooner", default=True),
        _PERIOD,
        Option("x", "EXPR", kinds.TEXT, "what is plotted along x: any expression, or `r0()` (default: the parameter)"),
        Option("y", "EXPR", kinds.TEXT, "what is plotted along y (default: the infected)"),
        Option("log", "", SWITCH, "give y a logarithmic scale"),
        _out(more="The table holds all branches of equilibria"), _plot(),
    )),
    "simulate": Verb("Simulate the stochastic process, exactly or by leaps, well mixed or on a network.", (
        *MODEL, *_ROWS[:-1],
        _OF._replace(more=f"{_OF.more}. They are exact for each run, whatever the rows. Here and in --add there is "
                     "no `r0()`, and no `rate` of an `after` flow"),
        Option("runs", "N", COUNT, "how many runs", default=100),
        Option("leap", "H", _POSITIVE_TIME,
               "take binomial steps of that length, not single events",
               "The cost does not grow with the population. See [leaps](verbs/simulate.md#leaps)"),
        Option("table", "FILE", ANY, "a table of values, such as a fit's draws: each row gets that many runs",
               "It is read as by `sweep`. See [runs that differ](verbs/simulate.md#runs-that-differ)"),
        Option("round", "", SWITCH, "round fractional initial values at random, in each run"),
        Option("observe", "", SWITCH, "add a draw of each observed column"),
        Option("graph", "FILE", ANY, "the network: an edge list, an adjacency matrix, GraphML, GML, GEXF or Pajek",
               "In Python also a DataFrame of links, a matrix, or a networkx or igraph graph. Without "
               "[a given graph](verbs/simulate.md#a-given-graph), a network is drawn anew for each run"),
        Option("graph_columns", "A,B", ANY, "the graph's columns for the two ends, and perhaps the weight, by "
               "position or heading, as in --graph-columns 2,3"),
        Option("place", "NAME=NODES", kinds.mapping(reading.places, '{"I": ["Al", "Bo"]}'),
               "the nodes of the graph that start in a compartment, as in --place I=Al,Bo"),
        Option("each", "", SWITCH, "give the rows of every run, not their mean and quantiles"),
        Option("max_events", "N", kinds.count(most=MOST_EVENTS), "a run fails past this many events (default: 3e7)"),
        _SEED._replace(more="A seed gives the same runs whatever the workers and the rows"), *_WORKERS,
        _out(more="The table holds each column's mean, sd and quantiles. With --of and neither --step nor --at, it "
             "holds each run's summaries"),
        _plot("It shows the mean, the middle 95% and 20 single runs, with the deterministic solution dashed. "
              "Compartments of very different sizes get panels of their own"),
    ), "rewiring --until 100 --runs 50 --of 'final(R)' --plot runs.png"),
    "pairs": Verb("Derive the pair equations of a network model.", (
        *MODEL,
        Option("latex", "", SWITCH, "print the equations as LaTeX, not as a model file",
               "It is an `align*` environment"),
        _out(".epi", ".tex", more="The table holds the equations"),
    )),
    "sobol": Verb("Find which parameters explain the variance of an outcome.", (
        *MODEL,
        Option("vary", "NAME=LOW:HIGH", kinds.mapping(reading.spreads, '{"beta": (0.2, 0.5)}'),
               "a uniform range, as in --vary beta=0.3:1, or a distribution, as in --vary 'b~Gamma(mean=5, sd=2)'",
               "The name is a parameter, a definition, or a compartment for its initial value. The distribution is "
               "any [duration](distributions.md), `Normal`, `Beta` or `LogUniform`, or in Python one of SciPy's. It "
               "is not truncated to the parameter's range"),
        _OF, _UNTIL._replace(more="It is needed only if something must be solved, which `r0()` need not"),
        Option("samples", "N", kinds.count(least=16), "the runs for each varied name, raised to a power of 2",
               "Twice that many runs are added to these", default=4096),
        Option("given", "CONDITION", TEXTS, "keep only the inputs that meet it, as in --given 'r0() > 1'",
               "There are then first-order indices only, from twice as many runs as samples"),
        _SEED, *_WORKERS, _out(), _plot(),
    ), "beds --until 365 --vary beta=0.3:1 --vary 'b~LogNormal(mean=5, sd=2)' --of 'peak(I)'"),
    "durations": Verb("Fit distributions to observed durations.", (
        _TABLE_FILE._replace(more="In Python also a DataFrame or a list of numbers"),
        Option("column", "HEADING", ANY, "the durations (default: the only column of numbers)"),
        Option("from_", "HEADING", ANY, "in place of --column, the date on which a stay began",
               "Each date is uncertain within its day"),
        Option("to", "HEADING", ANY, "the date on which it ended"),
        Option("as_of", "DATE", TIME, "only the stays that had ended by the end of this day are listed: correct for it",
               "See [truncation](verbs/durations.md#a-list-that-is-still-growing)"),
        _DATES,
        Option("counts", "HEADING", ANY, "how many had each duration"),
        Option("censored", "HEADING", ANY, "a column that is 1, true or yes where a stay had not ended, or a test, as "
               "in --censored 'status=0'"),
        Option("rounding", "", kinds.choice("nearest", "down", "up", "none"),
               "how durations became whole numbers (default: nearest if all are whole, else none)",
               "A whole number `k` stands for: `nearest`, from `k - 0.5` to `k + 0.5`; `down`, from `k` to `k + 1`; "
               "`up`, from `k - 1` to `k`; `none`, exactly `k`"),
        Option("family", "NAMES", TEXTS, "the families to fit, as in --family 'gamma,weibull' (default: all)",
               "They are `exponential`, `erlang`, `gamma`, `lognormal`, `weibull`, `uniform`, `powerlaw`, "
               "`kumaraswamy`, `pearson0` (the normal) and `pearson1` to `pearson7`. Apart from these, `pearson` "
               "searches all types as one family"),
        Option("method", "", kinds.choice("likelihood", "least-squares", "moments"), "how to fit",
               default="likelihood"),
        Option("intervals", "", SWITCH, "give the estimates alone, with no intervals or draws, which is sooner",
               default=True),
        Option("seed", "N", kinds.count(least=0), "the seed of the intervals and the draws", default=0),
        Option("draws", "FILE", Kind(suffixes=TABLES), "save draws of the best fit's arguments for `sweep --table`",
               only="command", in_python="draws"),
        _WHERE, _out(), _plot("It shows the five best over the data, and on the plane of skewness and kurtosis"),
    ), "stays.csv --column days --plot stays.png"),
    "residual": Verb("Find the recovery rate over time that a series of cases implies.", (
        _TABLE_FILE,
        Option("column", "HEADING", ANY, "the new cases", default="cases"),
        Option("duration", "D", kinds.TEXT, "the infectious period, as in --duration 'Gamma(mean=8, sd=4)'",
               "It is in the unit of the file's times, or in days if they are dates", required=True),
        *DATA, _out(), _plot(),
    ), "cases.csv --column cases --duration 'Gamma(mean=8, sd=4)'"),
    "fit": Verb("Fit a model to data, with intervals.", (
        *MODEL, _TABLE_FILE._replace(help=f"{_TABLE_FILE.help}; none for a PEtab problem", required=False),
        _FREE, _COLUMN, _STARTS,
        Option("evaluate", "", SWITCH, "give the likelihood at the current values, with no optimisation"),
        Option("bayes", "", SWITCH, "sample the posterior", "See [priors](verbs/fit.md#priors)"),
        *_FILTER,
        Option("forecast", "T", TIME, "carry the table and the plot on for this long past the data, or to a date"),
        Option("holdout", "T", TIME, "leave out the rows of the last T, or after a date; forecast and score them"),
        Option("intervals", "", SWITCH, "give the optimum alone, with no profile intervals, which is sooner",
               default=True),
        Option("time_limit", "SECONDS", SECONDS, "end after this many seconds, with the best point so far",
               "`converged` is then false. Intervals and bootstrap draws come whole or not at all. "
               "Compiling, and a step that has begun, add to the time"),
        Option("add", "NAME=EXPR", kinds.COLUMNS, "any expression with its band, as in --add 'Rt=effective_r()', or "
               "--add date"),
        _SEED, *_WORKERS, *DATA,
        Option("draws", "FILE", Kind(suffixes=TABLES), "save joint draws for `sweep`, `scenarios` and `simulate`",
               "They come from a bootstrap or the posterior. With --stochastic and no --bayes they are normal, with "
               "each half scaled to the profile interval", only="command"),
        Option("draws", "N", kinds.SWITCH_OR_COUNT, "make bootstrap draws: True, or their number", only="python"),
        Option("quantiles", "FILE", Kind(suffixes=TABLES), "save the forecast in the forecast hubs' format",
               only="command", in_python="quantiles"),
        Option("arviz", "FILE", Kind(suffixes=(".nc",)), "save the posterior for ArviZ", only="command",
               in_python="to_arviz()"),
        _out(".epi", more="An `.epi` file holds the model with its estimates and the date of `t = 0`, comments kept"),
        _plot(),
    ), "boarding-school boarding-school.csv --plot fit.png"),
    "compare": Verb("Rank models by how well they fit the same data.", (
        _TABLE_FILE,
        Option("models", "MODEL", ANY_REPEATED, "model files, or names of examples",
               "In Python also `Model`s, or a mapping that gives the models their names", required=True,
               positional=True),
        _SET, _FREE._replace(more="Each model takes those names that it has"), _COLUMN, _STARTS, *_FILTER, _SEED,
        *_WORKERS, *DATA, _out(), _plot(),
    ), "cases.csv sir.epi seir.epi"),
    "scenarios": Verb("Compare named scenarios with a baseline, draw by draw.", (
        *MODEL,
        Option("scenario", "SCENARIO", kinds.SCENARIOS, "a name and its settings, as in --scenario 'x: a=1; b=0.8*b'",
               "A name on the right is the baseline's value. See [settings](verbs/scenarios.md#settings)"),
        Option("draws", "FILE", ANY, "a table of values that all scenarios share, such as a fit's draws",
               "It is read as by `sweep`"),
        Option("runs", "N", COUNT, "make this many random runs for each draw (default: solve each)",
               "All scenarios share their random numbers"),
        Option("leap", "H", _POSITIVE_TIME, "make the random runs by leaps of this length (default: exact runs)"),
        *_ROWS, _SEED, *_WORKERS,
        _out(more="The table holds each column's median and central 95%. With --of and none of --step, --at and --add, "
             "it holds each draw's summaries"),
        _plot("It shows a band for each scenario, and the summaries"),
    ), "beds --set beta=0.4 --scenario 'more beds: b=4*b' --until 365 --of 'peak(I)'"),
    "report": Verb("Write one page on a model, to send to a colleague.", (
        *MODEL,
        Option("data", "FILE", ANY, "observations to fit: a CSV, TSV or xlsx file", _TABLE_FILE.more),
        Option("out", "FILE", Kind(repeated=True, suffixes=(".html",)), "the page",
               "The default replaces only an earlier report", default="report.html", only="command"),
        Option("out", "FILE", ANY, "the `.html` file to write", only="python"),
        _UNTIL._replace(more="By default it is the last observation, or a little after the infected settle"),
        Option("time_limit", "SECONDS", SECONDS, "a part that takes more seconds of processor time is left out "
               "(default: 20)", "The fit may take twice that, and the whole page four times"),
        Option("bayes", "", SWITCH, "use the posterior, not the maximum of the likelihood"),
        Option("forecast", "T", TIME, "how long the forecast is, or its last date (default: four weeks, or four rows)"),
        _FREE, _COLUMN,
        _SEED._replace(help="the seed of the fit (default: 0)", more="So the same call gives the same page"),
        *DATA,
    ), "boarding-school --data boarding-school.csv --out school.html"),
    "explore": Verb("Open a page on which sliders and an editor change a model as it runs.", (
        *MODEL,
        Option("data", "FILE", ANY, "observations to lay over the run: a CSV, TSV or xlsx file", _TABLE_FILE.more),
        _UNTIL._replace(more="By default it is a little after the infected settle, or the last observation if later"),
        Option("vary", "NAME=LOW:HIGH", kinds.mapping(reading.ranges_or_grids, '{"beta": (0.2, 0.6)}'),
               "the range of a parameter's slider, as in --vary beta=0.2:0.6",
               "The offline page has these sliders alone, up to three; by default those of the first parameters with a "
               "range. For it, `low:high:n` or a list gives the very values. In Python a range is a tuple"),
        Option("out", "FILE", Kind(repeated=True, suffixes=(".html",)), "write an offline page, and serve none",
               only="command"),
        Option("out", "FILE", ANY, "the `.html` file of an offline page, to write in place of serving one",
               only="python"),
        Option("port", "N", kinds.count(least=0, most=65_535), "the port on 127.0.0.1 (default: any that is free)"),
        Option("browser", "", SWITCH, "only give the address, and open no browser", default=True),
        *READING,
    ), "beds"),
    "convert": Verb("Convert a model to SBML, or from SBML or PEtab.", (
        *MODEL,
        Option("out", "OUT", Kind(suffixes=(".epi", ".xml", ".sbml")), "the file to write", required=True,
               positional=True, only="command"),
        Option("to", "", kinds.choice("epi", "sbml"), "the format", required=True, only="python"),
        _CONDITION._replace(only="command", in_python="sojourn.load(path, condition={})"),
    ), "beds beds.xml"),
    "explain": Verb("Explain an error or a warning, with a mended example.", (
        Option("code", "CODE", ANY, "such as E204 (default: list them all)", positional=True),
    )),
}

# Functions of Python alone.
FUNCTIONS = {
    "load": Verb("", (
        _MODEL._replace(name="path", more="A file comes before an example of the same name"),
        _INFECTED, _CONDITION._replace(more="`fit` uses them all"),
    )),
    "parse": Verb("", (
        Option("text", "", ANY, "the model, in the [model language](language.md)", required=True, positional=True),
        Option("files", "", ANY, "a DataFrame or a path for each data file that the text names",
               "Others are looked for in the current folder"),
    )),
    "ode": Verb("", (_MODEL,)),
    "set": Verb("", (
        Option("settings", "", ANY, 'a mapping, for names that a keyword cannot spell: `{"K(x)": "1 / (1 + x)"}`',
               positional=True),
        Option("named", "", ANY, "each value: a number, an expression as text, or a list for a name with strata",
               positional=True),
    )),
}
# fmt: on
