"""PSFs from formulas, optics and beads."""
