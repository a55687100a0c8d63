"""`fairpd ct` against svmbir and filtered back projection. Seconds are the processor's, on one thread."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import svmbir
from ct_data import phantom, projected, scans
from quality_parts import main
from scipy import ndimage

import fairpd_cli
from fairpd_cli._types import Array

Rows = Iterator[Sequence[Any]]
SHARPNESS = (0, 1, 2, 3, 4)


def ours(sinogram: Array, degrees: Array, **options: Any) -> Array:
    return fairpd_cli.ct(sinogram, angles=degrees, centre=(sinogram.shape[1] - 1) / 2, threads=1, **options).x


def peer(sinogram: Array, degrees: Array, cache: str, **options: Any) -> Array:
    views = sinogram[:, None].astype(float)
    return svmbir.recon(views, np.radians(degrees), num_threads=1, verbose=0, svmbir_lib_path=cache, **options)[0].T


def clocked(method: Callable[..., Array], *arguments: Any, **options: Any) -> tuple[Array, float]:
    start = time.process_time()
    return method(*arguments, **options), time.process_time() - start


def relative(found: Array, truth: Array) -> float:
    return float(100 * np.linalg.norm(found - truth) / np.linalg.norm(truth))


def few_views(data: Path | None) -> Rows:
    """The error in predicting the views left out, in per cent. svmbir has its best sharpness and its matrix cached."""
    yield "Scan", "Views", "FBP", "svmbir", "`ct`", "svmbir, s", "`ct`, s"
    ours(phantom(32, np.arange(0.0, 180, 9))[1], np.arange(0.0, 180, 9))
    with tempfile.TemporaryDirectory() as cache:
        for name, sinogram, degrees in scans(data):
            for every in (4,) if name == "Dendrite" else (4, 8):
                kept, left = (sinogram[::every], degrees[::every]), np.arange(len(degrees)) % every > 0
                peer(*kept, cache, max_iterations=1)
                methods = [
                    partial(ours, prior="fbp"),
                    ours,
                    *(partial(peer, cache=cache, sharpness=s) for s in SHARPNESS),
                ]
                runs = (clocked(method, *kept) for method in methods)
                fbp, own, *theirs = [(relative(projected(x, degrees[left]), sinogram[left]), s) for x, s in runs]
                yield name, len(kept[1]), fbp[0], min(theirs)[0], own[0], min(theirs)[1], own[1]


def known_truth(data: Path | None) -> Rows:
    """Shepp and Logan's phantom at 256²: SNR in dB. The best weight is one of five, a factor of 2 apart."""
    yield "Views", "Photons a ray", "FBP", "`ct`", "Best weight"
    for views, photons in ((30, 1e5), (60, 1e4), (180, 1e3), (360, 1e5)):
        degrees = np.arange(views) * 180 / views
        truth, sinogram = phantom(256, degrees)
        counts = np.random.default_rng(0).poisson(photons * np.exp(-sinogram))
        run = partial(fairpd_cli.ct, counts, angles=degrees, flat=np.full(256, photons), reference=truth)
        own = run().summary
        others = (run(weight=own["weight"] * factor).summary["snr"] for factor in (0.25, 0.5, 2, 4))
        yield views, f"{photons:,.0f}", run(prior="fbp").summary["snr"], own["snr"], max(own["snr"], *others)


def cracks(data: Path | None) -> Rows:
    """How much darker the tooth's cracks are than what is beside them, as a share of that in FBP from all views."""
    yield "Views", "Plain cracks", "Faint cracks"
    if data is None:
        return
    with h5py.File(data / "real" / "raw" / "ct" / "tooth.h5") as file:
        counts, flat, dark, degrees = (
            file["exchange"][key][()] for key in ("data", "data_white", "data_dark", "theta")
        )

    def slice_of(row: int, every: int = 1, **options: Any) -> Array:
        fields = {"flat": flat[:, row], "dark": dark[:, row], "centre": 295.85}
        return fairpd_cli.ct(counts[::every, row], angles=degrees[::every], **fields, **options).x

    # They are found in one row of the detector and measured in the other, so that noise does not favour FBP.
    guide, plain = (slice_of(row, prior="fbp", rings="remove") for row in (1, 0))
    guide = ndimage.gaussian_filter(guide, 1)
    level = np.percentile(guide, 99)
    depth = ndimage.median_filter(guide, 11) - guide
    inside = ndimage.minimum_filter(ndimage.median_filter(guide, 11), 9) > level / 3
    masks = inside & (depth > level / 5), inside & (depth > level / 12) & (ndimage.maximum_filter(depth, 5) < level / 5)

    def darkness(x: Array) -> Array:
        return np.array([(ndimage.median_filter(x, 11) - x)[mask].mean() for mask in masks])

    for every in (1, 4, 8):
        yield len(degrees[::every]), *map(float, darkness(slice_of(0, every)) / darkness(plain))


if __name__ == "__main__":
    main(__doc__, [few_views, cracks, known_truth])
