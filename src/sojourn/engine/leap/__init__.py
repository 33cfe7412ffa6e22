"""The random process of a model of flows in Euler-multinomial steps (Bretó, He, Ionides and King, 2009).

| module | job |
|---|---|
| `scheme` | from a Model to the draws and assignments of a step, over its strata and a block of runs |
| `code` | their machine code, as loops |
| `draws` | exact binomial, Poisson and gamma draws in vector lanes |
| `constants`, `schedule` | what the parameters fix: initial counts, the ends of the steps, the classes of age |
| `loop`, `blocks` | the kernels of a block of runs, compiled once for all models; its memory and its errors |
| `plan`, `particles` | whole runs in chunks; runs as the particles of a filter |

The runs of a block share its streams of random numbers. Blocks follow from the question alone, not from the workers.
"""
