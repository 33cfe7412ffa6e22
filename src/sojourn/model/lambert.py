"""Lambert's W. This is also a kernel, which the engine compiles."""

import math


def lambertw(x: float, branch: float) -> float:
    """Halley's iteration, from the starting points of Corless and others (Adv. Comput. Math. 5, 1996)."""
    square = 2 * (math.e * x + 1)
    if not square > -1e-15 or (branch != 0 and x > 0):
        return math.nan
    if x == 0 or x == math.inf:
        return x if branch == 0 else -math.inf
    if square < 0.5:
        p = math.sqrt(max(square, 0.0)) * (1 if branch == 0 else -1)
        w = -1 + p * (1 + p * (-1 / 3 + p * (11 / 72 - p * 43 / 540)))
        if square < 1e-7:
            return w
    elif branch == 0 and x < 3:
        w = math.log1p(x)
    else:
        w = math.log(abs(x)) - math.log(abs(math.log(abs(x))))
    for _ in range(8):
        miss = w - x * math.exp(-w / 2) * math.exp(-w / 2)
        w -= miss / (w + 1 - (w + 2) * miss / (2 * w + 2))
    return w
