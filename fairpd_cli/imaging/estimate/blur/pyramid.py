"""Follow a kernel of any shape from a thumbnail to the whole picture. Its frame grows with it, so no size is asked."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import support
from fairpd_cli.imaging.estimate.blur.alternate import AlternationSettings, improve
from fairpd_cli.imaging.estimate.blur.likelihood import MarginalLikelihood

# At each level the variants start from the best kernel so far, and the likeliest result goes on.
_VARIANTS = (
    AlternationSettings(),
    AlternationSettings(salience=2, noise_share=0.2, whitening=0, stiffness=0.05, smoothing=0.8, threshold=2.5),
    AlternationSettings(flatness=0.3, salience=2, whitening=1, stiffness=0.03, smoothing=0.6, threshold=2.5),
    AlternationSettings(flatness=3, stiffness=0.02, smoothing=0.5, threshold=2.5),
)
# The likelihood favours a faint halo, which evens out the scene's spectrum but over-sharpens. Last turns with a strict
# cut take it off, and stand unless they cost more than this, as they do where noise breaks the kernel up.
_POLISH, _POLISH_TURNS, _POLISH_COST = AlternationSettings(flatness=0.25, threshold=2.5), 6, 0.12
_TURNS = 4
# The price of a gradient falls from the first to the second along the levels, at this standard deviation.
_PRICES, _DEVIATION = (1e-2, 1.5e-3), 0.2
# The coarse levels are climbed twice, at these multiples of the price. A long kernel over dense texture needs the
# second.
_TRACKS = (1.0, 3.0)
THUMBNAIL = 40
"""The shorter side of the coarsest level."""
# A level is worked on a window of this side, or of this many kernels. Above the last side only two variants are tried.
_WINDOW, _KERNELS_PER_WINDOW, _CHEAP = 448, 6, 320
# The likelihood's band and softness. Shrinking takes the noise and the lens's own softness out of the coarse levels.
_COARSE_VIEW, _FINE_VIEW = (1.0, (0.0,)), (0.6, (0.0, 0.7))
# A longer kernel has no detail left that a finer level could add.
_LONG_ENOUGH = 72


@dataclass(frozen=True)
class Level:
    """The most telling part of the picture, `scale` times smaller, and the kernel found there."""

    picture: Array
    known: Array
    scale: float
    kernel: Array


def climb(picture: Array, known: Array, progress: Callable[[float], None]) -> Level:
    """The finest level that was needed. `progress` hears the share of the work that is done."""
    count = max(int(2 * math.log2(min(picture.shape) / THUMBNAIL)), 0) + 1
    scales = [2 ** (step / 2) for step in reversed(range(count))]
    work = np.cumsum([min(picture.size / scale**2, _WINDOW**2) for scale in scales])
    tracks, order = dict.fromkeys(_TRACKS, np.ones((1, 1), np.float32)), list(_VARIANTS)
    for index, (scale, price) in enumerate(zip(scales, np.geomspace(*_PRICES, count).tolist(), strict=True)):
        tracks = {dearer: support.zoomed(kernel, math.sqrt(2) if index else 1) for dearer, kernel in tracks.items()}
        longest = max(max(kernel.shape) for kernel in tracks.values())
        part, clear = window(*shrunk(picture, known, scale), max(_WINDOW, _KERNELS_PER_WINDOW * longest))
        band, softness = _COARSE_VIEW if scale > 2 else _FINE_VIEW
        cost, cheap = MarginalLikelihood(part, clear, band, softness, longest), part.size <= _CHEAP**2
        if len(tracks) > 1 and (not cheap or scale == 1):
            tracks = dict([min(tracks.items(), key=lambda track: cost(track[1]))])
        tried = order if cheap else order[:2]
        for dearer, kernel in tracks.items():
            rivals = [improve(part, clear, kernel, dearer * price, settings, _TURNS) for settings in tried]
            if not cheap or scale < 2:  # Where noise hides the finer detail, the coarser kernel is the better.
                rivals.append(kernel)
            best = int(np.argmin([cost(rival) for rival in rivals]))
            tracks[dearer] = kernel = rivals[best]
        if best < len(tried):  # The winner leads at the next level, beside one that has waited longest.
            order = [tried[best], *order[len(tried) :], *tried[:best], *tried[best + 1 :]]
        progress(0.85 * work[index] / work[-1])
        if max(kernel.shape) > _LONG_ENOUGH and not cheap:
            break
    polished = improve(part, clear, kernel, _PRICES[1], _POLISH, _POLISH_TURNS)
    return Level(part, clear, scale, polished if cost(polished) < cost(kernel) + _POLISH_COST else kernel)


def shrunk(picture: Array, known: Array, scale: float) -> tuple[Array, Array]:
    """The picture and what is known of it, `scale` times smaller."""
    if scale == 1:
        return picture, known
    size = round(picture.shape[1] / scale), round(picture.shape[0] / scale)
    small = np.asarray(Image.fromarray(picture).resize(size, Image.Resampling.BICUBIC, reducing_gap=4))
    if known.all():
        return small, np.ones(small.shape, bool)
    return small, np.asarray(Image.fromarray(known * np.uint8(255)).resize(size, Image.Resampling.BOX)) > 191


def window(picture: Array, known: Array, side: int) -> tuple[Array, Array]:
    """The busiest part, brought to the standard deviation that the prices assume."""
    picture, known = busiest(picture, known, side)
    return (picture - picture.mean()) * np.float32(_DEVIATION / max(picture.std(), 1e-6)), known


def busiest(picture: Array, known: Array, side: int) -> tuple[Array, Array]:
    """The `busiest_part` of both."""
    part = busiest_part(picture, known, side)
    return picture[part], known[part]


def busiest_part(picture: Array, known: Array, side: int) -> tuple[slice, slice]:
    """About `side`² pixels with the most edges in both directions."""
    rows = min(len(picture), max(side, side**2 // picture.shape[1]))
    columns = min(picture.shape[1], max(side, side**2 // rows))
    if rows * columns == picture.size:
        return slice(0, rows), slice(0, columns)
    step = max(1, min(picture.shape) // 256)
    glance = ndimage.uniform_filter(picture[::step, ::step], 3)
    clear = ndimage.minimum_filter(known[::step, ::step], 7)
    box = max(rows // step, 1), max(columns // step, 1)
    down, along = (ndimage.uniform_filter(g * g * clear, box, mode="constant") for g in np.gradient(glance))
    corner = step * np.array(np.unravel_index(np.argmax(down * along), glance.shape)) - (rows // 2, columns // 2)
    top, left = corner.clip(0, np.subtract(picture.shape, (rows, columns)))
    return slice(top, top + rows), slice(left, left + columns)
