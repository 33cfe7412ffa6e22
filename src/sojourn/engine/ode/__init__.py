"""The solver of differential equations: kernels that know no model, compiled once."""
