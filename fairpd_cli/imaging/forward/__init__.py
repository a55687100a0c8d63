"""The forward models, and PSFs from optics, beads or the picture."""
