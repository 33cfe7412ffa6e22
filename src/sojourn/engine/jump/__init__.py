"""The exact random process of a model of flows, well mixed or on a network.

| module | job |
|---|---|
| `process`, `bounds` | from a Model to expressions and tables; bounds on rates that vary in time |
| `code` | the machine code of those expressions |
| `plan` | all that a batch of runs needs, as picklable data |
| `batch` | chunks of runs, each an independent task |
| `loop`, `members`, `pulses`, `state`, `random` | the kernels of one run, compiled once for all models |
| `lanes` | many runs at once in vector lanes, for plain well-mixed models |

Each run has its own stream of random numbers, so that it is the same in any chunk, lane or thread.
"""
