"""A System as the deterministic solver runs it, and its derivatives."""
