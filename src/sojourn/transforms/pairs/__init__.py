"""From a network model to its closed pair equations, as an ordinary model of flows.

`stages` first turns Erlang clocks into chains of compartments. `moves` says how each rule moves links from one kind
to another, and `closure` keeps the kinds that matter.
"""

from sojourn.transforms.pairs.closure import Degrees, closure, degrees_of

__all__ = ["Degrees", "closure", "degrees_of"]
