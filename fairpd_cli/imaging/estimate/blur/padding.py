"""Padding: an area of exactly one colour that was put around a picture after it was taken."""

import numpy as np

from fairpd_cli._types import Array

# Padding runs along this share of a side and this many pixels at least, and leaves the last share of the picture.
_LEAST_RUN, _LEAST_PIXELS, _LEAST_LEFT = 0.1, 8, 0.2
# The step out of padding is this many times the next one. A blurred picture cannot leave its own background so fast.
_ABRUPT = 4


def padding(image: Array, *, bars_only: bool = False) -> Array | None:
    """Where a (channel, depth, row, column) image is padded, as (depth, row, column); `None` if it is not.

    With `bars_only`, nothing but whole rows and columns count, since a sharp subject may stand on a plain ground.
    """
    if min(image.shape[2:]) < _LEAST_PIXELS:
        return None
    for row, column in ((0, 0), (-1, -1), (0, -1), (-1, 0)):
        colour = image[:, :1, row, column][..., None]
        runs = ((side == colour).all(axis=0) for side in (image[:, :, row], image[..., column]))
        is_long = any(run.sum() >= max(_LEAST_RUN * run.size, _LEAST_PIXELS) for run in runs)
        if is_long and (area := _around(image, colour[..., None], bars_only)) is not None:
            return area
    return None


def _around(image: Array, colour: Array, bars_only: bool) -> Array | None:
    same = (image == colour).all(axis=0)
    if bars_only:  # Every bar reaches the frame.
        bars = same.all(axis=(0, 1), keepdims=True) | same.all(axis=(0, 2), keepdims=True)
        area = np.array(np.broadcast_to(bars, same.shape))
    else:
        from scipy import ndimage

        labels, count = ndimage.label(same)
        at_frame = np.zeros(count + 1, bool)
        at_frame[labels[:, [0, -1]]] = at_frame[labels[:, :, [0, -1]]] = True
        at_frame[0] = False
        area = at_frame[labels]
    if not 0 < area.mean() <= 1 - _LEAST_LEFT:
        return None
    first, second = [], []
    for axis in (1, 2):
        for way in (1, -1):
            inside, values = np.moveaxis(area, axis, 0)[::way], np.moveaxis(image, axis + 1, 1)[:, ::way]
            leaving = inside[:-2] & ~inside[1:-1] & ~inside[2:]
            edge = values[:, 1:-1][:, leaving]
            first.append(np.abs(edge - colour.reshape(-1, 1)).sum(axis=0))
            second.append(np.abs(values[:, 2:][:, leaving] - edge).sum(axis=0))
    out, on = np.concatenate(first), np.concatenate(second)
    # A drawing is flat on both sides of its edges, and has no padding.
    return area if out.size and on.any() and np.median(out) > _ABRUPT * np.median(on) else None
