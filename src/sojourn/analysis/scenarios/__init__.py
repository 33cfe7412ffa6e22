"""Named scenarios against a baseline, on shared draws and shared random numbers.

| module | job |
|---|---|
| `question` | from settings and draws to a model for each scenario, with every check that needs no run |
| `running` | the runs of each scenario, deterministic or random |
| `result` | medians, intervals, and differences draw by draw |
"""
