"""One declaration gives an option's flag, check, documentation and wording."""

import ast
import gzip
import inspect
import pickle
import re
import runpy
from pathlib import Path

import pytest

import sojourn
from sojourn.api.options.verbs import FUNCTIONS, VERBS
from sojourn.api.options.wording import declared, in_python
from sojourn.io.text import read_bytes

DECLARED = VERBS | FUNCTIONS
CONTACTS = "compartments: S, I\ninitial:\n S = 2\n I = 1\nflows:\n S -> I per I contact 50\n"


def function_of(name):
    return sojourn.Model.set if name == "set" else getattr(sojourn, name.replace("-", "_"))


def test_every_public_function_is_declared():
    functions = {key.replace("_", "-") for key in sojourn.__all__ if inspect.isfunction(getattr(sojourn, key))}
    assert functions == {*DECLARED} - {"set"}


@pytest.mark.parametrize("name", DECLARED)
def test_the_signature_is_what_is_declared(name):
    function, options = function_of(name), {option.name: option for option in DECLARED[name].arguments}
    parameters = {key: x for key, x in inspect.signature(function).parameters.items() if key != "self"}
    assert parameters.keys() == options.keys()
    for key, option in options.items():
        default = parameters[key].default
        assert (default is inspect.Parameter.empty) == option.required or key == "named", key
        assert (parameters[key].kind is not inspect.Parameter.KEYWORD_ONLY) == option.positional, key
        if default is not inspect.Parameter.empty:
            assert (default or None) == (option.default or None), key
        assert re.search(rf"^    {key}: \w", function.__doc__, re.MULTILINE), key
    assert "--" not in re.sub(r"`[^`]*`", "", function.__doc__)


def test_the_reference_is_current(pytestconfig):
    writer = runpy.run_path(str(pytestconfig.rootpath / "docs" / "options.py"))
    assert writer["PAGE"].read_text("utf-8") == writer["text"](), "run `python docs/options.py`"


def test_the_type_of_each_result_is_exported():
    for name in {*DECLARED} - {"examples", "explain", "set"}:
        result = inspect.signature(function_of(name)).return_annotation
        assert getattr(sojourn, result.__name__) is result and result.__name__ in sojourn.__all__
    assert isinstance(sojourn.solve("sir", at=1), sojourn.Solution)


@pytest.mark.parametrize(
    "verb, named, flags, code",
    [
        ("solve", {"until": 9, "rtol": 1}, "--until 9 --rtol 1", "E303"),
        ("solve", {"until": 0}, "--until 0", "E350"),
        ("simulate", {"at": 1, "max_events": 1e11}, "--at 1 --max-events 1e11", "E303"),
        ("simulate", {"at": 1, "runs": 0}, "--at 1 --runs 0", "E303"),
        ("equilibria", {"time_limit": -1}, "--time-limit -1", "E604"),
    ],
)
def test_each_caller_reads_its_own_words(cli, verb, named, flags, code):
    with pytest.raises(sojourn.InputError) as caught:
        getattr(sojourn, verb)("sir", **named)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.code == code and error.cause.startswith(f"`{[*named][-1]}=` cannot") and "--" not in str(error)
    said = cli(f"{verb} sir {flags} --json").json["error"]
    assert said["code"] == code and said["message"].startswith(f"{flags.split()[-2]} cannot")


def test_warnings_places_and_later_errors_name_arguments_too(cli):
    assert "try a later `until=`" in sojourn.solve("sir", until=2, of="peak(I)").warnings[0].message
    assert "try a later --until" in cli("solve sir --until 2 --of peak(I)").err
    with pytest.raises(sojourn.InputError, match="of=:6"):
        sojourn.solve("sir", until=2, of="peak(J)")
    with pytest.raises(sojourn.InputError, match="`bayes=True`"):
        sojourn.fit("boarding-school", "boarding-school.csv", evaluate=True).to_arviz()


