"""Reproduction numbers.

| module | job |
|---|---|
| `settle` | the disease-free state |
| `uninfected` | the one reached by a given time |
| `generation` | the next-generation matrix, for many rows of parameters at once |
| `interval` | the generation time |
| `past` | what R0 asks of lags and `weighted` sums |
| `formula` | R0 and its threshold as formulas |
| `threshold` | the value of a parameter at which R0 is 1 |
| `effective` | the effective number, as an expression in the state |
| `hooks` | both, in summaries and added columns |
| `dense` | the verb, with strata written out |
| `operator`, `perron`, `large` | the verb on arrays: the next-generation operator, its eigenvalue, and the rest |
| `marking` | `equations:` as flows, by `--new` |
| `direction` | whether the bifurcation at R0 = 1 is backward |
| `section`, `written` | that, the matrices and the Jacobian for one result; and all of it for a reader |
| `choice` | which of the two a model gets |
"""
