"""Inference on the random process itself.

| module | job |
|---|---|
| `filtering`, `weighing` | the particle filter, and its kernels |
| `stepping`, `noisy` | exact runs or leaps; the likelihood over scaled parameters, and the number of particles |
| `iterated`, `surface`, `maximum` | iterated filtering; the top by regression; the whole search |
| `profiles`, `chains` | intervals that allow for Monte Carlo error; particle MCMC |
| `states`, `fitting` | filtered states and forecasts; the verb |
"""
