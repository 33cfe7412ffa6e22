"""How equilibria change with one parameter or two.

| module | job |
|---|---|
| `curve` | pseudo-arclength continuation of any curve, and the zeros of test functions along it |
| `faces` | a curve of equilibria in which some compartments are empty |
| `dense`, `sparse` | its linear algebra, written out and on arrays |
| `branches` | curves of equilibria in one parameter, and their special points |
| `hopf` | the first Lyapunov coefficient |
| `planar` | curves of folds, Hopf points and thresholds in two parameters |
| `kinks` | curves of equilibria on a switch of a rate, in two parameters |
| `ages` | how finely `after` flows are approximated |
| `explore` | where the curves start |
| `diagram` | the verb |
"""
