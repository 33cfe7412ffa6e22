"""Where a page is, or what it holds, for a person."""

import math

from sojourn.analysis.explorer import Explorer
from sojourn.show.text import counted, number, pairs


def describe(result: Explorer) -> str:
    if result._varied is None:
        return f"The page is at {result.url}\nCtrl-C stops it."
    spans = {key: f"{len(x)} values from {number(x[0])} to {number(x[-1])}" for key, x in result._varied.items()}
    runs = counted(math.prod(map(len, result._varied.values())), "run")
    return f"The page has {runs}, with a slider for\n{pairs(spans, indent='  ')}"
