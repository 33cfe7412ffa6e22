"""The one reader of graphs: edge lists, GraphML, and the objects of networkx and igraph."""

from sojourn.io.graph.graph import Graph
from sojourn.io.graph.sources import read_graph

__all__ = ["Graph", "read_graph"]
