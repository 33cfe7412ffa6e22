"""Seeded random expressions and valid models. SOJOURN_CASES sets how many each property test takes."""

import os
import random

SEEDS = range(int(os.environ.get("SOJOURN_CASES", "12")))
FEW_SEEDS = SEEDS[: max(len(SEEDS) // 4, 1)]  # for what is slow
DURATIONS = [
    "Erlang(mean={m}, shape=3)",
    "Gamma(mean={m}, sd={m} * 0.6)",
    "Gamma(mean={m}, sd={m} * 1.3)",
    "LogNormal(mean={m}, sd={m} / 2)",
    "Weibull(mean={m}, sd={m} / 3)",
    "Uniform(low={m} / 2, high=2 * {m})",
    "PowerLaw(mean={m}, sd={m} * 0.7)",
    "Pearson(mean={m}, sd={m} / 4, skewness=0.4, kurtosis=3.6)",
    "Fixed({m})",
]


def expression(draw, depth=4):
    """Of x and y."""
    if depth == 0 or draw.random() < 0.15:
        return draw.choice(["x", "y", "x", "y", "2", "0.5", "pi", f"{draw.uniform(0.1, 3):.3f}"])
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "-({})", "({})^2", "abs({})^({})", "({})^3"]
    forms += ["exp({})", "log(abs({}))", "sqrt(abs({}))", "sin({})", "cos({})", "tanh({})", "tan({})", "log10(abs({}))"]
    forms += ["min({}, {})", "max({}, {})", "if({} > {}, {}, {})", "mod({}, 1.7)", "floor({})", "lambertw(abs({}), 0)"]
    return draw.choice(forms).format(*(expression(draw, depth - 1) for _ in range(4)))


def duration(draw):
    return draw.choice(DURATIONS).format(m=f"{draw.uniform(2, 8):.3f}")


def model_text(seed, *, timed=True, rough=False, clocks=False, memory=False, closed=False, size=1000):
    """An epidemic among 3 to 6 compartments. `rough` adds switches on the state, pulses and capacities.

    `memory` adds delays, ages of infection and clocks that follow the state, and with `rough` a trigger.
    """
    draw = random.Random(seed)
    infected = [f"I{k}" for k in range(draw.randint(1, 3))]
    others = [f"R{k}" for k in range(draw.randint(1, 2))]
    names = ["S", *infected, *others]

    def number(low, high):
        return f"{draw.uniform(low, high):.3f}"

    def factor():
        x, a = f"({draw.choice(names)} / N)", number(0.5, 5)
        forms = ["1", f"1 / (1 + {a} * {x})", f"exp(-{a} * {x})", f"(0.5 + {x}^2)", f"K({x})", f"(0.2 + {x})^0.7"]
        forms += [f"(1 + 0.4 * cos(t / {a}))", f"(1 + during({a}, 3 * {a}))"] * timed
        forms += [
            f"if({x} > 0.2, 1, 1 + 2 * (0.2 - {x}))",
            f"max(0.3, {x})",
            f"(1 + latch({x} > 0.3, {x} < 0.1))",
        ] * rough
        if memory and draw.random() < 0.4:
            past = [f"lag({x}, {a})", f"lag({x}, {duration(draw)})", f"weighted({draw.choice(names)}, fading) / N"]
            return f"1 / (1 + {a} * {draw.choice(past)})"
        return draw.choice(forms)

    def stay():
        if clocks and draw.random() < 0.6:
            speed = f" speed 1 / (1 + {draw.choice(names)} / N)" if memory and draw.random() < 0.5 else ""
            return f"after {duration(draw)}{speed}"
        return f"per capita {number(0.1, 0.5)} * {factor()}"

    force = " + ".join(f"{number(0.3, 1)} * {key}" for key in infected)
    flows = [f"infection: S -> I0  per capita beta * ({force}) / N * {factor()}"]
    for source, target in zip(infected, [*infected[1:], "R0"], strict=True):
        split = f" (1 - p) or {others[-1]} (p)" if target != others[-1] and draw.random() < 0.4 else ""
        flows.append(f"{source} -> {target}{split}  {stay()}")
    flows += [f"{key} -> S  {stay()}" for key in others if draw.random() < 0.5]
    if not closed and draw.random() < 0.6:
        flows += ["-> S  total d * N", f"{', '.join(names)} ->  per capita d"]
    if rough and draw.random() < 0.5:
        flows.append(f"{draw.choice(names)} -> R0  every {number(3, 9)} from 2 move floor(0.2 * SOURCE)")
        flows[-1] = flows[-1].replace("SOURCE", flows[-1].split()[0]).replace("R0 -> R0", "R0 -> S")
    if rough and draw.random() < 0.5:
        flows.append(f"{draw.choice(names[:-1])} -> {others[-1]}  total up to {number(0.01, 0.1)} * N")
    if rough and memory:
        flows.append(f"S -> R0  when latch(I0 > {number(0.03, 0.1)} * N, I0 < 0.01 * N) move floor(0.2 * S)")
    lines = [f"compartments: {', '.join(names)}", f"infected: {', '.join(infected)}", "parameters:", f"N = {size}"]
    lines += [f"beta = {number(0.3, 1.5)}", f"p = {number(0.1, 0.9)}", f"d = {number(0.005, 0.05)}"]
    lines += ["define:", f"K(x) = 0.5 + {number(0.1, 1)} / (1 + 9 * x)", *["fading(age) = exp(-age / 6)"] * memory]
    lines += ["initial:", "S = N - I0", "I0 = N / 50"]
    return "\n".join([*lines, "flows:", *flows])
