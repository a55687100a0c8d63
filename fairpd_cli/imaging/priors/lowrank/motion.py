"""Whether the frames of a series show one scene in one place."""

import numpy as np

from fairpd_cli._types import Array

# A middle part of at most these sides is looked at.
_SIDES = (16, 256, 256)
# A shift of one pixel takes half of the match of a sharp texture, which is the scene that passes for noise.
_AS_GOOD = 0.75


def is_still(series: Array) -> bool:
    """Whether the mean of the even frames matches that of the odd ones as it is, about as well as when shifted.

    Only then is what the frames do not share known to be noise. A texture that sweeps past looks just like it.
    """
    from scipy.fft import irfftn, rfftn

    sizes = zip(series.shape[1:], _SIDES, strict=True)
    part = series[:, *(slice(max((size - side) // 2, 0), (size + side) // 2) for size, side in sizes)]
    even, odd = part[::2].mean(axis=0, dtype=np.float64), part[1::2].mean(axis=0, dtype=np.float64)
    # Differences leave out the shading and the frame's own edges, which match at any small shift.
    axes = [axis for axis in range(3) if even.shape[axis] > 1]
    product = sum(rfftn(np.gradient(even, axis=axis)) * rfftn(np.gradient(odd, axis=axis)).conj() for axis in axes)
    match = irfftn(product, even.shape)
    return bool(match[0, 0, 0] >= _AS_GOOD * match.max())
