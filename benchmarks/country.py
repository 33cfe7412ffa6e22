"""The invented country of W7: SEIR in ages and regions, where each `I` moves every force of infection."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

AGES = 16
TEXT = """
strata:
  age = 1..{ages}
  region = 1..{regions}
compartments: S[age, region], E[age, region], I[age, region], R[age, region]
infected: E, I
parameters:
  q = 0.05
  sigma = 0.3
  gamma = 0.2
  n[age, region] = 1000
  C[age, age] = table("contacts.csv")
  M[region, region] = table("travel.csv")
define:
  local[a, r] = sum(b in age, C[a, b] * I[b, r] / n[b, r])
  force[a, r] = q * sum(s in region, M[r, s] * local[a, s])
initial:
  S[a, r] = n[a, r] - I[a, r]
  I[1, 1] = 10
flows:
  S[a, r] -> E[a, r]  per capita force[a, r]
  E[a, r] -> I[a, r]  per capita sigma
  I[a, r] -> R[a, r]  per capita gamma
"""


def contacts():
    return np.random.default_rng(0).uniform(0.2, 1, (AGES, AGES))


def commuting(regions):
    """The share of each region's people who spend the day in each."""
    trips = np.random.default_rng(1).uniform(size=(regions, regions))
    return 0.9 * np.eye(regions) + 0.1 * trips / trips.sum(1, keepdims=True)


def all_linked(regions):
    """Half of all contacts are at home and half where the day is spent, so that MEmilio's model of regions fits."""
    days = commuting(regions)
    return (np.eye(regions) + days / days.sum(0) @ days.T) / 2


def eight_links(regions):
    """The regions fill a grid whose edges are joined, and each is linked to those around it."""
    down = max(k for k in range(1, math.isqrt(regions) + 1) if regions % k == 0)
    near = [sum(np.roll(np.eye(size), k, 0) for k in (-1, 0, 1)) for size in (down, regions // down)]
    return 0.9 * np.eye(regions) + 0.1 / 8 * (np.kron(*near) - np.eye(regions))


def write(folder, travel):
    """The model's file, in a new folder with its tables."""
    Path(folder).mkdir()
    for key, matrix in (("contacts", contacts()), ("travel", travel)):
        labels = range(1, len(matrix) + 1)
        pd.DataFrame(matrix, labels, labels).to_csv(Path(folder, f"{key}.csv"), index_label="from")
    (file := Path(folder, "country.epi")).write_text(TEXT.format(ages=AGES, regions=len(travel)))
    return file
