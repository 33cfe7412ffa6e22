"""GraphML and GEXF: nodes, edges, the edge attribute `weight`, and the node attribute `name` or `label`."""

from xml.parsers import expat

from sojourn.io.graph.graph import Gatherer
from sojourn.model.errors import InputError, Span


def read_xml(text: str, found: Gatherer) -> None:
    reader = _Reader(found)
    try:
        reader.parser.Parse(text.encode(), True)
    except expat.ExpatError as fault:
        cause = f"`{found.file}` is not well-formed XML: {expat.ErrorString(fault.code)}"
        raise InputError("E810", cause, "Save it again.", Span(found.file, fault.lineno)) from None
    found.name_nodes(reader.names)
    if reader.dynamic:
        found.warn("W812", "the graph changes over time, and every link that it ever has is read as lasting")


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
        self.dynamic = False

    def _span(self) -> Span:
        return Span(self.found.file, self.parser.CurrentLineNumber)

    def _refuse(self, why: str) -> None:
        cause = f"`{self.found.file}` cannot be read as a graph: {why}"
        raise InputError("E810", cause, "Save one plain graph as GraphML, or as one link a line.", self._span())

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open and tag not in ("graphml", "gexf"):
            self._refuse(f"it is `{tag}`, not GraphML or GEXF")
        self.graphs += tag == "graph" and len(self.open) == 1
        if tag == "hyperedge" or self.graphs > 1:
            self._refuse("it has hyperedges" if tag == "hyperedge" else "it holds several graphs")
        for needed in {"node": ["id"], "edge": ["source", "target"], "key": ["id"], "attribute": ["id"]}.get(tag, []):
            if needed not in attributes:
                self._refuse(f"a `{tag}` has no `{needed}`")
        self.open.append((tag, attributes))
        self.text = []
        if tag == "key":
            self.meanings[attributes["id"]] = attributes.get("attr.name", attributes["id"]).lower()
        elif tag == "node":
            self.found.node(attributes["id"])
            self.names += [(attributes["label"], attributes["id"])] if "label" in attributes else []
        elif tag == "attribute" and self.open[-2][1].get("class") == "edge":
            self.meanings[attributes["id"]] = attributes.get("title", "").lower()
        elif tag == "attvalue" and [name for name, _ in self.open[-3:-1]] == ["edge", "attvalues"]:
            key = attributes.get("for", attributes.get("id", ""))
            if self.meanings.get(key, key) == "weight":
                self.weight = self._number(attributes.get("value", ""))
        elif tag == "edge":
            self.weight = self._number(attributes["weight"]) if "weight" in attributes else self.default
        kind = (
            attributes.get("type")
            if tag == "edge"
            else attributes.get("edgedefault", attributes.get("defaultedgetype"))
        )
        self.found.directed |= kind == "directed" or attributes.get("directed") == "true"
        self.dynamic |= tag == "graph" and attributes.get("mode") == "dynamic"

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
            self.names.append((text, of_owner["id"]))

    def _number(self, text: str) -> float | None:
        return self.found.number(text, self.parser.CurrentLineNumber)
