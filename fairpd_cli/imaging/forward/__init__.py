"""One module for each forward model."""
