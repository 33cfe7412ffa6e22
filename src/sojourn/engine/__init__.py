"""Machine code for models, and the solvers that run it."""
