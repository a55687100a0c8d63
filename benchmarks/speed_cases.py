"""The problems that are raced, each with its objective written in plain NumPy."""

import math
from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import fft, ndimage
from skimage import data as bundled
from skimage.color import rgb2gray

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.task import Task

PICTURES = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket")
"""No constant of the solvers was chosen on these. Keep it so."""


@dataclass(frozen=True)
class Case:
    """A task on one grey picture."""

    name: str
    task: Task

    def objective(self, x: Array) -> float:
        """F(x) in double precision, for the unknown as a 2-D array."""
        task, x = self.task, np.asarray(x, np.float64)
        x = x.clip(*task.model.bounds) if task.model.bounds else x
        error = self._observe(x) - task.observed[0, 0]
        if task.mask is not None:
            error[task.mask[0, 0]] = 0
        variation = np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()
        rank = task.model.rank_weight * np.linalg.norm(x, "nuc") if task.model.rank_weight else 0
        return float((error**2).sum() / 2 + (task.model.weight or 0) * variation + rank)

    def _observe(self, x: Array) -> Array:
        psf = self.task.forward.kernel
        if self.task.forward.name == "upscale":
            return ndimage.gaussian_filter(x, 1).reshape(len(x) // 2, 2, -1, 2).mean(axis=(1, 3))
        if psf is None:
            return x
        _, rows, columns = psf.shape
        wrapped = fft.irfft2(fft.rfft2(x) * fft.rfft2(psf[0], x.shape), x.shape)
        if self.task.forward.boundary == "open":
            return wrapped[rows - 1 :, columns - 1 :]
        return np.roll(wrapped, (-(rows // 2), -(columns // 2)), (0, 1))

    @property
    def fingerprint(self) -> str:
        """It differs for any other data, mask or weight, as the objective at a ramp does."""
        return f"{self.name}: {self.objective(np.linspace(0, 1, math.prod(self.shape)).reshape(self.shape)):.9g}"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the unknown."""
        operator = self.task.operator()
        return (operator.domain if operator else self.task.observed.shape)[2:]


def as_image(picture: Array) -> Array:
    """An 8-bit grey picture in the solvers' layout."""
    return (picture / 255).astype(np.float32)[None, None]


def noisy(x: Array, sigma: float) -> Array:
    """x with seeded Gaussian noise."""
    return x + np.float32(sigma) * np.random.default_rng(0).standard_normal(x.shape, np.float32)


def picture(name: str) -> Array:
    """The middle 512×512 pixels at most, in grey, of a file or of a picture that scikit-image bundles."""
    pixels = iio.imread(name) if Path(name).is_file() else getattr(bundled, name)()
    pixels = np.rint(255 * rgb2gray(pixels[..., :3])) if pixels.ndim == 3 else pixels
    return middle(as_image(pixels), (512, 512))


def middle(x: Array, size: tuple[int, int]) -> Array:
    """A crop of at most this size, with even sides."""
    rows, columns = (min(most, has // 2 * 2) for most, has in zip(size, x.shape[2:], strict=True))
    top, left = (x.shape[2] - rows) // 2, (x.shape[3] - columns) // 2
    return np.ascontiguousarray(x[..., top : top + rows, left : left + columns])


def cases(data: Path | None, name: str = "camera") -> dict[str, Case]:
    """The cases on one picture, by key. LRTV's is always the same slice of a brain.

    Without the data folder, a drawn shake and a bundled picture stand in for Levin's kernel and for that slice.
    """
    x, box = picture(name), (0.0, 1.0)
    lost = np.random.default_rng(1).random(x.shape) < 0.5
    hole, (top, left) = np.zeros(x.shape, bool), (size // 2 - 56 for size in x.shape[2:])
    hole[..., top : top + 100, left : left + 100] = True
    if data:
        psf = np.load(data / "classic/kernels/levin09_1.npy")[None]
        brain = as_image(iio.imread(data / "mri/brainweb_t1_axial_z110.png"))
    else:
        psf, turn = np.zeros((1, 19, 19)), np.linspace(0, 4, 400)
        np.add.at(psf[0], (np.rint(9 + 2 * turn * np.sin(turn)).astype(int), np.rint(4.5 * turn).astype(int)), 1 / 400)
        brain = as_image(bundled.camera()[60:276, 160:340].copy())
    small = Decimation(factor=(1, 2, 2)).simulate(brain)

    def deblur(boundary: str) -> Task:
        blurred = noisy(Blur(psf, boundary).simulate(x), 0.01)
        return make_task("deblur", blurred, psf=psf, boundary=boundary, weight=0.001, bounds=box)

    def inpaint(mask: Array) -> Task:
        return make_task("inpaint", noisy(x, 0.02), mask, weight=0.01, bounds=box)

    lrtv = make_task("upscale", small, factor=(1, 2, 2), weight=0.01 / 255, rank_weight=0.01 / 255, bounds=box)
    return {
        "denoise": Case("Denoising", make_task("denoise", noisy(x, 0.1), weight=0.1)),
        "bounded": Case("Denoising, lighter", make_task("denoise", noisy(x, 0.1), weight=0.08, bounds=box)),
        "half": Case("Inpainting, half lost", inpaint(lost)),
        "hole": Case("Inpainting, 100×100 hole", inpaint(hole)),
        "periodic": Case("Deblurring, periodic", deblur("periodic")),
        "open": Case("Deblurring, open", deblur("open")),
        "lrtv": Case("LRTV, one slice", lrtv),
    }
