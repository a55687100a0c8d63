"""One module or package for each prior."""
