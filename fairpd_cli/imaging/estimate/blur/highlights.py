"""Highlights that the sensor clipped. They were brighter than recorded, so deblurring them as they are rings."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.operators.blur import FourierBlur, margins
from fairpd_cli.imaging.strips import in_strips

# Values within this share of the range from the top are clipped, if there are this many times more of them than in a
# band of the same width a little lower. JPEG scatters a clipped area over a few grey levels.
_TOP, _PILE = 0.015, 1.5
# White, on the working scale: of any unsigned type, and of 14, 12 or 10 bits within 16.
_TOPS = (1, 1 / 4, 1 / 16, 1 / 64)
# A plain white thing that nothing shows to be this much brighter is left as it is.
_OVEREXPOSED = 0.1
# Fewer clipped values than this are chance, and a larger share than this is the white of a page.
_FEWEST, _MOST = 8, 0.2
# Richardson-Lucy takes these steps, on at most this many pixels, with this much light added everywhere.
_STEPS, _MOMENTUM, _MOST_PIXELS, _DARK = 40, 0.85, 1 << 18, 1e-3
_LOOK_AFTER = 12
# A point is overexposed if the first share of its light is clipped, and surely so from the second. A lone one is a
# lamp, and not ringing, if it is brighter than the top by the third share. Lamps hide the scene where they add the
# fourth.
# With synthetic lamps of 5 to 40 times the top, this takes a deblurring from 19 to 29 dB.
_TOUCHES, _SWALLOWED, _LAMP, _GLARE = 0.1, 0.98, 1.0, 0.15


def saturation(image: Array, mask: Array | None = None) -> float | None:
    """The level from which values are clipped, if they pile up against the highest."""
    known = True if mask is None else ~mask
    high, low = float(image.max(where=known, initial=-math.inf)), float(image.min(where=known, initial=math.inf))
    if not any(math.isclose(high, top, rel_tol=_TOP) for top in _TOPS):
        return None
    band = _TOP * (high - low)
    top, *lower = np.histogram(image[(image > high - 4 * band) & known], 4, (high - 4 * band, high))[0][::-1]
    return high - band if max(_FEWEST, _PILE * min(lower)) <= top <= _MOST * image.size else None


class Highlights(NamedTuple):
    """A picture taken apart into what a linear blur explains, and lamps to put back once that is deblurred."""

    observed: Array
    """As if nothing in the scene had been brighter than the sensor's top."""
    glare: Array
    """True where the light of lamps hides the rest."""
    lamps: Array
    """The share of each sharp pixel that a lamp covers."""


def separated(image: Array, mask: Array | None, psf: Array, level: float) -> Highlights:
    """Take the excess light out of a (channel, depth, row, column) image whose values are clipped from `level` up."""
    parts = Highlights(image.copy(), np.zeros(image.shape, bool), np.zeros(image.shape, np.float16))
    black = min(image.min(), 0)
    for observed, glare, lamps, absent in zip(
        *parts, np.broadcast_to(False if mask is None else mask, image.shape), strict=True
    ):
        clipped = (observed >= level) & ~absent
        if not clipped.any() or level <= black:
            continue
        (box,) = ndimage.find_objects(clipped.view(np.uint8))
        box = tuple(
            slice(max(part.start - 2 * n, 0), part.stop + 2 * n) for part, n in zip(box, psf.shape, strict=True)
        )
        seen = ((observed[box] - black) / (level - black)).astype(np.float32)
        step = math.ceil(math.sqrt(seen.size / _MOST_PIXELS))
        coarse = (slice(None), slice(None, None, step), slice(None, None, step))
        found = _explained(_thinned(seen, step), clipped[box][coarse], ~absent[box][coarse], _thinned_psf(psf, step))
        if found is None:
            continue
        raised, excess, shine, cover = (partial(_enlarged, part, step, seen.shape) for part in found)
        added = in_strips(lambda new, old, where: np.maximum(new - old, 0) * where, raised(), seen, clipped[box])
        del seen
        if added.max() < _OVEREXPOSED:
            continue
        added -= excess()
        added *= level - black
        observed[box] += added
        del added
        np.maximum(observed, black, out=observed)
        glare[box], lamps[box] = ndimage.maximum_filter(shine() > _GLARE, 3), cover()
    return parts


def _enlarged(array: Array, step: int, shape: tuple[int, ...]) -> Array:
    for axis in (1, 2) if step > 1 else ():
        below, part = np.divmod(np.arange(shape[axis]), step)
        rise = np.diff(array, axis=axis, append=array.take([-1], axis)).take(below, axis)
        rise *= (part / step).astype(array.dtype).reshape(-1, *[1] * (2 - axis))
        array = np.add(array.take(below, axis), rise, out=rise)
    return array


def _thinned(array: Array, step: int) -> Array:
    rows = ndimage.gaussian_filter(array, (step - 1) / 2, axes=(1,))[:, ::step]
    return ndimage.gaussian_filter(rows, (step - 1) / 2, axes=(2,))[..., ::step]


def _thinned_psf(psf: Array, step: int) -> Array:
    if step > 1:
        reaches = [(side, step * (side // 2 // step + 2)) for side in psf.shape[1:]]  # The centre stays on the grid.
        psf = _thinned(np.pad(psf, [(0, 0), *((end - n // 2, end - (n - 1) // 2) for n, end in reaches)]), step)
    psf = np.maximum(psf, 0)
    return np.asarray(psf / psf.sum(), np.float32)


def _explained(seen: Array, clipped: Array, known: Array, psf: Array) -> tuple[Array, Array, Array, Array] | None:
    """Richardson-Lucy in which a clipped value only pulls upwards, after Whyte, Sivic and Zisserman (2014).

    Returns the blur of that scene, of its excess over 1, and of its lamps' excess; and the lamps themselves. It is
    `None` if the first steps raise nothing.
    """
    blur = FourierBlur((1, *seen.shape), psf, "open")
    scene = tuple(slice((n - 1) // 2, (n - 1) // 2 + size) for size, n in zip(seen.shape, psf.shape, strict=True))

    def blurred(x: Array) -> Array:
        return np.maximum(blur(x[None].astype(np.float32, copy=False))[0], 0)

    def gathered(y: Array) -> Array:
        out = np.empty(blur.domain, np.float32)
        blur.adjoint(y[None].astype(np.float32, copy=False), out)
        return out[0]

    x = np.pad(seen, margins(psf)[1:], "edge") + _DARK
    move, wanted = np.zeros_like(x), seen + 2 * _DARK
    for step in range(_STEPS):
        y = blurred(x) + _DARK
        if step == _LOOK_AFTER and (y - seen).max(where=clipped, initial=0) < _OVEREXPOSED / 3:
            return None
        pull = (wanted / y - 1) * (known & ~(clipped & (y > seen)))
        move *= _MOMENTUM
        move += np.log(1 + gathered(pull).clip(-0.5, 1))
        x *= np.exp(move)
    share = gathered(clipped)  # Of each point's light, that which falls on clipped pixels.
    excess = np.maximum(x - 1, 0) * (share > _TOUCHES)
    solid = ndimage.maximum_filter(ndimage.minimum_filter(excess > 0, 3), 3)
    lamps = (excess > _LAMP) | solid | (share > _SWALLOWED)
    cover = lamps[scene].astype(np.float32)
    return blurred(x), blurred(excess), blurred(excess * lamps), np.maximum(cover, ndimage.gaussian_filter(cover, 0.6))
