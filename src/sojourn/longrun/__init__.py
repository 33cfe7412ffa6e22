"""What `r0`, `equilibria` and `bifurcations` share.

| module | job |
|---|---|
| `autonomous` | a model as fluxes that depend on the state alone |
| `dense` | the same without its tallies, and with its conservation laws |
| `arrays`, `sparse` | those two for a Model of arrays |
| `equations`, `sizes` | what `dense` and `sparse` share, and which of them a model gets |
| `faces`, `factors`, `rightmost` | sparse linear systems and eigenvalues |
| `clocks` | `after` flows: their rates at rest, and linear systems that stand for them |
| `memories`, `profiles` | stays, lags and `weighted` sums as populations in age; the same as `clocks` for those sums |
| `linear`, `stability` | the linearisation at an equilibrium, and what its eigenvalues say |
| `rewriting`, `algebra`, `matrices`, `formulas` | expressions: rewrites, exact rational functions, limits |
| `signs`, `hurwitz`, `paper` | signs of formulas, conditions for stability, and formulas set out for a reader |
| `tape`, `balls`, `intervals` | their values: in floats, to any precision, and over boxes |
"""
