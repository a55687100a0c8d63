"""The peers for quality. Those with a parameter get the best one for each picture, in hindsight."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import ndimage, optimize, signal
from skimage import restoration

from fairpd_cli._types import Array

_MOST_LUCY_ITERATIONS = 200


def psnr(image: Array, truth: Array) -> float:
    """In dB, for a peak of 1, over all channels. Every method's result is clipped to the range of the truth's type."""
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - truth) ** 2)))


def best(images: Iterable[Array], truth: Array) -> Array:
    """The image nearest to the truth."""
    return max(images, key=lambda image: psnr(image, truth))


def tuned(restore: Callable[[float], Array], truth: Array, low: float, high: float) -> Array:
    """The result at the best parameter in this range, which is found to within 3 %."""
    found = optimize.minimize_scalar(
        lambda power: -psnr(restore(np.exp(power)), truth), bounds=np.log([low, high]), options={"xatol": 0.03}
    )
    return restore(np.exp(found.x))


def _per_channel(restore: Callable[[Array], Array], image: Array) -> Array:
    return restore(image) if image.ndim == 2 else np.dstack([restore(plane) for plane in np.moveaxis(image, -1, 0)])


def _paddings(image: Array, psf: Array) -> tuple[list[Array], tuple[slice, slice]]:
    """The image mirrored, and continued by a fade into the opposite edge; and where the frame lies in them."""
    width = max(psf.shape)
    faded = image
    for axis in (0, 1):
        bridge = np.linspace(faded.take(-1, axis), faded.take(0, axis), 2 * width, axis=axis)
        faded = np.roll(np.concatenate([faded, bridge], axis), width, axis)
    mirrored = np.pad(image, [(width, width)] * 2 + [(0, 0)] * (image.ndim - 2), "symmetric")
    return [mirrored, faded], (slice(width, -width), slice(width, -width))


def wiener(image: Array, psf: Array, truth: Array) -> Array:
    """scikit-image's Wiener filter, with the better padding and the best balance."""
    paddings, frame = _paddings(image, psf)

    def at_its_best(padded: Array) -> Array:
        def restore(balance: float) -> Array:
            return _per_channel(lambda plane: restoration.wiener(plane, psf, balance), padded)[frame]

        return tuned(restore, truth, 1e-4, 100)

    return best(map(at_its_best, paddings), truth)


def richardson_lucy(image: Array, psf: Array, truth: Array) -> Array:
    """scikit-image's Richardson-Lucy, with the better padding and stopped at its best iteration."""
    paddings, frame = _paddings(image.clip(0), psf)
    _, count, padded = max(
        ((*_best_stop(padded, psf, frame, truth), padded) for padded in paddings), key=lambda t: t[0]
    )
    return _per_channel(lambda plane: restoration.richardson_lucy(plane, psf, count, clip=False), padded)[frame]


def _best_stop(image: Array, psf: Array, frame: tuple[slice, slice], truth: Array) -> tuple[float, int]:
    """The best PSNR and its iteration. scikit-image shows no iterates, so its recurrence is run here."""
    image, psf = image.astype(np.float32), (psf if image.ndim == 2 else psf[..., None]).astype(np.float32)
    x, record = np.full_like(image, 0.5), (-np.inf, 0)
    for count in range(1, _MOST_LUCY_ITERATIONS + 1):
        x *= signal.fftconvolve(image / (signal.fftconvolve(x, psf, "same") + 1e-12), psf[::-1, ::-1], "same")
        record = max(record, (psnr(x[frame], truth), count))
        if count > record[1] + 3:
            break
    return record


def cubic(image: Array) -> Array:
    """Enlarged by 2 with cubic splines, over the same field of view."""
    return np.asarray(ndimage.zoom(image, 2, order=3, mode="reflect", grid_mode=True))


def median(image: Array, truth: Array) -> Array:
    """The best median filter: a cross, or a square of side 3 to 9."""
    windows = [ndimage.generate_binary_structure(2, 1), *(np.ones((side, side), bool) for side in (3, 5, 7, 9))]
    return best((ndimage.median_filter(image, footprint=window, axes=(0, 1)) for window in windows), truth)


def biharmonic(image: Array, mask: Array) -> Array:
    """scikit-image's biharmonic inpainting."""
    return np.asarray(restoration.inpaint_biharmonic(image, mask, channel_axis=-1 if image.ndim == 3 else None))


def telea(image: Array, mask: Array, truth: Array) -> Array:
    """OpenCV's Telea inpainting, with the best radius of 2, 3 and 5."""
    import cv2

    stored, marks = (image * 255).round().astype(np.uint8), mask.astype(np.uint8)
    return best((cv2.inpaint(stored, marks, radius, cv2.INPAINT_TELEA) / 255 for radius in (2, 3, 5)), truth)
