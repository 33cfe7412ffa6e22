"""GraphML: nodes, edges, the edge attribute `weight`, and the node attribute `name` or `label`."""

from collections import Counter
from xml.parsers import expat

from sojourn.io.graph.graph import Gatherer
from sojourn.model.errors import InputError, Span


def read_graphml(text: str, found: Gatherer) -> None:
    reader = _Reader(found)
    try:
        reader.parser.Parse(text.encode(), True)
    except expat.ExpatError as fault:
        cause = f"`{found.file}` is not well-formed XML: {expat.ErrorString(fault.code)}"
        raise InputError("E810", cause, "Save it again as GraphML.", Span(found.file, fault.lineno)) from None
    uses = Counter(name for name, _ in reader.names)
    found.other_names = {name: label for name, label in reader.names if uses[name] == 1}


class _Reader:
    def __init__(self, found: Gatherer) -> None:
        self.found = found
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = lambda text: self.text.append(text)
        parser.EntityDeclHandler = lambda *_: self._refuse("it declares entities")
        self.open: list[tuple[str, dict[str, str]]] = []
        self.text: list[str] = []
        self.meanings: dict[str, str] = {}  # of the keys
        self.names: list[tuple[str, str]] = []
        self.default: float | None = None
        self.weight: float | None = None
        self.graphs = 0

    def _span(self) -> Span:
        return Span(self.found.file, self.parser.CurrentLineNumber)

    def _refuse(self, why: str) -> None:
        cause = f"`{self.found.file}` cannot be read as a graph: {why}"
        raise InputError("E810", cause, "Save one plain graph as GraphML, or as one link a line.", self._span())

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open and tag != "graphml":
            self._refuse(f"it is `{tag}`, not GraphML")
        self.graphs += tag == "graph" and len(self.open) == 1
        if tag == "hyperedge" or self.graphs > 1:
            self._refuse("it has hyperedges" if tag == "hyperedge" else "it holds several graphs")
        for needed in {"node": ["id"], "edge": ["source", "target"], "key": ["id"]}.get(tag, []):
            if needed not in attributes:
                self._refuse(f"a `{tag}` has no `{needed}`")
        self.open.append((tag, attributes))
        self.text = []
        if tag == "key":
            self.meanings[attributes["id"]] = attributes.get("attr.name", attributes["id"]).lower()
        elif tag == "node":
            self.found.node(attributes["id"])
        elif tag == "edge":
            self.weight = self._number(attributes["weight"]) if "weight" in attributes else self.default
        self.found.directed |= attributes.get("edgedefault") == "directed" or attributes.get("directed") == "true"

    def _end(self, _: str) -> None:
        tag, attributes = self.open.pop()
        owner, of_owner = self.open[-1] if self.open else ("", {})
        key = of_owner.get("id", "") if tag == "default" else attributes.get("key", "")
        meaning, text = self.meanings.get(key, key), "".join(self.text).strip()
        if tag == "edge":
            self.found.link(attributes["source"], attributes["target"], self.weight, self.parser.CurrentLineNumber)
        elif (tag, meaning) == ("default", "weight") and of_owner.get("for") != "node":
            self.default = self._number(text)
        elif (tag, owner, meaning) == ("data", "edge", "weight"):
            self.weight = self._number(text)
        elif (tag, owner) == ("data", "node") and meaning in ("name", "label"):
            self.names += [(text, of_owner["id"])] * ((text, of_owner["id"]) not in self.names[-1:])

    def _number(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise InputError("E811", f"a link has the weight `{text}`", "Give it a number.", self._span()) from None