@pytest.mark.parametrize(
    "verb, text, reworded",
    [
        ("fit", "--no-intervals saves nothing with --bayes.", "`intervals=False` saves nothing with `bayes=True`."),
        ("fit", "--cluster needs Dask", "`executor=` needs Dask"),
        ("fit", "Add --dates dmy, or --where 'a=b c'.", 'Add `dates="dmy"`, or `where="a=b c"`.'),
        ("durations", "Give both --from and --to.", "Give both `from_=` and `to=`."),
        ("solve", "Give --until T, or --set n=0.", 'Give `until=`, or `model.set({"n": "0"})`.'),
        ("sobol", "as in --vary beta=0.1:1.", 'as in `vary={"beta": (0.1, 1)}`.'),
        ("r0", "the model's R0, or give --at; it's near", "the model's R0, or give `at=`; it's near"),
        ("solve", "See `sojourn r0` with --at. Or --step.", "See `sojourn r0` with --at. Or `step=`."),
        ("solve", "`sojourn r0 --at 5`, `a --until`, 'b --until', c--until, --until.csv and --nothing", None),
    ],
)
def test_rewording(verb, text, reworded):
    assert in_python(text, VERBS[verb]) == (reworded or text)


def test_every_flag_in_a_message_is_declared():
    """Another would reach Python callers as it is, and mislead those of the command line."""
    trees = (ast.parse(path.read_text("utf-8")) for path in Path(sojourn.__file__).parent.rglob("*.py"))
    texts = [x.value for tree in trees for x in ast.walk(tree) if isinstance(x, ast.Constant)]
    flags = {flag for text in texts for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*", str(text))}
    assert {flag for flag in flags if not declared(flag, VERBS["solve"])} == {"--help", "--version", "--completion"}


def test_a_users_own_text_is_left_alone():
    with pytest.raises(sojourn.InputError) as caught:
        sojourn.parse("compartments: A\nflows:\n A -> per capita 1 --until")
    assert "A -> per capita 1 --until" in str(caught.value)


def test_none_stands_for_the_default():
    assert len(sojourn.simulate("sir", at=0.1, of="final(I)", runs=None, seed=0).runs) == 100


@pytest.mark.parametrize("ends", ["2020-03-01:2020-03-10", "1:10"])
def test_a_range_with_no_count(cli, ends):
    said = cli(f"solve sir --at {ends}").err
    assert "the count of values is missing" in said and "--step with --until" in said


def test_only_a_near_flag_is_suggested(cli):
    assert "Did you mean" not in cli("solve sir --from 3").err
    assert "Did you mean `--until`?" in cli("solve sir --untill 3").err


def test_a_packed_graph_needs_only_an_empty_network_section(cli):
    Path("g.dat.gz").write_bytes(gzip.compress(b"Al Bo\nBo Cy\nDi Ed\n"))
    line = "simulate m.epi --graph g.dat.gz --set S=4 --place I=Al --at 9 --runs 3 --json"
    Path("m.epi").write_text(CONTACTS)
    error = cli(line).json["error"]
    assert error["code"] == "E213" and "an empty `network:` section is enough" in error["message"]
    Path("m.epi").write_text(CONTACTS + "network:\n")
    assert cli(line).json["mean"]["I"] == [3]  # all of Al's part of the graph


def test_packed_data_give_what_the_plain_file_gives(cli):
    Path("d.csv.gz").write_bytes(gzip.compress(sojourn.examples("boarding-school.csv").encode()))
    line = "fit boarding-school {} --evaluate --seed 0 --json"
    plain, packed = (cli(line.format(name)).json for name in ("boarding-school.csv", "d.csv.gz"))
    assert packed["log_likelihood"] == plain["log_likelihood"] < 0 and packed["table"] == plain["table"]


def test_the_size_limit_holds_for_the_unpacked_file(tmp_path):
    (path := tmp_path / "d.gz").write_bytes(packed := gzip.compress(b"0" * 1001))
    assert read_bytes(path, 1001) == b"0" * 1001
    with pytest.raises(sojourn.InputError, match=r"E401.*once unpacked"):
        read_bytes(path, 1000)
    path.write_bytes(packed[:-12])
    with pytest.raises(sojourn.InputError, match=r"E402.*cut short"):
        read_bytes(path)
