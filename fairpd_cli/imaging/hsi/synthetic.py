"""A small generated hyperspectral scene, so that examples and tests need no data."""

import numpy as np

from fairpd_cli._types import Array

_MATERIALS = 6
_FIELDS = 18


def make_cube(rows: int = 64, columns: int = 64, bands: int = 48, seed: int = 0) -> Array:
    """A clean float32 (row, column, band) cube in [0, 1]: furrowed fields, each a mix of a few smooth spectra."""
    random = np.random.default_rng(seed)
    wavelength = np.linspace(0, 1, bands)
    centres, widths, heights = random.uniform((0, 0.05, 0.2), (1, 0.3, 1), (_MATERIALS, 4, 1, 3)).transpose(3, 0, 1, 2)
    spectra = (heights * np.exp(-0.5 * ((wavelength - centres) / widths) ** 2)).sum(1) + 0.1

    y, x = np.mgrid[:rows, :columns]
    seeds = random.uniform(0, (rows, columns), (_FIELDS, 2))
    field = np.argmin([np.hypot(y - row, x - column) for row, column in seeds], axis=0)
    angle, period = random.uniform((0, 5), (np.pi, 14), (_FIELDS, 2))[field].transpose(2, 0, 1)
    furrows = 0.2 + 0.2 * np.sin(2 * np.pi * (y * np.sin(angle) + x * np.cos(angle)) / period)[..., None]
    crop, soil = random.dirichlet(np.full(_MATERIALS, 0.4), (2, _FIELDS))[:, field]
    light = 0.85 + 0.15 * np.cos(y / 23 + x / 31)[..., None]

    cube = light * ((1 - furrows) * crop + furrows * soil) @ spectra
    return np.asarray(cube / cube.max(), np.float32)
