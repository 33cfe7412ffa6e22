"""The kinds of value that options take. Each pairs a reader of the flag's text with a check of the value."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sojourn.api.options import reading
from sojourn.api.options.option import Kind
from sojourn.model.errors import InputError

LARGEST_COUNT = 2**128 - 1  # a seed has 128 bits
LONGEST_SHOWN = 60  # characters of a wrong value


def wrong(flag: str, value: Any, wanted: str) -> InputError:
    return InputError("E303", f"{flag} cannot take {str(value)[:LONGEST_SHOWN]!r}", f"Give {wanted}.")


def finite(value: Any, flag: str) -> float:
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise wrong(flag, value, "a finite number")
    return float(value)


def number(holds: Callable[[float], bool], wanted: str) -> Kind:
    def check(value: Any, flag: str) -> float:
        if not holds(found := finite(value, flag)):
            raise wrong(flag, value, wanted)
        return found

    return Kind(reading.number, check)


def count(least: int = 1, most: int = LARGEST_COUNT) -> Kind:
    def check(value: Any, flag: str) -> int:
        if not (isinstance(value, numbers.Real) and not value < least and value <= most and value % 1 == 0):
            raise wrong(flag, value, f"a whole number from {least} to {'2^128' if most == LARGEST_COUNT else most}")
        return int(value)  # type: ignore[call-overload, no-any-return]

    return Kind(lambda text, flag: reading.count(text, flag, least), check)


def choice(*allowed: str) -> Kind:
    def check(value: Any, flag: str) -> Any:
        if value not in allowed:
            raise InputError("E303", f"{flag} cannot take `{value}`", f"Give one of {', '.join(allowed)}.")
        return value

    return Kind(check=check, choices=allowed)


def mapping(read: Callable[[list[str], str], Mapping[str, Any]], example: str) -> Kind:
    def check(values: Any, flag: str) -> dict[str, Any]:
        if not (isinstance(values, Mapping) and all(isinstance(key, str) for key in values)):
            raise wrong(flag, values, f"a mapping such as {example}")
        return dict(values)

    return Kind(read, check, repeated=True)


def _text(value: Any, flag: str) -> str:
    if not isinstance(value, str):
        raise wrong(flag, value, "text")
    return value


def _texts(values: Any, flag: str) -> list[str]:
    found = [values] if isinstance(values, str) or not isinstance(values, Iterable) else [*values]
    if not all(isinstance(text, str) for text in found):
        raise wrong(flag, values, "text, or a list of texts")
    return list(dict.fromkeys(found))


def _scenarios(values: Any, flag: str) -> dict[str, dict[str, Any]]:
    """As on the command line, or a mapping from each name to its settings: their text, or a mapping."""
    if not isinstance(values, Mapping):
        _texts(texts := [*values] if isinstance(values, Iterable) and not isinstance(values, str) else [values], flag)
        return reading.scenarios(texts, flag)
    found = {key: reading.settings(x, flag) if isinstance(x, str) else x for key, x in values.items()}
    for key, x in found.items():
        if not (isinstance(x, Mapping) and x and all(isinstance(name, str) and name.strip() for name in (key, *x))):
            raise wrong(flag, {key: x}, 'a name and its settings, as in {"early": {"beta": "0.8 * beta"}}')
    return {key: dict(x) for key, x in found.items()}


def _bool_or_count(value: Any, flag: str) -> Any:
    return value if isinstance(value, bool) else COUNT.check(value, flag)


# A kind with no check needs the model or the data to be judged, and is checked where those are known.
ANY = Kind()
ANY_REPEATED = Kind(repeated=True)
TIME = Kind(reading.time)
TIMES = Kind(reading.times)
NUMBERS = Kind(reading.numbers)
RANGES = Kind(reading.ranges, repeated=True)
TIMES_OR_WORD = Kind(lambda text, flag: text if text.isalpha() else reading.times(text, flag))

SWITCH = Kind(switch=True)
TEXT = Kind(check=_text)
TEXTS = Kind(check=_texts, repeated=True)
NUMBER = Kind(reading.number, finite)
SECONDS = number(lambda x: x > 0, "a number of seconds above 0")
COUNT = count()
SWITCH_OR_COUNT = Kind(check=_bool_or_count)
SCENARIOS = Kind(reading.scenarios, _scenarios, repeated=True)
_COLUMNS = mapping(reading.columns, '{"cases": "new(infection)"}')
COLUMNS = _COLUMNS._replace(check=lambda x, flag: _COLUMNS.check({"date": "date"} if x == "date" else x, flag))
