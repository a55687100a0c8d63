"""`fairpd fuse` on thick-slice stacks, bursts and a night's frames. None of these was simulated with its own model."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import nibabel
import numpy as np
from fusion_data import burst, drizzle, mean_of_splines, stacks
from quality_parts import main
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation
from skimage import data as bundled
from sky_scores import sky_scores

import fairpd_cli
from fairpd_cli._types import Array

Rows = Iterator[Sequence[Any]]
SIDE, BORDER = 256, 8


def psnr(x: Array, truth: Array) -> float:
    """For a peak of 1."""
    return float(-10 * np.log10(np.mean((x - truth) ** 2)))


def simulated_stacks(data: Path | None) -> Rows:
    """PSNR in dB of Colin 27 from three stacks of 4 mm slices with noise of 0.01. The splines get the true motion."""
    yield "Slice profile", "Mean of splines", "`fuse`", "Gain", "CPU seconds"
    if data:
        head: Any = nibabel.load(data / "mri" / "colin27_ch2.nii.gz")
        truth = head.get_fdata()[:180, :216, :180]
        truth /= truth.max()
        for profile in ("box", "Gaussian"):
            given = stacks(truth, head.affine, 0.01, profile)
            began = time.process_time()
            ours = psnr(fairpd_cli.fuse([nibabel.Nifti1Image(one.data, one.affine) for one in given]).x, truth)
            seconds, plain = time.process_time() - began, psnr(mean_of_splines(given, truth.shape), truth)
            yield profile, plain, ours, ours - plain, seconds


def _correlation(volume: Array, affine: Array, held_out: Any, brain: Array, middle: Array) -> float:
    """With a stack inside its brain, after a rigid registration by SciPy that starts from the brains' middles."""
    points, values = nibabel.affines.apply_affine(held_out.affine, np.argwhere(brain)), held_out.get_fdata()[brain]

    def seen(pose: Array, source: Array, step: int) -> Array:
        moved = Rotation.from_rotvec(pose[:3] / 40).apply(points[::step] - points.mean(0)) + middle + pose[3:]
        return ndimage.map_coordinates(source, nibabel.affines.apply_affine(np.linalg.inv(affine), moved).T, order=1)

    def misfit(pose: Array, source: Array) -> Array:
        a, b = ((one - one.mean()) / one.std() for one in (seen(pose - 100, source, 5), values[::5]))
        return np.asarray(a - b)

    pose = np.full(6, 100.0)  # Far from 0, so that the relative steps of the derivatives are a tenth of a millimetre.
    for sigma in (3, 1.5, 0):
        soft = ndimage.gaussian_filter(volume, sigma / nibabel.affines.voxel_sizes(affine))
        pose = optimize.least_squares(misfit, pose, diff_step=1e-3, ftol=1e-4, args=(soft,)).x
    return float(np.corrcoef(seen(pose - 100, volume, 1), values)[0, 1])


def fetal_stacks(data: Path | None) -> Rows:
    """The correlation with stack 6 inside the brain, in per cent. No mask is given to `fuse`."""
    yield "From", "Correlation", "CPU seconds"
    if data:
        folder = data / "real" / "mri" / "fetal"
        names = ("stack2", "brain2", "stack6", "brain6")
        first, mask, held_out, brain = list[Any](nibabel.load(folder / f"{one}.nii.gz") for one in names)
        middle = nibabel.affines.apply_affine(first.affine, np.argwhere(mask.get_fdata()).mean(0))
        against = held_out, brain.get_fdata() > 0, middle
        yield "Stack 2 alone", 100 * _correlation(first.get_fdata(), first.affine, *against), ""
        began = time.process_time()
        result = fairpd_cli.fuse([folder / f"stack{number}.nii.gz" for number in (2, 4, 5)])
        seconds = time.process_time() - began
        yield "Stacks 2, 4 and 5", 100 * _correlation(result.x, np.array(result.summary["affine"]), *against), seconds


def bursts(data: Path | None) -> Rows:
    """Mean PSNR in dB from eight frames of half the size. Drizzle gets the true shifts and its best drop size."""
    yield "Pictures", "Noise", "Lens σ", "`upscale`", "Drizzle", "`fuse`", "Over `upscale`", "Over drizzle"
    sets = {"bundled": [bundled.camera(), bundled.astronaut()]}
    if data:
        files = {name: sorted((data / "classic" / name).iterdir())[::2] for name in ("bsd68", "cbsd68")}
        sets = {name: [iio.imread(path) for path in paths] for name, paths in files.items()}
    inner = (slice(BORDER, -BORDER),) * 2
    for name, pictures in sets.items():
        for noise, lens in ((0.01, 0.0), (0.02, 0.5), (0.04, 0.0), (0.02, 1.0)):
            scores = []
            for seed, picture in enumerate(pictures):
                top, left = ((size - SIDE) // 2 for size in picture.shape[:2])
                truth = picture[top : top + SIDE, left : left + SIDE] / 255
                frames, shifts = burst(truth, 8, 2, noise, lens, seed)
                results = [fairpd_cli.upscale(frames[0], 2).x, fairpd_cli.fuse(frames, factor=2).x]
                results += [drizzle(frames, shifts, 2, drop) for drop in (0.3, 0.5, 0.7, 1)]
                one, ours, *drizzled = (psnr(x[inner], truth[inner]) for x in results)
                scores.append((one, max(drizzled), ours, ours - one, ours - max(drizzled)))
            yield name, str(noise), str(lens), *np.mean(scores, 0).tolist()


def sky(data: Path | None) -> Rows:
    """Eight frames of the field of HAT-P-32. Fluxes and widths are medians over the stars, in per cent."""
    yield "Measure", "Value"
    if data:
        from astropy.io import fits

        names = sorted((data / "real" / "sky" / "hatp32").iterdir())
        result = fairpd_cli.fuse(names)
        shifts = np.array([one["motion"]["shift"][::-1] for one in result.summary["inputs"]])
        yield from sky_scores([fits.getdata(name).astype(float) for name in names], result.x, shifts).items()


if __name__ == "__main__":
    main(__doc__, [simulated_stacks, fetal_stacks, bursts, sky])
