"""The recovery rate that an incidence series implies (Greenhalgh and Day, Infectious Disease Modelling 2, 2017).

Among those still infectious at a row's time, `m` is the mean time left. It is taken as linear between rows, and the
rate is `(m' + 1) / m`. While nobody is infectious, `m` is that of a new case: the mean duration.
"""

import math

from sojourn.engine.distributions.fields import MEAN
from sojourn.engine.distributions.kernels import hazard, log_survival, mean_residual
from sojourn.jit import Floats

INF, NAN = math.inf, math.nan
_NEGLIGIBLE = 60.0  # e-folds below the weightiest cohort

# A table holds the number of rows, then these columns. HAZARD is the exact rate, and NaN while nobody is infectious.
# The others remember the last age seen at each lag, since evenly spaced rows ask for the same ages again and again.
TIME, RESIDUAL, HAZARD, _AGE, _LOG_LEFT, _TO_GO, _LEAVING, _COLUMNS = range(8)


def residual_size(rows: int) -> int:
    return 1 + _COLUMNS * rows


def prepare_residual(block: Floats, rows: int, times: Floats, counts: Floats, table: Floats) -> int:
    """Fill a table of `residual_size(rows)`. It is 0 for 2 or more rows, no negative count and a valid block."""
    table[0] = rows
    columns = table + 1
    ages, log_left = columns + _AGE * rows, columns + _LOG_LEFT * rows
    to_go, leaving = columns + _TO_GO * rows, columns + _LEAVING * rows
    valid, largest = rows >= 2 and block[MEAN] > 0, 0.0
    for row in range(rows):
        valid = valid and counts[row] >= 0
        columns[TIME * rows + row], ages[row], largest = times[row], NAN, max(largest, counts[row])
        # Weights are kept relative to the greatest so far, since all of them may underflow.
        best, people, time_left, flow, log_largest = -INF, 0.0, 0.0, 0.0, math.log(largest)
        for lag in range(row + 1):
            count, age = counts[row - lag], times[row] - times[row - lag]
            if not count > 0:
                continue
            if age != ages[lag]:
                ages[lag], log_left[lag] = age, log_survival(block, age)
                to_go[lag], leaving[lag] = mean_residual(block, age), hazard(block, age)
            if not log_left[lag] + log_largest > best - _NEGLIGIBLE:
                break
            weight = math.log(count) + log_left[lag]
            if weight > best:
                shrink = math.exp(best - weight)
                best, people, time_left, flow = weight, people * shrink, time_left * shrink, flow * shrink
            weight = math.exp(weight - best)
            people += weight
            time_left += weight * to_go[lag]
            flow += weight * leaving[lag]
        columns[RESIDUAL * rows + row] = time_left / people if people > 0 else block[MEAN]
        columns[HAZARD * rows + row] = flow / people
    if not valid:
        for row in range(rows):
            columns[RESIDUAL * rows + row] = NAN
    return 0 if valid else 1


def residual_rate(table: Floats, t: float) -> float:
    """It jumps at each row, where it takes the value ahead. Outside the rows it is NaN."""
    return residual_rate_near(table, t, t)


def residual_rate_near(table: Floats, t: float, inside: float) -> float:
    """The rate at `t` on the smooth piece that holds `inside`, so that a step may end exactly on a row."""
    rows = int(table[0])
    times, residuals = table + 1 + TIME * rows, table + 1 + RESIDUAL * rows
    if rows < 2 or not times[0] <= inside <= times[rows - 1]:
        return NAN
    first, last = 0, rows - 2
    while first < last:
        middle = (first + last + 1) >> 1
        if times[middle] <= inside:
            first = middle
        else:
            last = middle - 1
    slope = (residuals[first + 1] - residuals[first]) / (times[first + 1] - times[first])
    return (slope + 1) / (residuals[first] + slope * (t - times[first]))
