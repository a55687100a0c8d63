"""Make a rough kernel exact, from a small copy of the picture up to its full size. Its frame grows with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each
from fairpd_cli.imaging.estimate.blur import support
from fairpd_cli.imaging.estimate.blur.alternate import AlternationSettings, improve
from fairpd_cli.imaging.estimate.blur.likelihood import MarginalLikelihood

# At each level the variants start from the best kernel so far, and the likeliest result goes on.
VARIANTS = (
    AlternationSettings(),
    AlternationSettings(salience=2, noise_share=0.2, whitening=0, stiffness=0.05, smoothing=0.8, threshold=2.5),
    AlternationSettings(flatness=0.3, salience=2, whitening=1, stiffness=0.03, smoothing=0.6, threshold=2.5),
    AlternationSettings(flatness=3, stiffness=0.02, smoothing=0.5, threshold=2.5),
)
# The likelihood favours a faint halo, which evens out the scene's spectrum but over-sharpens. Last turns with a strict
# cut take it off, and stand unless they cost more than this, as they do where noise breaks the kernel up.
_POLISH, _POLISH_TURNS, _POLISH_COST = AlternationSettings(flatness=0.25, threshold=2.5), 6, 0.12
_TURNS = 4
# The price of a gradient at the finest level, at this standard deviation. It grows by the third at each coarser one.
_PRICE, _DEVIATION, _DEARER = 1.5e-3, 0.2, 1.45
# The levels run between those at which the kernel has these standard deviations, and none has a side under the third.
_FIRST_SPREAD, _LAST_SPREAD, _SMALLEST = 0.9, 14.0, 40
# On so many levels a kernel is also grown from a point, in case the start misleads. Their windows have this side.
_RIVAL_LEVELS, _FIRST_WINDOW, _RIVAL_PRICES = 5, 160, (1, 3)
# A level is worked on a window of this side, or of this many kernels. A picture of over the last side has
# enough edges to need only the two likeliest variants.
_WINDOW, _KERNELS_PER_WINDOW, _CHEAP = 288, 6, 272
# The likelihood's band and softness. Shrinking takes the noise and the lens's own softness out of the coarse levels.
_COARSE_VIEW, _FINE_VIEW = (1.0, (0.0,)), (0.6, (0.0, 0.7))


@dataclass(frozen=True)
class Level:
    """The most telling part of the picture, `scale` times smaller, and the kernel found there."""

    picture: Array
    known: Array
    scale: float
    kernel: Array


def climb(picture: Array, known: Array, start: Array, found_at: int, progress: Callable[[float], None]) -> Level:
    """The finest level that was needed. `start` is a rough kernel of the picture made `found_at` times smaller."""
    spread = found_at * support.moments(start)[0]
    first = round(2 * math.log2(np.clip(spread / _FIRST_SPREAD, 1, max(min(picture.shape) / _SMALLEST, 1))))
    last = min(max(math.ceil(2 * math.log2(spread / _LAST_SPREAD + 1e-9)), 0), first)
    tracks, order = [support.zoomed(start, found_at / 2 ** (first / 2)), np.ones((1, 1), np.float32)], list(VARIANTS)
    for step in range(first, last - 1, -1):
        scale, price = 2 ** (step / 2), _PRICE * _DEARER ** (step - last)
        tracks = tracks if step == first else [support.zoomed(kernel, math.sqrt(2)) for kernel in tracks]
        longest = max(max(kernel.shape) for kernel in tracks)
        side = max(_WINDOW if len(tracks) == 1 else _FIRST_WINDOW, _KERNELS_PER_WINDOW * longest)
        part, clear = window(*shrunk(picture, known, scale), side)
        band, softness = _COARSE_VIEW if step > 2 else _FINE_VIEW
        cost = MarginalLikelihood(part, clear, band, softness, longest)
        tried, found = order if step == first or picture.size <= _CHEAP**2 else order[:2], []
        for kernel, dearer in zip(tracks, _RIVAL_PRICES, strict=False):
            rivals = each(partial(improve, part, clear, kernel, dearer * price, turns=_TURNS), tried)
            rivals += [kernel] * (step < first)  # Where noise hides the finer detail, the coarser kernel is the better.
            costs = [cost(rival) for rival in rivals]
            found.append((min(costs), rivals[int(np.argmin(costs))], costs))
        _, kernel, costs = min(found, key=lambda track: track[0])
        order = [tried[index] for index in np.argsort(costs[: len(tried)])]
        tracks = [track[1] for track in found] if step > max(first - _RIVAL_LEVELS + 1, last + 1) else [kernel]
        progress(0.8 * 2.0 ** (last - step))
    polished = improve(part, clear, kernel, _PRICE, _POLISH, _POLISH_TURNS)
    if cost(polished) > min(costs) + _POLISH_COST:
        polished = support.framed(kernel * support.significant(kernel, 0, 0))  # Only the specks of the halo go.
    return Level(part, clear, scale, polished)


def retouched(level: Level, picture: Array, known: Array) -> Level:
    """The level of a better version of the picture, such as its linear light, with the kernel fitted to that."""
    longest = max(level.kernel.shape)
    part, clear = window(*shrunk(picture, known, level.scale), max(_WINDOW, _KERNELS_PER_WINDOW * longest))
    rivals = [
        improve(part, clear, level.kernel, _PRICE, settings, _POLISH_TURNS) for settings in (_POLISH, VARIANTS[0])
    ]
    cost = MarginalLikelihood(part, clear, *_FINE_VIEW, longest)
    return Level(part, clear, level.scale, min([*rivals, level.kernel], key=cost))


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
