"""What `r0`, `equilibria` and `bifurcations` share.

| module | job |
|---|---|
| `autonomous` | a model as fluxes that depend on the state alone |
| `system` | the same without its tallies, and with its conservation laws |
| `clocks` | `after` flows: their rates at rest, and linear systems that stand for them |
| `linear`, `stability` | the linearisation at an equilibrium, and what its eigenvalues say |
| `rewriting`, `algebra`, `matrices`, `formulas` | expressions: rewrites, exact rational functions, limits |
| `tape`, `balls`, `intervals` | their values: in floats, to any precision, and over boxes |
"""
