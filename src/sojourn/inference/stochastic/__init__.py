"""Inference on the random process itself."""
