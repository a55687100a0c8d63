"""Cartesian MRI on bare arrays. k-space has the shape (coil, depth, row, column), with its centre at n // 2."""
