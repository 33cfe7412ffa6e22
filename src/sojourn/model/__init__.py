"""Plain immutable data: expressions, the Model, errors and results."""
