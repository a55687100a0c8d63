"""Even out the steps that a variation leaves at the borders of thick slices."""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.shrinking import sharp_psf
from fairpd_cli.imaging.task import Task

# The width of the smoothing, in thick slices. On BrainWeb this leaves the banding of cubic splines at the same PSNR;
# 0.2 gains up to 0.2 dB but leaves half of the excess. So many corrections bring back each slice's mean.
_WIDTH, _CORRECTIONS = 0.35, 3


def without_banding(task: Task, x: Array) -> Array:
    """Smooth a volume across its thick slices, and give each of them back its mean.

    Only the ordinary slice profile of `sharp_psf` along one axis calls for it. Any other answer comes back as it is.
    """
    thick = [axis for axis, factor in enumerate(task.factor, 1) if factor > 1]
    if not task.is_volume or len(thick) != 1 or task.psf is None:
        return x
    (axis,), factor, profile = thick, max(task.factor), sharp_psf(task.factor)
    if task.psf.shape != profile.shape or not np.allclose(task.psf, profile, atol=1e-6):
        return x
    # The filter is linear, so it is built as a matrix from the unit vectors.
    identity = np.eye(x.shape[axis])
    matrix = ndimage.gaussian_filter1d(identity, _WIDTH * factor, axis=0)
    for _ in range(_CORRECTIONS):
        lost = (identity - matrix).reshape(-1, factor, len(identity)).mean(axis=1)
        matrix += ndimage.zoom(lost, (factor, 1), mode="reflect", grid_mode=True)
    matrix /= matrix.sum(axis=1, keepdims=True)
    evened = np.ascontiguousarray(np.moveaxis(np.tensordot(matrix.astype(x.dtype), x, (1, axis)), 0, axis))
    return np.clip(evened, *task.bounds, out=evened) if task.bounds else evened
