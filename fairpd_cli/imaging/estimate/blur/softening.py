"""Whether a volume or a picture was softened before it was shrunk, from the moments of its differences."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.grey import brightness

# Logistic regression on `features`, with the constant last. `python -m training.shrinking` fits it.
_COEFFICIENTS = (29.41, 10.1, -25.96, 33.55, -56.97, 7.73, -5.72, -19.61, 12.14)
_SHORTEST, _MOST_VALUES = 12, 1 << 20


def was_softened(image: Array, mask: Array | None, factor: tuple[int, ...]) -> bool:
    """Whether the enlarged axes look as if a Gaussian of σ = factor/2 had come before the block mean."""
    grey, known = brightness(image, mask)
    found = features(grey, known, [axis for axis in range(3) if factor[axis] > 1])
    return found is not None and bool(found @ _COEFFICIENTS[:-1] + _COEFFICIENTS[-1] > 0)


def features(grey: Array, known: Array, axes: list[int]) -> Array | None:
    """How fast five ever finer differences along these axes fall off, in the second and in the fourth moment.

    The second moment follows texture, and the fourth the strongest edges. `None` if there is nothing to measure.
    """
    moments = np.zeros((2, 5))
    for axis in axes:
        if (size := grey.shape[axis]) < _SHORTEST:
            continue
        lines, clear = (np.moveaxis(array, axis, 0).reshape(size, -1) for array in (grey, known))
        chosen = slice(None, None, -(-grey.size // _MOST_VALUES) | 1)
        lines, clear = lines[:, chosen].astype(np.float64), clear[:, chosen]
        first = np.diff(lines, axis=0)
        bands = [(first[:-2] + 2 * first[1:-1] + first[2:]) / 4, first]
        bands += [np.diff(lines, order, axis=0) / 2 ** (order - 1) for order in (2, 4, 8)]
        for index, band in enumerate(bands):
            whole = np.lib.stride_tricks.sliding_window_view(clear, size - len(band) + 1, axis=0).all(axis=-1)
            squares = np.square(band[whole])
            moments[:, index] += np.array([squares.sum(), squares @ squares]) / max(squares.size, 1)
    return np.diff(np.log(moments) / [[2], [4]], axis=1).ravel() if moments.all() else None
