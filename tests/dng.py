"""DNG files made from pictures, as a camera would take them."""

import numpy as np
import tifffile

BAYER = np.array([[0, 1], [1, 2]])
X_TRANS = np.array([list(map(int, row)) for row in ("110112", "112110", "201021", "112110", "110112", "021201")])
BLACK, WHITE = 512, 16383
NEUTRAL = np.array([0.5, 1.0, 0.7])
"""What the sensor reads of white."""
TO_SRGB = np.array([[1.6, -0.45, -0.15], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]])
XYZ_OF_SRGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def linear(srgb):
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def sampled(colours, pattern):
    """One colour of each pixel."""
    rows, columns = np.indices(colours.shape[:2])
    return colours[rows, columns, pattern[rows % len(pattern), columns % len(pattern)]]


def frame(srgb, pattern=BAYER, photons=None, read_noise=2.0, seed=0):
    """The sensor's values for a picture from 0 to 1, with so many `photons` at white and `read_noise` electrons."""
    light = sampled(linear(srgb) @ np.linalg.inv(TO_SRGB).T * NEUTRAL, pattern).clip(0)
    if photons:
        random = np.random.default_rng(seed)
        light = (random.poisson(light * photons) + random.normal(0, read_noise, light.shape)) / photons
    return np.rint(BLACK + light * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16)


def write(path, samples, pattern=BAYER, orientation=1):
    def fractions(values):
        return [part for value in np.ravel(values) for part in (round(value * 10000), 10000)]

    from_xyz = NEUTRAL[:, None] * np.linalg.inv(XYZ_OF_SRGB @ TO_SRGB)
    tags = [
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Model 1"),
        (274, "H", 1, orientation),
        (33421, "H", 2, pattern.shape),
        (33422, "B", pattern.size, bytes(pattern.ravel().tolist())),
        (50706, "B", 4, b"\1\4\0\0"),
        (50708, "s", 0, "Maker Model 1"),
        (50714, "H", 1, BLACK),
        (50717, "H", 1, WHITE),
        (50721, "2i", 9, fractions(from_xyz)),
        (50728, "2I", 3, fractions(NEUTRAL)),
        (50778, "H", 1, 21),
    ]
    tifffile.imwrite(path, samples, photometric="cfa", extratags=tags, metadata=None, subfiletype=0)
