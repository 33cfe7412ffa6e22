"""SIR with a gamma-distributed infectious period, beside the trapezoid rule on its integral equation in NumPy."""

import numpy as np
from harness import markdown, race, rows_of
from scipy import stats

import sojourn
from sojourn.analysis.runs import runs_of
from sojourn.model.expr import name

END, AT = 100, [10, 30, 60, 100]
MODEL = """
compartments: S, I, R
initial:
  S = 0.999
  I = 0.001
flows:
  S -> I  per capita 0.25 * I
  I -> R  after {duration}
"""


def trapezoid(steps_a_day):
    """Each step is solved exactly, and the survival is cut off where it is negligible."""
    h, count = 1 / steps_a_day, END * steps_a_day
    survival = stats.gamma((8 / 2.26) ** 2, scale=2.26**2 / 8).sf(h * np.arange(count + 1))
    width = int(np.argmax(survival < 1e-12))
    backwards, incidence, prevalence = survival[width:0:-1].copy(), np.zeros(count + 1), np.zeros(count + 1)
    s, last, g = 0.999, 0.25 * 0.999 * 0.001, h / 2
    incidence[0] = last / 2
    for k in range(1, count + 1):
        reach = min(k, width)
        past, ahead = 0.001 * survival[k] + h * (incidence[k - reach : k] @ backwards[width - reach :]), s - g * last
        b, c = 1 - 0.25 * g * (ahead - past), 0.25 * ahead * past
        incidence[k] = last = 2 * c / (b + (b * b + g * g * c) ** 0.5)
        s, prevalence[k] = ahead - g * last, past + g * last
    return prevalence[np.array(AT) * steps_a_day]


def run():
    model = sojourn.parse(MODEL.format(duration="Gamma(mean=8, sd=2.26)"))
    exact = (64 * trapezoid(80) - 20 * trapezoid(40) + trapezoid(20)) / 45

    def error(found):
        return float(np.max(abs(found / exact - 1)))

    rows, solver = [], runs_of(model._core, {"I": name("I")}, {}).solver
    for rtol in (1e-5, 1e-7):
        contenders = {
            "sojourn, one run": lambda x=rtol: solver.run(END, AT, rtol=x).table[0, :, 0],
            "`solve`, with its self-check": lambda x=rtol: sojourn.solve(model, at=AT, rtol=x).table.I.to_numpy(),
        }
        aim = max(error(work()) for work in contenders.values())
        steps = int(np.ceil(40 * (error(trapezoid(40)) / aim) ** 0.5))  # the rule is of second order
        seconds, answers = race(contenders | {f"NumPy, {steps} steps a day": lambda n=steps: trapezoid(n)}, 10)
        rows += rows_of(
            f"`after Gamma`, rtol {rtol:.0e}", seconds, {key: f"error {error(x):.0e}" for key, x in answers.items()}
        )

    return rows


if __name__ == "__main__":
    print(markdown(run()))
