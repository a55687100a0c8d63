"""The pictures that quality is reported on, and repeatable damage to them. None of them was used for tuning."""

from collections.abc import Iterator
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data as bundled

from fairpd_cli._types import Array

_TEXT = "The quick brown fox jumps over the lazy dog. " * 4


class Data:
    """The test sets under a folder, or without one a few of the pictures that scikit-image bundles."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        if folder:
            sets = {"BSD68": "bsd68", "colour": "colour"}
            files = {name: sorted((folder / "classic" / part).iterdir()) for name, part in sets.items()}
            pictures = {name: [iio.imread(path) for path in paths] for name, paths in files.items()}
            self.kernels = [np.load(path) for path in sorted((folder / "classic" / "kernels").glob("levin*.npy"))]
        else:
            pictures = {"bundled": [bundled.camera(), bundled.coins(), bundled.rocket()]}
            self.kernels = [np.eye(11) / 11, np.ones((1, 15)) / 15]
        self.sets = {name: [picture / 255 for picture in group] for name, group in pictures.items()}

    def scans(self) -> Iterator[tuple[str, list[Array]]]:
        """MRI on a scale of 0 to 1: coronal and sagittal slices of the BrainWeb volume, and the volume itself."""
        if self.folder:
            volume = np.asarray(nibabel.load(self.folder / "mri" / "brainweb_t1.nii.gz").dataobj) / 255  # type: ignore[attr-defined]
            yield "BrainWeb slices", [volume.take(index, axis) for axis in (0, 1) for index in (50, 80, 110, 140)]
            yield "BrainWeb volume", [volume]


def gaussian(image: Array, sigma: float, seed: int) -> Array:
    """The image plus white noise, not clipped."""
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def counts(image: Array, peak: float, seed: int) -> Array:
    """Photon counts with a mean of `peak` at white, divided by `peak`."""
    return np.random.default_rng(seed).poisson(image.clip(0) * peak) / peak


def impulses(image: Array, share: float, extreme: bool, seed: int) -> Array:
    """This share of the values replaced: by salt and pepper if `extreme`, and else by random values."""
    hit, values = np.random.default_rng(seed).random((2, *image.shape))
    return np.where(hit < share, values.round() if extreme else values, image)


def blurred(scene: Array, psf: Array) -> tuple[Array, Array]:
    """The sharp and the blurred picture within a frame that the scene reaches past."""
    blurry = signal.fftconvolve(scene, psf if scene.ndim == 2 else psf[..., None], "valid")
    top, left = (size - 1 - size // 2 for size in psf.shape)
    return scene[top : top + blurry.shape[0], left : left + blurry.shape[1]], blurry


def halved(image: Array) -> Array:
    """A Gaussian blur of one pixel, and then the means of blocks of two along every axis."""
    blocks = ndimage.gaussian_filter(image, 1).reshape([n for size in image.shape for n in (size // 2, 2)])
    return np.asarray(blocks.mean(axis=tuple(range(1, blocks.ndim, 2))))


def lost(kind: str, shape: tuple[int, ...], seed: int) -> Array:
    """A mask of "scratches", of "text", or of a share of pixels at random, such as "50 %"."""
    random = np.random.default_rng(seed)
    if kind.endswith("%"):
        return random.random(shape[:2]) < float(kind[:-1]) / 100
    canvas = Image.new("L", shape[1::-1])
    draw = ImageDraw.Draw(canvas)
    if kind == "scratches":
        for _ in range(12):
            draw.line((random.random((2, 2)) * canvas.size).ravel().tolist(), 255, int(random.integers(2, 8)))
    else:
        for top in range(0, shape[0], 28):
            draw.text((-int(random.integers(100)), top), _TEXT, 255, ImageFont.load_default(20))
    return np.asarray(canvas) > 0
