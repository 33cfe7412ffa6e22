"""The one reader of graphs: edge lists, matrices, GraphML, GEXF, GML, Pajek, and other libraries' objects."""

from sojourn.io.graph.graph import Graph
from sojourn.io.graph.sources import read_graph

__all__ = ["Graph", "read_graph"]
