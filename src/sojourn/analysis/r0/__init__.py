"""Reproduction numbers.

| module | job |
|---|---|
| `settle` | the disease-free state |
| `generation` | the next-generation matrix, for many rows of parameters at once |
| `formula` | R0 and its threshold as formulas |
| `effective` | the effective number, as an expression in the state |
| `hooks` | both, in summaries and added columns |
| `result` | the verb |
"""
