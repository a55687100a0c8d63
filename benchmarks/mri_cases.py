"""The scans of the MRI benchmarks, their score, and BART as a peer."""

import resource
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.data import shepp_logan_phantom

from fairpd_cli._types import Array
from fairpd_cli.imaging.mri import simulate
from fairpd_cli.imaging.mri.kspace import root_sum_of_squares, to_image
from fairpd_cli.io import Image, kspace
from fairpd_cli.io.formats import cfl


class Case(NamedTuple):
    """Fully sampled k-space as (coil, row, column), the columns that are kept, and the sets of maps that BART gets."""

    name: str
    full: Array
    kept: Array
    sets: int = 1

    @property
    def kspace(self) -> Array:
        return self.full * self.kept

    def psnr(self, picture: Array) -> float:
        """Against the root sum of squares of all the samples, at its peak, inside the head."""
        truth = zero_filled(self.full)
        head = ndimage.binary_fill_holes(ndimage.gaussian_filter(truth, 1) > 0.1 * truth.max())
        return float(-10 * np.log10(np.mean((picture - truth)[head] ** 2) / truth.max() ** 2))


def zero_filled(samples: Array) -> Array:
    return root_sum_of_squares(to_image(samples, (-2, -1)))


def columns(count: int, step: int, random: bool = False) -> Array:
    """Every so many, or as large a share at random, and the 24 in the middle."""
    index = np.arange(count)
    outer = np.random.default_rng(0).random(count) < 1 / step if random else index % step == 0
    return outer | (np.abs(index - count // 2 + 0.5) < 12)


def cases(data: Path | None) -> Iterator[Case]:
    """Two real brains, or without the data folder a phantom."""
    if data is None:
        full = simulate.measured(shepp_logan_phantom()[None, ::2, ::2], 8, 1, 0.005, np.random.default_rng(0))[:, 0]
        yield Case("Phantom, every 4th line", full, columns(200, 4))
        return
    brain, folded = (
        kspace.read_kspace(data / "real/raw/mri" / name).samples[0, 0, :, 0].astype(np.complex64)
        for name in ("full.cfl", "brain_alias_8ch.mat")
    )
    yield Case("Brain, every 4th line", brain, columns(180, 4))
    yield Case("Brain, a random quarter", brain, columns(180, 4, random=True))
    yield Case("Folded brain, every 4th line", folded, columns(256, 4), sets=2)
    yield Case("Brain, every 2nd line and 5/8 partial Fourier", brain, columns(180, 2) & (np.arange(180) >= 67))
    yield Case("Folded brain, a random sixth", folded, columns(256, 6, random=True), sets=2)


def seconds_of(*command: object) -> float:
    """The processor's time for a program."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


class Bart:
    """ESPIRiT and then 100 iterations of ℓ1 wavelets, in a scratch folder. `k.cfl` there is the case's k-space."""

    def __init__(self, case: Case, folder: Path) -> None:
        self._files = [folder / name for name in ("k", "maps", "x")]
        cfl.write(folder / "k.cfl", Image(np.moveaxis(case.kspace, 0, -1)[None], "ZYXC"))
        self._calibrating = seconds_of("bart", "ecalib", f"-m{case.sets}", *self._files[:2])

    def wavelets(self, weight: float) -> tuple[Array, float]:
        """The picture, and the seconds with those of the maps."""
        seconds = seconds_of("bart", "pics", "-S", "-l1", f"-r{weight}", "-i100", *self._files)
        sets = cfl.load(self._files[2])[0]
        return np.linalg.norm(sets.reshape(*sets.shape[:2], -1), axis=-1), self._calibrating + seconds
