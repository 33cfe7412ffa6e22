"""Every equilibrium of a model, with its stability.

| module | job |
|---|---|
| `pieces`, `elimination`, `roots`, `proof` | the proof, in the order of its steps |
| `search` | Newton's method, where the proof is out of reach |
| `locate` | the two together |
| `classify` | stability, at kinks and along continua too |
| `symbolic` | the same elimination with the parameters as names |
| `relaxation`, `large` | the search and stability with sparse algebra |
| `listing` | the verb |
"""
