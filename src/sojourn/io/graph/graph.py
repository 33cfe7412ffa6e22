"""A graph without direction, self-links or repeats, in an order that does not depend on how it was saved."""

import math
import unicodedata
from array import array
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.model.errors import InputError, Notice, Span, suggest

MAX_NODES = 10_000_000  # that a file may declare without listing them
MOST_SUGGESTED = 5000  # labels among which a near one is sought


@dataclass(frozen=True, eq=False)
class Graph:
    file: str
    labels: list[str]
    ends: NDArray[np.int64]  # link by its two nodes
    weights: NDArray[np.float64] | None
    other_names: Mapping[str, str]  # such as GraphML's `name`, each with its label
    notices: tuple[Notice, ...]

    def nodes(self, wanted: Iterable[str]) -> list[int]:
        index = {label: k for k, label in enumerate(self.labels)}
        found = []
        for text in wanted:
            node = index.get(text, index.get(self.other_names.get(text, unicodedata.normalize("NFC", text))))
            if node is None:
                some = ", ".join(f"`{label}`" for label in self.labels[:3])
                known = [*self.labels[:MOST_SUGGESTED], *self.other_names][: 2 * MOST_SUGGESTED]
                remedy = suggest(text, known, f"Its nodes are {some}, ….")
                raise InputError("E812", f"the graph has no node `{text}`", remedy, Span(self.file))
            found.append(node)
        return found


class Gatherer:
    """Takes nodes and links as they are read."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.index: dict[Hashable, int] = {}
        self.other_names: dict[str, str] = {}
        self.notices: list[Notice] = []
        self.directed = False
        self._ends, self._weights = array("q"), array("d")

    def node(self, key: Hashable) -> int:
        return self.index.setdefault(key, len(self.index))

    def link(self, a: Hashable, b: Hashable, weight: float | None = None, line: int | None = None) -> None:
        index = self.index
        self._ends.extend((index.setdefault(a, len(index)), index.setdefault(b, len(index))))
        if weight is not None and not 0 <= weight < math.inf:
            cause = f"the link between `{a}` and `{b}` has the weight {weight:g}"
            remedy = "A weight scales the contact rate, so it must be a finite number, 0 or more."
            raise InputError("E811", cause, remedy, Span(self.file, line))
        self._weights.append(math.nan if weight is None else weight)

    def declare(self, count: int, line: int | None = None) -> range:
        """The numbers, from 1, of nodes of which a file gives only the count."""
        if count > MAX_NODES:
            cause = f"`{self.file}` declares {count:,} nodes, more than the limit of {MAX_NODES:,}"
            raise InputError("E401", cause, "Check that number.", Span(self.file, line))
        return range(1, count + 1)

    def number(self, text: object, line: int | None = None) -> float | None:
        """A weight that a program wrote."""
        try:
            return None if text is None else float(text)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            cause = f"a link has the weight `{text}`"
            raise InputError("E811", cause, "Give it a number.", Span(self.file, line)) from None

    def name_nodes(self, names: Iterable[tuple[str, str]]) -> None:
        """Further names, each with its node's label. One that several nodes have names none."""
        pairs = list(dict.fromkeys(names))
        uses = Counter(name for name, _ in pairs)
        self.other_names = {name: label for name, label in pairs if uses[name] == 1}

    def links(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """So far, by the places of their nodes in `index`, with NaN for no weight."""
        return np.array(self._ends, np.int64).reshape(-1, 2), np.array(self._weights, float)

    def mentions(self, node: int) -> int:
        return self._ends.count(node)

    def graph(self) -> Graph:
        if not self.index:
            remedy = "Give one link a line, as in `Al,Bo`."
            raise InputError("E810", f"`{self.file}` has no nodes", remedy, Span(self.file))
        labels = [str(key) for key in self.index]
        order = sorted(range(len(labels)), key=labels.__getitem__)
        labels = [labels[k] for k in order]
        places, weights = self.links()
        ends = np.argsort(order)[places]
        self._doubt_spellings(labels)
        if 0 < (bare := int(np.isnan(weights).sum())) < len(weights):
            self.warn("W812", f"{bare:,} of the {len(weights):,} links have no weight, and count with weight 1")
        weights[np.isnan(weights)] = 1
        loops = ends[:, 0] == ends[:, 1]
        if loops.any():
            self.warn("W810", f"self-links are left out: {loops.sum():,}, such as at `{labels[ends[loops][0, 0]]}`")
        ends, weights = self._without_repeats(ends[~loops], weights[~loops], labels)
        if not len(ends):
            self.warn("W812", "the graph has no links")
        kept = None if (weights == 1).all() else weights
        return Graph(self.file, labels, ends, kept, self.other_names, tuple(self.notices))

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, f"{self.file}: {message}"))

    def _doubt_spellings(self, labels: list[str]) -> None:
        seen: dict[str, str] = {}
        for label in labels:
            other = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip(".").lstrip("0"), label)
            if other is not label:
                self.warn("W812", f"`{other}` and `{label}` count as two nodes. If they are one, spell them alike")
                return

    def _without_repeats(
        self, ends: NDArray[np.int64], weights: NDArray[np.float64], labels: list[str]
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        size = len(labels)
        keys, first, which = np.unique(ends.min(1) * size + ends.max(1), return_index=True, return_inverse=True)
        repeats = np.flatnonzero(first[which] != np.arange(len(ends)))
        mirrored = len(repeats) == len(keys) == len(np.unique(which[ends[:, 0] != ends[first[which], 0]]))
        differing = np.flatnonzero(weights != weights[first[which]])

        def example(rows: NDArray[np.intp]) -> str:
            return "such as `{}` and `{}`".format(*(labels[node] for node in ends[rows[0]]))

        if len(repeats) and mirrored:
            self.warn("W811", "every link is repeated in the other direction, and counts once")
        elif len(repeats):
            left_out = "1 is" if len(repeats) == 1 else f"{len(repeats):,} are"
            self.warn("W811", f"repeated links count once: {left_out} left out, {example(repeats)}")
        if len(differing):
            message = f"{len(differing):,} repeats have another weight, {example(differing)}: the first weight is kept"
            self.warn("W811", f"{message}. If they should add up, add them in the file")
        if self.directed and not mirrored:
            self.warn("W812", "the graph is directed, and each of its links counts in both directions")
        return np.column_stack(np.divmod(keys, size)), weights[first]
