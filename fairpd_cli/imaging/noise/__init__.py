"""One module for each noise model."""
