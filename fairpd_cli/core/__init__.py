"""Optimisation that knows nothing of pictures."""
