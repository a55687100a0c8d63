"""The scans of the CT benchmarks, as line integrals with the axis in the middle of the detector."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import astra
import h5py
import numpy as np
import scipy.io
import tifffile
from scipy import ndimage
from skimage import data as bundled
from skimage.transform import resize

from fairpd_cli._types import Array


def astra_projector(degrees: Array, size: int, kind: str = "linear") -> Any:
    rays = astra.create_proj_geom("parallel", 1, size, np.radians(degrees))
    return astra.create_projector(kind, rays, astra.create_vol_geom(size, size))


def projected(image: Array, degrees: Array) -> Array:
    """By ASTRA, so that no method is judged by its own projector."""
    return astra.create_sino(np.ascontiguousarray(image, np.float32), astra_projector(degrees, len(image)))[1]


def binned(sinogram: Array, factor: int) -> Array:
    return sinogram.reshape(len(sinogram), -1, factor).mean(axis=-1).astype(np.float32)


def phantom(size: int, degrees: Array) -> tuple[Array, Array]:
    """Shepp and Logan's, and its views from a grid twice as fine. The densest ray has an attenuation of 2."""
    fine = resize(bundled.shepp_logan_phantom(), (2 * size, 2 * size))
    sinogram = binned(projected(fine, degrees), 2) / 2
    scale = 2 / sinogram.max()
    return scale * fine.reshape(size, 2, size, 2).mean(axis=(1, 3)), scale * sinogram


def scans(data: Path | None) -> Iterator[tuple[str, Array, Array]]:
    """Half a turn of each, as a name, a sinogram and degrees. Without the files, a noisy phantom."""
    if data is None:
        degrees = np.arange(180.0)
        counts = np.random.default_rng(0).poisson(1e4 * np.exp(-phantom(256, degrees)[1]))
        yield "Phantom", -np.log(counts / 1e4).astype(np.float32), degrees
        return
    folder = data / "real" / "raw" / "ct"
    with h5py.File(folder / "tooth.h5") as file:
        counts, flat, dark = (file[f"exchange/{key}"][:, 0] for key in ("data", "data_white", "data_dark"))
        degrees = file["exchange/theta"][()]
    yield "Tooth", binned(-np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))[:, :592], 2), degrees
    counts = tifffile.imread(folder / "neutron_sinogram.tif").astype(float)[:229]
    counts[:, [314, 346]] = (counts[:, [313, 345]] + counts[:, [315, 347]]) / 2  # two dead pixels
    logs = ndimage.shift(-np.log(counts / counts[:, :30].mean()), (0, 0.5), mode="nearest")
    yield "Neutron", binned(logs[:, :492], 2), np.arange(229) * 360 / 458
    file = scipy.io.loadmat(folder / "RealDataDend.mat")
    logs = file["sinoRD"].T / 1000
    yield "Dendrite", binned(logs - logs[:, :100].mean(), 4), np.degrees(file["anglesRad"].ravel())
