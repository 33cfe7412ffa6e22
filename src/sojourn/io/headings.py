"""What a heading says about its column."""

import functools
import re
import unicodedata
from collections.abc import Iterable

from sojourn.io.numerals import plain

_WORDS = {
    "time": "t time times zeit tempo tiempo temps",
    "date": "date dates datum data fecha datetime timestamp",
    "days": "day days tag tage jour jours giorno giorni dia día dias días dag",
    "weeks": "week weeks wk woche kw meldewoche kalenderwoche semaine settimana semana "
    "epiweek isoweek yearweek mmwrweek",
    "hours": "hour hours stunde heure hora",
    "months": "month months monat mois mese mes",
    "years": "year years jahr meldejahr année annee anno año ano epiyear isoyear mmwryear",
    "season": "season seasons saison stagione temporada seizoen",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_FILLERS = frozenset(
    {"epi", "iso", "mmwr", "calendar", "number", "no", "nr", "of", "in", "report", "reporting", "elapsed"}
)
# The CDC's downloads head their MMWR weeks plainly `WEEK`, so the other headings must tell.
_FLUVIEW = frozenset(
    {
        "regiontype",
        "ilitotal",
        "%weightedili",
        "%unweightedili",
        "numofproviders",
        "numinfluenzadeaths",
        "totalspecimens",
    }
)
MOST_QUOTED = 40  # characters of a cell, in a message
MOST_LISTED = 12


@functools.lru_cache(maxsize=4096)  # each column of a wide table asks about all its headings
def folded(text: str) -> str:
    """What is left of a heading or a label without its case and spacing."""
    return re.sub(
        r"[\s_]|(?<!\d)[.-]|[.-](?!\d)|^#", "", unicodedata.normalize("NFKC", text).casefold().replace("–", "-")
    )


def listed(names: Iterable[object], most: int = MOST_LISTED) -> str:
    items = [f"`{name}`" if isinstance(name, str) else str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def as_r_name(label: str) -> str:
    """What a label and the heading that R's `make.names` made of it have in common."""
    return re.sub(r"^X(?=[\d.])", "", re.sub(r"\W", ".", label))


def is_unnamed(heading: str) -> bool:
    """Whether this is no heading, or what pandas and R's readr put in place of none."""
    return re.fullmatch(r"(Unnamed: \d+|\.\.\.\d+)?", heading) is not None


def is_counter(names: Iterable[str]) -> bool:
    """Whether these only count, as 0, 1, 2 and V1, V2, V3 do."""
    found = [re.fullmatch(r"(?i)(X|V|X\.|column |\.\.\.|\[,?|)(\d{1,9})(?:,?\])?", plain(name)) for name in names]
    numbers = [int(match[2]) for match in found if match]
    counting = numbers in (list(range(len(found))), list(range(1, len(found) + 1)))
    return counting and len({match[1] for match in found if match}) == 1


def meanings(heading: str) -> list[str]:
    """What each word says about time, or "" for a word that says nothing of it."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return [_MEANINGS.get(word, "") for word in words if word not in _FILLERS]


def stated_unit(heading: str) -> str | None:
    """The unit that a heading such as `week`, `time (days)` or `days since onset` states."""
    found = meanings(heading)
    return next((unit for unit in ("hours", "days", "weeks", "months", "years") if unit in found), None)


def stated_calendar(heading: str) -> str | None:
    found = re.search(r"mmwr|(?<![a-z])iso(?![a-vxz])", heading.lower())
    return found[0] if found else None


def is_fluview(headings: Iterable[str]) -> bool:
    keys = set(map(folded, headings))
    return "week" in keys and not _FLUVIEW.isdisjoint(keys)
