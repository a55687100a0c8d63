"""Phantoms of ellipses, whose line integrals have a closed form."""

import numpy as np

_FINE = 3


def scattered(radius, seed=0, count=12):
    """A body of about this radius with small things in it, as (value, half-axes, middle, turn)."""
    random = np.random.default_rng(seed)
    found = [(1, 0.9 * radius, 0.75 * radius, 0.05 * radius, -0.03 * radius, random.uniform(0, 3))]
    for _ in range(count):
        place = 0.45 * radius * np.sqrt(random.uniform()) * np.exp(2j * np.pi * random.uniform())
        axes = radius * random.uniform(0.04, 0.16, 2)
        found.append((random.uniform(0.2, 0.8), *axes, place.real, place.imag, random.uniform(0, 3)))
    return [(value / radius / 2, *rest) for value, *rest in found]


def sinogram(ellipses, degrees, columns, centre=None, fan=0.0):
    """Averaged over each pixel of the detector. The outer rays are turned by `fan` radians."""
    places = (np.arange(_FINE * columns) - 1) / _FINE - ((columns - 1) / 2 if centre is None else centre)
    angles = np.radians(degrees)[:, None] + fan * places / (columns / 2)
    total = 0
    for value, a, b, x, y, turn in ellipses:
        square = (a * np.cos(angles - turn)) ** 2 + (b * np.sin(angles - turn)) ** 2
        apart = places - x * np.cos(angles) - y * np.sin(angles)
        total = total + 2 * value * a * b / square * np.sqrt(np.maximum(square - apart**2, 0))
    return total.reshape(len(degrees), columns, _FINE).mean(axis=2)


def picture(ellipses, size):
    """Averaged over each pixel, with y upwards."""
    across = (np.arange(_FINE * size) - 1) / _FINE - (size - 1) / 2
    total = 0
    for value, a, b, x, y, turn in ellipses:
        place = (across - x - 1j * (across[:, None] + y)) * np.exp(-1j * turn)
        total = total + value * ((place.real / a) ** 2 + (place.imag / b) ** 2 < 1)
    return total.reshape(size, _FINE, size, _FINE).mean(axis=(1, 3))


def counts(integrals, photons=1e4, seed=0):
    return np.random.default_rng(seed).poisson(photons * np.exp(-integrals)).astype(np.float32)


def error(x, truth, within=0.48):
    """The relative error in the disc that every view sees."""
    places = np.arange(x.shape[-1]) - (x.shape[-1] - 1) / 2
    disc = np.hypot(places, places[:, None]) < within * x.shape[-1]
    return np.linalg.norm((x - truth)[..., disc]) / np.linalg.norm(np.broadcast_to(truth, x.shape)[..., disc])


def half_turn(views):
    return np.arange(views) * 180 / views
