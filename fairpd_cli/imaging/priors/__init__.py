"""One module for each prior."""
