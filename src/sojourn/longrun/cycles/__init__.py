"""Periodic orbits, by multiple shooting with the engine's own solver.

| module | job |
|---|---|
| `forcing` | the period of a model that depends on time |
| `ageing` | a stay, a `lag` or a `weighted` sum as finitely many variables |
| `propagator` | runs from any state, over any stretch of time |
| `orbit` | a periodic orbit, as its states at a few times |
| `shooting` | the equations that those states solve |
| `floquet` | its multipliers |
| `settling` | the orbits on which long runs settle |
| `births`, `following`, `ends` | where a family of orbits starts, how it is followed, and how it meets a saddle |
| `family`, `families` | one family with its special points; all those of a diagram |
| `stroboscope` | late states of long runs, for the plot of a forced model |
| `refining` | how finely ages must be approximated |
| `search`, `diagram` | the verb `cycles`, and the cycles of `bifurcations` |
"""
