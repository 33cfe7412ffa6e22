"""A program written against a release keeps working: no name, argument, flag or JSON key of `surface.json` may go."""

import inspect
import json
import re
from pathlib import Path

import pytest

import sojourn

RELEASED = json.loads((Path(__file__).parents[1] / "surface.json").read_text("utf-8"))


def keys_in(value):
    if isinstance(value, dict):
        return {*value, *keys_in([*value.values()])}
    return {key for item in value for key in keys_in(item)} if isinstance(value, list) else set()


@pytest.mark.parametrize("name", [key for key in RELEASED if key.islower()])
def test_it_is_all_still_there(name, cli):
    released, arguments = RELEASED[name], inspect.signature(getattr(sojourn, name)).parameters
    assert [*arguments][: len(released["positional"].split())] == released["positional"].split()
    assert set(released["keywords"].split()) <= set(arguments)
    verb = name.replace("_", "-")
    if "flags" in released:
        assert set(released["flags"].split()) <= set(re.findall(r"--[a-z-]+", cli(f"{verb} --help").out))
    if "command" in released:
        assert set(released["json"].split()) <= keys_in(cli(f"{verb} {released['command']} --json").json)


@pytest.mark.parametrize("name", [key for key in RELEASED if not key.islower()])
def test_a_type_keeps_its_attributes(name):
    kind = getattr(sojourn, name)
    assert set(RELEASED[name]["attributes"].split()) <= {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}


def test_every_public_name_and_argument_is_listed():
    assert {*sojourn.__all__} - {"__version__"} == {*RELEASED}
    for name in filter(str.islower, RELEASED):
        listed = {word for key in ("positional", "keywords") for word in RELEASED[name][key].split()}
        assert {*inspect.signature(getattr(sojourn, name)).parameters} <= listed, name
