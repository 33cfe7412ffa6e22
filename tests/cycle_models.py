"""Models with cycles, for several files of tests."""

import math

import sojourn

# The squared radius s changes at the rate 2 s (a + s - s^2).
NESTED = """
parameters:
  a = 0.1
define:
  growth = a + (x^2 + y^2) - (x^2 + y^2)^2
initial:
  x = 0.9
  y = 0
equations:
  x' = growth * x - y
  y' = growth * y + x
"""
SIS = """
compartments: S, I
infected: I
parameters:
  beta = 0.4
define:
  cut = 0
initial:
  S = 1000 - I
  I = 1
flows:
  S -> I  per capita beta * (1 - cut) * I / 1000
  I -> S  per capita 0.2
"""
FIXED_IMMUNITY = """
compartments: S, I, R
infected: I
parameters:
  omega = 9
initial:
  S = 1 - I
  I = 0.01
flows:
  S -> I  per capita 2 * I
  recovery: I -> R  per capita 1
  R -> S  after Fixed(omega)
"""
HUTCHINSON = """
compartments: N
parameters:
  tau = 1
initial:
  N = 0.5
equations:
  N' = 1.8 * N * (1 - lag(N, tau))
"""
SEASONAL = """
compartments: S, E, I, R
infected: E, I
time: years
parameters:
  beta = 1800
  delta = 0.05
  alpha = 35.842
  gamma = 100
initial:
  S = 0.0556
  E = 0.0005
  I = 0.0002
  R = 1 - S - E - I
flows:
  -> S  total 0.02
  S -> E  per capita beta * (1 + delta * cos(2 * pi * t)) * I
  E -> I  per capita alpha
  I -> R  per capita gamma
  S, E, I, R ->  per capita 0.02
"""
PULSED = """
compartments: S, I, R
infected: I
parameters:
  beta = 3
  p = 0.5
  T = 2
initial:
  S = 1 - I
  I = 0.01
flows:
  -> S  total 0.2
  S -> I  per capita beta * I
  I -> R  per capita 1
  S, I, R ->  per capita 0.2
  S -> R  every T from T move p * S
"""


def pulsed_r0(beta=3, p=0.5, T=2):
    """Of PULSED, from the mean of S between pulses (Shulgin, Stone and Agur, 1998)."""
    decay = math.exp(-0.2 * T)
    return beta / 1.2 * (1 - p * (1 - decay) / (0.2 * T * (1 - (1 - p) * decay)))


def rings(a):
    """The squared radii of the cycles of NESTED."""
    return [(1 + sign * math.sqrt(1 + 4 * a)) / 2 for sign in (-1, 1)]


def parsed(text, **settings):
    return sojourn.parse(text).set(settings)
