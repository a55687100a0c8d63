"""Estimate the level of white Gaussian noise from the principal components of image patches.

Patches are ranked by their low frequencies, and the noise is measured in the high frequencies of the flatter half. The
two are independent under white noise, so the choice does not bias the estimate. Principal components that stand above
the Marchenko-Pastur edge are texture, and the mean of the others is the noise variance.
"""

import math
from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.pilot.cosines import cosines

_SIDE = 7
_PATCHES = 6000  # The estimate then varies by under 1 % between noise draws.
_FEWEST = 8  # With fewer whole patches than this, a smaller patch is tried.
_CLIPPED_SHARE = 0.05  # A patch with more of its values at the image's extremes has lost part of its noise.
# Clean print is all clipped, like a noisy page, but more than the first share of its patches are constant, and under
# the second share of the rest vary along every side. Clean pages of text have 0.13 or more and 0.11 or less; noisy and
# overexposed ones have at most 0.02 constant.
_PRINT_CONSTANT, _PRINT_NOISY = 0.05, 0.2
_EDGE_MARGIN = 1.1  # Overlapping patches spread the noise's eigenvalues a little past the edge.
# The noise of the channels' mean over that of their differences: up to the first the excess is texture, and from the
# second it is noise. Textured photographs with independent noise of 0.02 reach 1.9.
_SHARED_FROM = (2.0, 3.0)


def estimate_sigma(image: Array, mask: Array | None = None) -> float:
    """The noise's standard deviation in a (channel, depth, row, column) image, or 0 if it is too small to tell.

    `mask` is true where a value is missing. Constant and clipped areas are left out.
    """
    return _estimate(image, mask, _unspoilt)


def estimate_gain(counts: Array, mask: Array | None = None) -> float:
    """The value of one photon in an image with Poisson noise, which is the ratio of its variance to its mean."""
    return _estimate(counts, mask, _per_photon) ** 2


def estimate_speckle(image: Array, mask: Array | None = None) -> float:
    """The standard deviation of noise that multiplies an image, as a share of the brightness."""
    return _estimate(image, mask, _per_brightness)


def between_channels(image: Array, mask: Array | None = None) -> tuple[float, float]:
    """The share of `estimate_sigma`'s result that is noise, and the correlation of that noise between channels.

    Fine texture passes for noise, but it is nearly all in the channels' mean, whereas independent noise is as strong in
    their differences. Only a mean far noisier than the differences shows shared noise, as in a grey picture saved in
    colour. It copies the image, so give it a sample.
    """
    channels = len(image)
    if channels == 1:
        return 1.0, 0.0
    mask = None if mask is None else np.asarray(mask.any(axis=0, keepdims=True))
    mean = image.mean(axis=0, keepdims=True, dtype=np.float64)
    common = channels * estimate_sigma(mean, mask) ** 2
    own = channels / (channels - 1) * estimate_sigma(image - mean, mask) ** 2
    if common <= own:
        return 1.0, 0.0
    shared = (common - own) / channels
    believed = shared * (float(np.interp(math.sqrt(common / own), _SHARED_FROM, (0, 1))) if own else 1.0)
    return math.sqrt((own + believed) / (own + shared)), believed / (own + believed)


def _estimate(image: Array, mask: Array | None, prepare: Callable[[Array, tuple[int, int]], Array]) -> float:
    # Patches lie in the plane of rows and columns, unless that is too narrow and another is wider.
    axes = sorted((1, 2, 3), key=lambda axis: min(image.shape[axis], _SIDE))
    missing = None if mask is None else np.broadcast_to(mask, image.shape).transpose(0, *axes)
    image = image.transpose(0, *axes)
    for rows, columns in ((_SIDE, _SIDE), (4, 4), (2, 3), (1, 3)):
        shape = min(rows, image.shape[2]), min(columns, image.shape[3])
        patches = _sample_patches(image, missing, shape)
        if len(patches) >= _FEWEST and patches.shape[1] >= 3:
            noisy = prepare(patches, shape)
            return _noise_floor(noisy, shape) if len(noisy) >= max(_FEWEST, len(patches) // 100) else 0.0
    return 0.0


def _sample_patches(image: Array, missing: Array | None, shape: tuple[int, int]) -> Array:
    """A fixed sample of patches with no value missing, one to a row."""
    windows = np.lib.stride_tricks.sliding_window_view(image, shape, axis=(2, 3))
    total = int(np.prod(windows.shape[:4]))
    chosen = np.arange(total) if total <= _PATCHES else np.random.default_rng(0).integers(total, size=_PATCHES)
    where = np.unravel_index(chosen, windows.shape[:4])
    patches = windows[where].reshape(len(chosen), -1).astype(np.float64)
    if missing is not None:
        patches = patches[~np.lib.stride_tricks.sliding_window_view(missing, shape, axis=(2, 3))[where].any((1, 2))]
    return np.asarray(patches)


def _unspoilt(patches: Array, shape: tuple[int, int]) -> Array:
    """The patches that show the noise at its full strength."""
    clipped = ((patches == patches.min()) | (patches == patches.max())).mean(1) > _CLIPPED_SHARE
    varied = np.ptp(patches, axis=1) > 0
    noisy = varied.copy()
    if min(shape) >= 4:
        # A patch that reaches into a constant area holds less noise than the rest, and would be ranked as flat.
        squares = patches.reshape(-1, *shape)
        for side in (squares[:, 0], squares[:, -1], squares[:, :, 0], squares[:, :, -1]):
            noisy &= np.ptp(side, axis=1) > 0
    whole = noisy & ~clipped
    if whole.sum() >= max(_FEWEST, noisy.sum() // 20):
        return patches[whole]
    is_print = 1 - varied.mean() > _PRINT_CONSTANT and noisy.sum() < _PRINT_NOISY * varied.sum()
    return patches[:0] if is_print else patches[noisy]


def _per_photon(patches: Array, shape: tuple[int, int]) -> Array:
    """Patches over the root of their mean, which evens out the noise at any count. Zeros are counts, not clipping."""
    lit = (np.ptp(patches, axis=1) > 0) & (patches.mean(1) > 0)
    unclipped = lit & ((patches == patches.max()).mean(1) <= _CLIPPED_SHARE)
    patches = patches[unclipped if unclipped.sum() >= _FEWEST else lit]
    return np.asarray(patches / np.sqrt(patches.mean(1, keepdims=True)))


def _per_brightness(patches: Array, shape: tuple[int, int]) -> Array:
    patches = _unspoilt(patches, shape)
    patches = patches[patches.mean(1) > 0]
    return np.asarray(patches / patches.mean(1, keepdims=True))


def _noise_floor(patches: Array, shape: tuple[int, int]) -> float:
    spectra = patches @ np.kron(cosines(shape[0]), cosines(shape[1])).T
    frequency = np.add.outer(np.arange(shape[0]), np.arange(shape[1])).ravel()
    low = frequency <= max(1, frequency.max() // 3)
    activity = np.square(spectra[:, low & (frequency > 0)]).sum(1)
    high = spectra[activity <= np.median(activity)][:, ~low]
    count, size = high.shape
    variances = np.linalg.eigvalsh(high.T @ high / count)
    while size > 1 and variances[size - 1] > _EDGE_MARGIN * (1 + np.sqrt(size / count)) ** 2 * variances[:size].mean():
        size -= 1
    return float(np.sqrt(max(variances[:size].mean(), 0.0)))
