"""Clocks with a speed. Each has its own time, the integral of its speed, and a heap of its members in that time.

A change of speed thus touches no member. This is the internal time of Anderson (J. Chem. Phys. 127, 2007).
"""

import math

from sojourn.engine.jump.heap import TAG_BITS, put, sift
from sojourn.engine.jump.random import uniform
from sojourn.engine.jump.state import (
    JUST_AFTER,
    NEGATIVE_SPEED,
    TIME,
    UNDEFINED_SPEED,
    Bag,
    Run,
    bag_at,
    functions_at,
    is_shortest,
    last_instant,
    reserve,
    window_limit,
)
from sojourn.engine.jump.sums import exact_sums
from sojourn.jit import Floats, inline

_OUTER, _INNER = math.sqrt(2 / 3), math.sqrt(1 / 5)  # Kronrod's and Lobatto's nodes
_TOLERANCE = 1e-13  # of an integral
_ROUNDING = 1e-15  # of a clock's own time


@inline
def heap_of(s: Run, timer: int) -> Bag:
    return bag_at(s.bags, s.timers_at + 2 * timer)


@inline
def _places(s: Run, timer: int) -> Bag:
    return bag_at(s.bags, s.timers_at + 2 * timer + 1)


@inline
def _own(s: Run, timer: int) -> Floats:
    """Its own time, and what rounding has added to that."""
    return s.x + (s.own_times_at + 2 * timer)


@inline
def _first_due(s: Run, timer: int) -> float:
    return heap_of(s, timer).due[0] if heap_of(s, timer).size > 0 else math.inf


def start_timers(s: Run, compartment: int, member: int) -> None:
    for timer in range(s.first_timer[compartment], s.first_timer[compartment + 1]):
        heap, places, own, clock = heap_of(s, timer), _places(s, timer), _own(s, timer), s.timer_clocks[timer]
        if not (reserve(s, heap, member + 1) and reserve(s, places, member + 1)):
            return
        if member == 0:  # which keeps the most digits
            own[0] = own[1] = 0.0
        heap.size = member + 1
        due = own[0] + s.age_at(s.x + s.blocks[clock], uniform(s.random))
        sift(heap, places.items, member, member << TAG_BITS, due)


def stop_timers(s: Run, compartment: int, member: int, last: int) -> None:
    """The last member takes the number of the one that leaves."""
    for timer in range(s.first_timer[compartment], s.first_timer[compartment + 1]):
        heap, places = heap_of(s, timer), _places(s, timer).items
        heap.size = last
        if places[member] < last:
            sift(heap, places, places[member], heap.items[last], heap.due[last])
        if member < last:
            put(heap, places, places[last], member << TAG_BITS)


def due_timer(s: Run) -> int:
    """The first that has run out for a member, or -1."""
    for timer in range(s.timer_count):
        if _first_due(s, timer) <= _own(s, timer)[0] * JUST_AFTER:
            return timer
    return -1


def _speed(s: Run, timer: int, t: float) -> float:
    s.x[TIME] = t
    if s.summed_speeds[timer]:
        exact_sums(s, t)
    functions_at(s.speeds, timer).value(s.x, s.scratch)
    return s.scratch[0]


def _integral(s: Run, timer: int, start: float, end: float, tolerance: float) -> float:
    """Adaptive Gauss-Lobatto quadrature with Kronrod's extension (Gander and Gautschi, BIT 40, 2000).

    A window ends where the speed turns, so no spike lies unseen between two nodes.
    """
    middle, half, last = (start + end) / 2, (end - start) / 2, last_instant(s, start, end)
    if is_shortest(start, end):
        return (end - start) * _speed(s, timer, last)
    ends = _speed(s, timer, min(start, last)) + _speed(s, timer, last)
    outer = _speed(s, timer, min(middle - _OUTER * half, last)) + _speed(s, timer, min(middle + _OUTER * half, last))
    inner = _speed(s, timer, min(middle - _INNER * half, last)) + _speed(s, timer, min(middle + _INNER * half, last))
    fine = half * (77 * ends + 432 * outer + 625 * inner + 672 * _speed(s, timer, min(middle, last))) / 1470
    tolerance = max(tolerance, _TOLERANCE * abs(fine))
    if abs(fine - half * (ends + 5 * inner) / 6) > tolerance:
        return _integral(s, timer, start, middle, tolerance) + _integral(s, timer, middle, end, tolerance)
    return fine


def _gain(s: Run, timer: int, start: float, end: float) -> float:
    if not s.timed_speeds[timer]:
        return _speed(s, timer, min(start, s.until)) * (end - start)
    gain = _integral(s, timer, start, end, _ROUNDING * _first_due(s, timer))
    return gain if gain > 0 else 0.0  # a speed that goes wrong at the very end is reported at the next step


def _reached(s: Run, timer: int, start: float, end: float, needed: float) -> float:
    """When the clock has gained what it needs, or else `end`. Newton's method, kept within a bracket."""
    low, high, t = start, end, end
    while not is_shortest(low, high):
        excess, speed = _gain(s, timer, start, t) - needed, _speed(s, timer, last_instant(s, start, t))
        if speed > 0 and abs(excess) <= _ROUNDING * _first_due(s, timer):
            return t
        low, high = t if excess < 0 else low, high if excess < 0 else t
        t -= excess / speed
        if not low < t < high:
            t = (low + high) / 2
    return high


def first_expiry(s: Run, t: float, due: float, end: float) -> float:
    """When a timer first runs out, if that is before the candidate that is `due`, and else `end`."""
    for timer in range(s.timer_count):
        speed = _speed(s, timer, min(t, s.until))
        if speed == math.inf and t == 0:  # as a hazard may be, at 0 alone
            speed = _speed(s, timer, last_instant(s, t, end) if s.timed_speeds[timer] else t)
        if not 0 <= speed < math.inf:
            s.fault = NEGATIVE_SPEED if speed < 0 else UNDEFINED_SPEED
            s.culprit = s.first_route[s.timer_clocks[timer]]
            break
        needed = _first_due(s, timer) - _own(s, timer)[0]
        if needed == math.inf:
            continue
        if s.timed_speeds[timer]:
            limit = min(min(due, end), window_limit(s))
            found = _reached(s, timer, t, limit, needed)
            end = found if found < limit else end
        elif speed > 0:
            end = min(end, max(t + needed / speed, math.nextafter(t, math.inf)))
    return end


def run_timers(s: Run, start: float, end: float) -> None:
    """The sum is compensated (Kahan, Commun. ACM 8, 1965), so a fixed stay ends on time after any number of events."""
    for timer in range(s.timer_count):
        if _first_due(s, timer) < math.inf:
            own = _own(s, timer)
            gain = _gain(s, timer, start, end) - own[1]
            total = own[0] + gain
            own[0], own[1] = total, (total - own[0]) - gain
