"""Models that several tests use."""

import pytest

import sojourn


def near(value, rel=1e-6, abs=0.0):
    return pytest.approx(value, rel=rel, abs=abs)


def sir(recovery="per capita gamma", beta=0.5, gamma=0.25, n=1000, first=1, more=""):
    return sojourn.parse(f"""
compartments: S, I, R
infected: I
parameters:
  beta = {beta}
  gamma = {gamma}
  N = {n}
initial:
  S = N - I
  I = {first}
flows:
  infection: S -> I  per capita beta * I / N
  recovery:  I -> R  {recovery}
{more}
""")


def tank(*flows, start=1000, more=""):
    """A, B and C, with `start` people in A."""
    lines = "\n".join(flows)
    return sojourn.parse(f"compartments: A, B, C\ninitial:\n  A = {start}\nflows:\n{lines}\n{more}")


def column(model, heading, at, **options):
    """A column of `solve`, which must give no warning about its run."""
    result = sojourn.solve(model, at=at, **options)
    assert not [notice for notice in result.warnings if notice.code.startswith("W5")]
    return result.to_dict()["table"][heading]


def codes(result):
    return [notice.code for notice in result.warnings]


def failure(function, *args, **options):
    with pytest.raises(sojourn.Error) as caught:
        function(*args, **options)
    return caught.value
