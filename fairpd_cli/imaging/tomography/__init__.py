"""Parallel-beam tomography on bare arrays. Sinograms are (..., view, column), and angles are in radians."""
