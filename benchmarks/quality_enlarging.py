"""Enlarging: the lead over bicubic interpolation in dB, with no options given."""

import tempfile
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
from PIL import Image
from quality_blur import Rows, as_bytes, psnr, through_file
from quality_parts import main
from scipy import ndimage
from skimage import data as bundled

import fairpd_cli
from fairpd_cli._types import Array
from fairpd_cli.cli import main as command

SIDE = 192
FILTERS = {"box": Image.Resampling.BOX, "bicubic": Image.Resampling.BICUBIC, "Lanczos": Image.Resampling.LANCZOS}


def photographs(data: Path | None) -> dict[str, list[Array]]:
    """The middles of pictures that nothing was tuned on."""
    sets = {"colour": [bundled.rocket(), bundled.coffee()], "grey": [bundled.coins()]}
    if data:
        folders = {"colour": "cbsd68", "grey": "bsd68"}
        sets = {
            name: list(map(iio.imread, sorted((data / "classic" / part).iterdir())[1::2]))
            for name, part in folders.items()
        }
    return {
        name: [x[(len(x) - SIDE) // 2 :, (x.shape[1] - SIDE) // 2 :][:SIDE, :SIDE] for x in xs]
        for name, xs in sets.items()
    }


def shrunk(truth: Array, factor: float, kind: Image.Resampling) -> Array:
    return np.asarray(Image.fromarray(truth).resize((round(SIDE / factor),) * 2, kind))


def lead(truth: Array, small: Array, *flags: str) -> float:
    """Over Pillow's bicubic."""
    bicubic = np.asarray(Image.fromarray(small).resize((SIDE, SIDE), Image.Resampling.BICUBIC)) / 255
    ours = through_file("upscale", small, "--factor", str(SIDE / len(small)), *flags)
    return psnr(ours, truth / 255) - psnr(bicubic, truth / 255)


def enlarging(data: Path | None) -> Rows:
    """Photographs that were shrunk by each filter."""
    yield "Pictures", "Factor", *FILTERS, "Mean", "Worst"
    sets = photographs(data)
    for name, flags in (("colour", ()), ("grey", ()), ("grey", ("--prior", "learned"))):
        for factor in (2, 4) if flags else (1.5, 2, 3, 4):
            leads = np.array(
                [[lead(one, shrunk(one, factor, kind), *flags) for one in sets[name]] for kind in FILTERS.values()]
            )
            yield " ".join((name, *flags)), str(factor), *leads.mean(axis=1), leads.mean(), leads.min()


def soft(data: Path | None) -> Rows:
    """Originals with a Gaussian blur of their own, and denoised JPEGs, at factors of 2 and 4."""

    def denoised(small: Array) -> Array:
        with tempfile.TemporaryDirectory() as folder:
            Image.fromarray(small).save(f"{folder}/in.jpg", quality=60)
            command(["denoise", f"{folder}/in.jpg", "-o", f"{folder}/out.png", "--quiet"], standalone_mode=False)
            return np.asarray(iio.imread(f"{folder}/out.png"))

    yield "Pictures", "Mean", "Worst"
    pictures, kinds = [one for found in photographs(data).values() for one in found], list(FILTERS.values())
    cases = [(one, factor, kinds[(at + factor) % 3]) for at, one in enumerate(pictures) for factor in (2, 4)]
    for blur in (1, 2, 4):
        blurred = [(as_bytes(ndimage.gaussian_filter(one / 255, blur, axes=(0, 1))), *how) for one, *how in cases]
        leads = [lead(case[0], shrunk(*case)) for case in blurred]
        yield f"σ = {blur}", np.mean(leads), min(leads)
    leads = [lead(case[0], denoised(shrunk(*case))) for case in cases]
    yield "denoised JPEG", np.mean(leads), min(leads)


def degraded(data: Path | None) -> Rows:
    """What `degrade --factor 2` makes, in a file that does not say so."""
    yield "Pictures", "Default", "Worst", "--psf gaussian:1"
    for name, pictures in photographs(data).items():
        leads = []
        for truth in pictures:
            blurred = ndimage.gaussian_filter(truth / 255, 1, axes=(0, 1))
            small = as_bytes(blurred.reshape(SIDE // 2, 2, SIDE // 2, 2, *truth.shape[2:]).mean(axis=(1, 3)))
            leads.append((lead(truth, small), lead(truth, small, "--psf", "gaussian:1")))
        default, told = np.transpose(leads)
        yield name, default.mean(), default.min(), told.mean()


def slices(data: Path | None) -> Rows:
    """Thick slices, each the mean of thin ones. Banding is the largest mean step within a slice over the smallest."""
    yield "Volume", "Factor", "Cubic splines", "fairpd", "Banding of splines", "Banding of fairpd"
    for name in ("brainweb_t1", "colin27_ch2") if data else ():
        assert data
        volume = np.asarray(nibabel.load(data / "mri" / f"{name}.nii.gz").dataobj[96:136, 120:168, 30:150]).T  # type: ignore[attr-defined]
        volume = volume / volume.max()
        for factor in (3, 5):
            thick = volume.reshape(-1, factor, *volume.shape[1:]).mean(axis=1)
            ours = fairpd_cli.upscale(thick, (factor, 1, 1)).x
            splines = ndimage.zoom(thick, (factor, 1, 1), mode="reflect", grid_mode=True)
            yield (
                name,
                factor,
                psnr(splines, volume),
                psnr(ours, volume),
                banding(splines, factor),
                banding(ours, factor),
            )


def banding(x: Array, factor: int) -> float:
    steps = [np.abs(np.diff(x, axis=0))[factor + phase : -factor : factor].mean() for phase in range(factor)]
    return float(max(steps) / min(steps))


if __name__ == "__main__":
    main(__doc__, [enlarging, soft, degraded, slices])
