"""The exact random process of a model of flows, well mixed or on a network.

| module | job |
|---|---|
| `process`, `bounds` | from a Model to expressions and routes; interval arithmetic on them |
| `records` | the slots of latches, `new` and summaries, which leaps share |
| `totals`, `dependencies`, `graph_tables` | for a large model: sums of counts, and the dependency graph |
| `code` | the machine code of those expressions |
| `plan` | all that a batch of runs needs, as picklable data |
| `counts`, `varied` | whole initial values; runs that each have their own values of some parameters |
| `ensemble`, `memory` | runs with an explicit state, which can be advanced, copied and reordered; its layout |
| `particles` | those runs as the particles of a filter |
| `batch` | chunks of whole runs, each an independent task |
| `runs`, `loop`, `members`, `pulses`, `state`, `random` | the kernels of a run, compiled once for all models |
| `past` | from `lag` and `weighted` to slots |
| `timers`, `lags`, `sums`, `means` | the kernels of `speed`, `lag` and `weighted`, on the lists of `heap` and `logs` |
| `rejection`, `intervals` | those of the rejection method |
| `lanes` | many whole runs at once in vector lanes, for small and plain well-mixed models |

Each run has its own stream of random numbers, so that it is the same in any chunk, lane or thread.
"""
