"""The learned prior against BM3D and our convex priors, on pictures that it was not trained on.

Of each set, sorted by name, the even pictures guided the design and the odd ones are scored. Noise is not clipped;
results are. Figures are mean PSNR in dB.
"""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from PIL import Image
from quality_data import Data, blurred, gaussian, lost
from quality_parts import main
from skimage import data as bundled
from skimage.metrics import peak_signal_noise_ratio

import fairpd_cli
from fairpd_cli._types import Array

Rows = Iterator[Sequence[Any]]
OURS: dict[str, Any] = {"prior": "learned", "bounds": (0, 1)}
COLOUR = "cbsd68"


def pictures(data: Path | None, folder: str) -> list[Array]:
    """A set's pictures in [0, 1]."""
    if data:
        return [iio.imread(path) / 255 for path in sorted((data / "classic" / folder).iterdir())[1::2]]
    images = [bundled.astronaut(), bundled.chelsea()] if folder == COLOUR else [bundled.camera(), bundled.coins()]
    return [image[:256, 128:384] / 255 for image in images]


def centre(picture: Array, side: int = 256) -> Array:
    top, left = ((size - side) // 2 for size in picture.shape[:2])
    return picture[top : top + side, left : left + side]


def scores(clean: list[Array], restored: list[Array]) -> Array:
    pairs = zip(clean, restored, strict=True)
    return np.array([peak_signal_noise_ratio(x, y.clip(0, 1), data_range=1) for x, y in pairs])


def white(data: Path | None) -> Rows:
    """White noise on the central 256×256 pixels. Both are told σ."""
    import bm3d

    yield "Pictures", "σ of 255", "BM3D", "learned", "Lead"
    for folder, sigma in [(COLOUR, 25), *((grey, sigma) for grey in ("bsd68", "set12") for sigma in (15, 25, 50))]:
        clean = [centre(x) for x in pictures(data, folder)]
        noisy = [gaussian(x, sigma / 255, seed) for seed, x in enumerate(clean)]
        peer = scores(clean, [(bm3d.bm3d_rgb if y.ndim == 3 else bm3d.bm3d)(y, sigma / 255) for y in noisy]).mean()
        ours = scores(clean, [fairpd_cli.denoise(y, sigma=sigma / 255, **OURS).x for y in noisy]).mean()
        yield f"{len(clean)} of {folder}", sigma, peer, ours, ours - peer


def jpeg(data: Path | None) -> Rows:
    """JPEG files with no options: the gain over the decoded picture."""
    yield "Pictures", "Quality", "Decoded", "Gain", "Least gain"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "picture.jpg"
        for folder, qualities in (COLOUR, (10, 20, 50, 75, 95, 100)), ("bsd68", (20, 95)):
            clean = pictures(data, folder)
            for quality in qualities:
                decoded, restored = [], []
                for x in clean:
                    Image.fromarray(np.rint(255 * x).astype(np.uint8)).save(path, quality=quality)
                    decoded.append(iio.imread(path) / 255)
                    restored.append(fairpd_cli.denoise(path).x)
                gains = scores(clean, restored) - (before := scores(clean, decoded))
                yield f"{len(clean)} of {folder}", quality, before.mean(), gains.mean(), gains.min()


def deblurring(data: Path | None) -> Rows:
    """Levin's kernels in turn, one to a picture, with 1 % noise and the open boundary. Both choose their weights."""
    yield "Pictures", "TV", "learned", "Lead"
    kernels = Data(data).kernels
    for folder in "set12", "bsd68", COLOUR:
        clean, tv, ours = [], [], []
        for seed, scene in enumerate(pictures(data, folder)):
            psf = kernels[seed % len(kernels)]
            sharp, blurry = blurred(scene, psf)
            clean.append(sharp)
            for prior, results in ("tv", tv), ("learned", ours):
                results.append(fairpd_cli.deblur(gaussian(blurry, 0.01, seed), psf, prior=prior, bounds=(0, 1)).x)
        peer, learned = scores(clean, tv).mean(), scores(clean, ours).mean()
        yield f"{len(clean)} of {folder}", peer, learned, learned - peer


def inpainting(data: Path | None) -> Rows:
    """Half of the pixels lost at random, against the convex default."""
    yield "Pictures", "guided", "learned", "Lead"
    for folder in "set12", COLOUR:
        clean = pictures(data, folder)
        masks = [lost("50 %", x.shape, seed) for seed, x in enumerate(clean)]
        cases = [((x.T * ~mask.T).T, mask) for x, mask in zip(clean, masks, strict=True)]
        peer, ours = (
            scores(clean, [fairpd_cli.inpaint(*case, prior=prior, bounds=(0, 1)).x for case in cases]).mean()
            for prior in ("guided", "learned")
        )
        yield f"{len(clean)} of {folder}", peer, ours, ours - peer


if __name__ == "__main__":
    main(__doc__, [white, jpeg, deblurring, inpainting])
