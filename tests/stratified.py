"""Random stratified models, which use every form that strata can take in arrays."""

import random

import sojourn
from sojourn import language


def stratified(seed, *, smooth=False, most=9):
    draw = random.Random(seed)
    ages, cells = draw.randint(2, min(most, 5)), draw.randint(3, most)
    a, r = ("a", "r") if draw.random() < 0.7 else ("r", "a")
    at, shape = f"[{a}, {r}]", "[age, cell]" if a == "a" else "[cell, age]"

    def index(age, cell):
        return f"[{age}, {cell}]" if a == "a" else f"[{cell}, {age}]"

    def numbers(count, zeros=0.0, kept=0):
        return str(
            [0 if draw.random() < zeros and k != kept else round(draw.uniform(0.2, 1.5), 2) for k in range(count)]
        )

    def matrix(size):
        zeros = draw.choice([0, 0.8])
        return f"[{', '.join(numbers(size, zeros, k) for k in range(size))}]"

    def some(*lines):
        return "\n".join(line for line in lines if draw.random() < 0.35)

    force = draw.choice(
        [
            f"sum(b in age, sum(s in cell, C[a, b] * M[r, s] * I{index('b', 's')} / n[b]))",
            f"sum(s in cell, M[r, s] * local{index('a', 's')})",
            f"sum(s in cell, M[s, r] * (1 + cos(t) / 2) * I{index('a', 's')}) / n[a]" if not smooth else "whole / 99",
            f"local{at} + I{index('a', 'r - 1')} / size[r - 1] + I{index('a + 1', 'r + 2')} / size[r + 2]",
            "sum(b in age, C[a, b] * by_age[b]) / cells",
            f"saturated(I{at}) + whole / 500 + C[a, a] * I{index('g0', 2)} / 100",
            f"sum(s in cell, M[r, s] * abs(I{index('a', 's')} - w[a])) / 90" if not smooth else f"local{at}",
        ]
    )
    recovery = ["per capita gamma[a]", f"total gamma[a] * I{at}", "after Erlang(mean=1 / gamma[a], shape=2)"]
    rough = [
        f"per capita gamma[a] * if(I{at} > 6, 0.5, 1)",
        f"total up to 1 + gamma[a] * I{at} / 2",
        "per capita gamma[a] * (1 + latch(whole > 30, whole < 9))",
        f"per capita hazard(Gamma(mean=4, sd=2), 2 + I{at} / 9)",
    ]
    more = some(
        f"ageing: S{at} -> S{index('a + 1', 'r')} per capita 0.02",
        f"R{at} -> R{index('a', 's')} per capita M[r, s] / 9",
        f"S{at} -> S{index('a', 'r - 1')} (0.3) or R{index('a', 'r + 1')} (0.7) per capita 0.01 * r",
        f"S{at}, I{at}, R{at} -> per capita 0.01\n -> S{index('g0', 'r')} total size[r] / 90",
        f"I{at} -> D per capita 0.02",
        f"R{index('g1', 'r')} -> S{index('g0', 1)} per capita 0.05",
    )
    if smooth:  # with turnover, and no two cells alike
        more += f"\n S{at}, I{at}, R{at} -> per capita 0.01\n -> S{at} total beta * (1 + r / 9)"
    else:
        more += "\n" + some(
            f"S{at} -> R{at} at 2 + r move S{at} / 4", f"-> I{index('a', 1)} every 3 from 1 move n[a] / 90"
        )
    return f"""
strata:
  age = {", ".join(f"g{k}" for k in range(ages))}
  cell = 1..{cells}
compartments: S{shape}, I{shape}, R{shape}, D
infected: I
parameters:
  beta = 0.4
  cells = {cells}
  C[age, age] = {matrix(ages)}
  M[cell, cell] = {matrix(cells)}
  w[age] = {numbers(ages)}
  n[a] = 100 * w[a]
  size[cell] = 80
  gamma[age] = 0.25
{some("gamma[g1] = beta / 2", "size[2] = 50", "M[r, r] = 2")}
define:
  local{at} = sum(b in age, C[a, b] * I{index("b", "r")} / n[b])
  by_age[a] = sum(r in cell, I{at}) / n[a]
  whole = sum(a in age, sum(r in cell, I{at}))
  saturated(x) = sum(b in age, x / (n[b] + x))
initial:
  S{at} = n[a] - I{at}
  {draw.choice([f"I{at} = 1", f"I{index('g0', 1)} = 5", f"I{index('a', 2)} = w[a]"])}
flows:
  infection: S{at} -> I{at} per capita beta * ({force})
  recovery: I{at} -> R{at} {draw.choice(recovery if smooth else recovery + rough)}
{more}
observe:
  cases[a] ~ Poisson(sum(r in cell, new(infection{at})))
"""


def both_ways(text, monkeypatch):
    """As arrays, and written out by the language itself."""
    found = []
    for fewest in (0, 10**9):
        monkeypatch.setattr(language, "FEWEST_IN_ARRAYS", fewest)
        found.append(sojourn.parse(text))
    assert found[0]._form.shapes and not found[1]._form.shapes
    return found


def ring(regions, ages=16):
    """All groups are alike and all are seeded, so each has the course of one well-mixed SEIR with R0 = 2."""
    return f"""
strata:
  age = 1..{ages}
  region = 1..{regions}
compartments: S[age, region], E[age, region], I[age, region], R[age, region]
infected: E, I
parameters:
  q = 0.4
  sigma = 0.3
  gamma = 0.25
define:
  local[r] = sum(b in age, I[b, r]) / {1000 * ages}
  edge[r] = 0
  edge[1] = local[{regions}]
  edge[{regions}] = local[1]
initial:
  S[a, r] = 1000 - I[a, r]
  I[a, r] = 1
flows:
  S[a, r] -> E[a, r]  per capita q * (local[r] + (local[r - 1] + local[r + 1] + edge[r]) / 8)
  E[a, r] -> I[a, r]  per capita sigma
  I[a, r] -> R[a, r]  per capita gamma
"""
