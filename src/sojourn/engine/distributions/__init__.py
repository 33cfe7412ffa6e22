"""Duration distributions in machine code, with their arguments as run-time data.

`layout(node)` says how to call `block.prepare`, which fills a block of doubles once per run. The functions of
`kernels` then read that block, and `fields` names what else it holds: the moments, the support, and the atoms.
`Duration` gives Python the same code.
"""

from sojourn.engine.distributions.duration import KERNELS, Duration, library
from sojourn.engine.distributions.layout import Layout, layout

__all__ = ["KERNELS", "Duration", "Layout", "layout", "library"]
