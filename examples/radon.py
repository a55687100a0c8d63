"""A whole forward model, whose data and unknown differ in shape. docs/architecture.md explains it.

To use it, copy this file into fairpd_cli/imaging/forward and add `Radon` to FORWARDS in imaging/catalogue.py.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fairpd_cli.imaging.forward.base import Forward, parameter
from fairpd_cli.imaging.task import Shape

if TYPE_CHECKING:
    from fairpd_cli.core.operators.base import Operator


@dataclass(frozen=True, eq=False)
class Radon(Forward):
    """Rebuild a small square picture from its sums along parallel lines, with one row for each view."""

    name = "radon"

    views: int = parameter(24, int, "The views over 180°.", "a whole number from 1 up", lambda views: views >= 1)

    def image_shape(self, data: Shape) -> Shape:
        channels, depth, _, width = data
        return channels, depth, width, width

    def operator(self, shape: Shape) -> Operator:
        """Each pixel goes to the two nearest columns of each view. The detector is as wide as the diagonal."""
        import numpy as np
        from scipy import sparse

        from fairpd_cli.core.operators.functions import FromFunctions

        channels, depth, rows, width = shape
        y, x = (np.indices((rows, width)).reshape(2, -1).T - [(rows - 1) / 2, (width - 1) / 2]).T
        angles = np.pi * np.arange(self.views)[:, None] / self.views
        places = (x * np.cos(angles) + y * np.sin(angles)) * (width - 2) / np.hypot(rows, width) + (width - 1) / 2
        bins, share = np.divmod(places + width * np.arange(self.views)[:, None], 1)
        pixels = np.broadcast_to(np.arange(x.size), (2, *bins.shape))
        entries = np.ravel([1 - share, share]), (np.ravel([bins, bins + 1]).astype(int), pixels.ravel())
        matrix, data = sparse.csr_array(entries, (self.views * width, x.size)), (channels, depth, self.views, width)
        return FromFunctions(
            lambda image: (image.reshape(channels * depth, -1) @ matrix.T).reshape(data),
            lambda sums: (sums.reshape(channels * depth, -1) @ matrix).reshape(shape),
            shape,
            data,
        )
