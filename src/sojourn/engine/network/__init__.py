"""The network under a jump process: `adjacency` holds a graph, `drawing` draws one, and `links` follows its links."""
