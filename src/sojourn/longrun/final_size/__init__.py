"""The final size of an outbreak, as a relation. `analysis/final_size.py` is the verb.

| module | job |
|---|---|
| `outbreak` | who can be infected and by which flows, or why there is no final size |
| `exposure` | the force of infection that each case adds up to, over its whole course |
| `kernel` | from that, the coefficients of the relation: in a mixed population, or along the links of a network |
| `relation` | its root, and its formulas |
"""
