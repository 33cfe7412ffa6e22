"""Pajek's `.net` files. networkx would misread their lists and merge nodes of one label, so they are read here."""

import re

from sojourn.io.graph.graph import Gatherer
from sojourn.io.headings import MOST_QUOTED
from sojourn.io.numerals import is_number
from sojourn.model.errors import InputError, Span

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
VERTEX_DIGITS, COUNT_DIGITS = 9, 19  # at most


def read_pajek(text: str, found: Gatherer) -> None:
    section, count, first_mode, row = "", 0, 0, 0
    labels: dict[int, str] = {}
    links: list[tuple[int, int, float | None, int]] = []

    def refused(cause: str, remedy: str = "Save it again from Pajek, or as one link a line.") -> InputError:
        return InputError("E810", cause, remedy, Span(found.file, line))

    def node(word: str) -> int:
        if not (word.isdecimal() and len(word) <= VERTEX_DIGITS and 1 <= int(word) <= count):
            raise refused(f"`{word[:MOST_QUOTED]}` is not the number of one of the {count:,} vertices")
        return int(word)

    for line, content in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(content)]
        if not words or content.lstrip().startswith(("%", "#")):
            continue
        if words[0].startswith("*"):
            section, row = words[0][1:].lower(), 0
            if section == "vertices" and not count:
                if not words[1:] or not all(word.isdecimal() and len(word) <= COUNT_DIGITS for word in words[1:3]):
                    raise refused("`*Vertices` does not say how many there are")
                count, first_mode = len(found.declare(int(words[1]), line)), int(words[2]) if words[2:] else 0
            elif section not in _LINKS and (section != "network" or count):
                raise refused(
                    f"`{words[0][:MOST_QUOTED]}` is no part of one plain network", "Keep one network in the file."
                )
        elif section == "vertices":
            labels[node(words[0])] = words[1] if words[1:] else ""
        elif section == "matrix":
            row += 1
            if len(words) != count - first_mode or row > (first_mode or count):
                raise refused(f"this row does not fit a matrix of {first_mode or count} by {count - first_mode}")
            weights = enumerate((found.number(word, line) for word in words), first_mode + 1)
            links += [(row, column, weight, line) for column, weight in weights if weight]
        elif section.endswith("list"):
            links += [(node(words[0]), node(word), None, line) for word in words[1:]]
        elif section in _LINKS:
            if len(words) < 2:
                raise refused("a link needs two vertices")
            weighted = words[2:] and (is_number(words[2]) or not words[3:])  # a style such as `c Blue` may follow
            links.append((node(words[0]), node(words[1]), found.number(words[2], line) if weighted else None, line))
        found.directed |= (
            bool(links) and links[-1][3] == line and section.startswith(("arcs", "matrix")) and not first_mode
        )
    numbers = {k: str(k) for k in found.declare(count)}
    names = {k: labels.get(k) or number for k, number in numbers.items()}
    keys, others = (names, numbers) if len(set(names.values())) == count else (numbers, names)
    found.name_nodes((others[k], keys[k]) for k in keys)
    for key in keys.values():
        found.node(key)
    for a, b, weight, line in links:
        found.link(keys[a], keys[b], weight, line)
