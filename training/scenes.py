"""Clean scenes from 0 to 1: photographs, and generated micrographs, star fields, scans, text and drawings."""

from collections.abc import Callable
from functools import cache

import cv2
import numpy as np
from numpy.random import Generator
from scipy import fft

from training.fields import blur, log_uniform
from training.pictures import Patch, Pictures

_SIDE, _CANVASES = 256, 160
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def photograph(pictures: Pictures, random: Generator, side: int, zoom: float = 1.0, tries: int = 1) -> Patch:
    """The most textured of `tries` crops, enlarged by `zoom`, in colour."""
    crops = [_crop(pictures.pictures, random, round(side / zoom)) for _ in range(tries)]
    crop = max(crops, key=lambda crop: np.abs(np.diff(crop[::8, :, 1].astype(np.int16))).sum())
    patch = _turned(crop, random).astype(np.float32, order="C") / 255
    if random.random() < 0.08:
        patch = np.ascontiguousarray(patch[..., random.permutation(3)])
    if len(patch) != side:
        patch = cv2.resize(patch, (side, side), interpolation=cv2.INTER_CUBIC).clip(0, 1)
    return patch


def sharp(pictures: Pictures, random: Generator, side: int, *, colour: bool) -> Patch:
    """A photograph near its own size, more often textured than flat, or now and then a drawing."""
    if random.random() < 0.1:
        patch = generated((drawing, page, weave)[random.integers(3)], random, side)
    else:
        zoom = 0.7 * 2.2 ** random.random() if random.random() < 0.3 else 1
        patch = photograph(pictures, random, side, zoom, tries=random.integers(1, 5))
    if not colour:
        return luma(patch)
    if random.random() < 0.4:
        return patch
    # Reduced photographs have sharper and more vivid colour than a camera gives.
    grey = luma(patch)
    return (grey + random.uniform(0.6, 1) * blur(patch - grey, random.uniform(0.5, 1.3))).clip(0, 1)


def soft(pictures: Pictures, random: Generator, side: int) -> Patch:
    """A photograph as a camera takes it at full size."""
    if random.random() < 0.12:
        return blur(generated((drawing, page, weave)[random.integers(3)], random, side), random.uniform(0.5, 1.3))
    zoom = log_uniform(random, 1.2, 3.4) if random.random() < 0.85 else 1
    patch = photograph(pictures, random, side, zoom, tries=random.integers(1, 3))
    return patch + random.uniform(0, 0.5) * (luma(patch) - patch)


def retouched(patch: Patch, random: Generator) -> Patch:
    """Without its faintest detail, and with sharpened edges, as a camera or a print leaves a picture."""
    patch = cv2.bilateralFilter(patch, 5, log_uniform(random, 0.02, 0.15), 2)
    return (patch + random.uniform(0, 1) * (patch - blur(patch, random.uniform(0.8, 1.6)))).clip(0, 1)


def shaken(patch: Patch, random: Generator) -> Patch:
    """Blurred along a short random path."""
    path = np.cumsum(random.normal(0, 0.25, (40, 2)) + random.normal(0, 0.15, 2), axis=0)
    kernel = np.histogram2d(*(path - path.mean(axis=0)).clip(-7, 7).T, 15, [(-7.5, 7.5)] * 2)[0] / len(path)
    return blur(cv2.filter2D(patch, -1, kernel).reshape(patch.shape), random.uniform(0.3, 1.5))


def specimen(pictures: Pictures, random: Generator, side: int) -> Patch:
    """One channel, as an instrument sees it."""
    if (kind := random.random()) < 0.38:
        patch = luma(photograph(pictures, random, side, log_uniform(random, 1, 4), tries=2))
        patch = blur(1 - patch if random.random() < 0.5 else patch, random.uniform(0.3, 2))
        patch = np.maximum(patch - patch.min() - random.uniform(-0.2, 0.3) * np.ptp(patch), 0) ** random.uniform(1, 2.5)
    else:
        maker = (cells, stars, scan, layers)[np.searchsorted([0.6, 0.74, 0.92], kind)]
        patch = generated(maker, random, side)
    if random.random() < 0.05:  # the difference between neighbouring slices
        patch = np.gradient(patch, axis=random.integers(2))
        patch -= patch.min()
    patch = patch / (patch.max() + 1e-6)
    return patch if random.random() < 0.85 else 0.4 + log_uniform(random, 0.02, 0.6) * patch


def luma(patch: Patch) -> Patch:
    return (patch @ _LUMA)[..., None]


def generated(maker: Callable[[Generator], Patch], random: Generator, side: int) -> Patch:
    return np.array(_turned(_crop(_canvases(maker), random, side), random), order="C")


@cache
def _canvases(maker: Callable[[Generator], Patch]) -> list[Patch]:
    random = np.random.default_rng(list(maker.__name__.encode()))
    return [np.atleast_3d(maker(random)).astype(np.float32).clip(0, 1) for _ in range(_CANVASES)]


def _crop(pictures: list[Patch], random: Generator, side: int) -> Patch:
    picture = pictures[random.integers(len(pictures))]
    side = min(side, *picture.shape[:2])
    top, left = (int(random.random() * (length - side + 1)) for length in picture.shape[:2])
    return picture[top : top + side, left : left + side]


def _turned(patch: Patch, random: Generator) -> Patch:
    way = random.integers(8)
    return (patch.swapaxes(0, 1) if way & 4 else patch)[:: 1 if way & 1 else -1, :: 1 if way & 2 else -1]


def _clouds(random: Generator, finest: float, slope: float = 1.5, stretch: float = 1.0) -> Patch:
    """A field of unit variance whose amplitude falls as frequency to the power `slope`, with nothing under `finest`."""
    radius = np.hypot(fft.fftfreq(_SIDE)[:, None], stretch * fft.rfftfreq(_SIDE))
    spectrum = (radius + 0.01) ** -slope * np.exp(-20 * (finest * radius) ** 2) * (radius > 0)
    field = fft.irfft2(fft.rfft2(random.standard_normal((_SIDE, _SIDE))) * spectrum)
    return (field / field.std()).astype(np.float32)


def _points(random: Generator, count: int, fluxes: Patch) -> Patch:
    """Points at quarter-pixel places, on a canvas four times as fine."""
    canvas = np.zeros((4 * _SIDE, 4 * _SIDE), np.float32)
    canvas[tuple(random.integers(4 * _SIDE, size=(2, count)))] = fluxes
    return canvas


def _reduced(canvas: Patch) -> Patch:
    return cv2.resize(canvas, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)


def stars(random: Generator) -> Patch:
    count, width = int(log_uniform(random, 25, 700)), log_uniform(random, 0.7, 3)
    fluxes = np.exp(random.uniform(0, random.uniform(0.2, 5), count))
    field = blur(_reduced(blur(_points(random, count, fluxes), 2.0)), (width**2 - 0.25) ** 0.5)
    field += random.uniform(0, 0.4) * blur(field, 2.5 * width)
    sky = np.exp(random.uniform(0, 0.7) * _clouds(random, 3, 2))
    return field / field.max() + log_uniform(random, 1e-3, 0.1) * sky


def cells(random: Generator) -> Patch:
    """Filaments, vesicles, membranes and mottled nuclei through a lens, over haze."""
    canvas = np.zeros((2 * _SIDE, 2 * _SIDE), np.float32)
    for _ in range(int(log_uniform(random, 5, 200)) * (random.random() < 0.6)):
        angles = random.uniform(0, 7) + np.cumsum(random.normal(0, random.uniform(0.03, 0.4), random.integers(4, 60)))
        path = random.uniform(0, 2 * _SIDE, 2) + 5 * np.cumsum(np.stack([np.cos(angles), np.sin(angles)], 1), 0)
        cv2.polylines(canvas, [path.astype(np.int32)], False, random.uniform(0.2, 1), int(log_uniform(random, 1, 7)))
    size = log_uniform(random, 3, 70)
    for _ in range(int(random.uniform(0.1, 1) * min(400, 5e4 / size**2 + 8)) * (random.random() < 0.7)):
        box = (
            random.uniform(0, 2 * _SIDE, 2).tolist(),
            (2 * size * random.uniform(0.5, 1.4, 2)).tolist(),
            random.uniform(0, 180),
        )
        cv2.ellipse(canvas, box, random.uniform(0.1, 0.8), -1 if random.random() < 0.75 else 2)
    field = _reduced(canvas) + random.uniform(0, 0.4) * np.maximum(_clouds(random, 4, 2) + random.normal(), 0)
    field *= np.exp(random.uniform(0.05, 0.6) * _clouds(random, 0.8, random.uniform(0.6, 1.5)))
    field += 16 * _reduced(_points(random, int(log_uniform(random, 3, 500)), log_uniform(random, 1, 12)))
    field = blur(field, log_uniform(random, 0.7, 3))
    field += random.uniform(0, 1) * blur(field, random.uniform(4, 12))
    return field / field.max() + log_uniform(random, 2e-3, 0.1)


def scan(random: Generator) -> Patch:
    """Tissues: nearly even regions of strong and of faint contrast, with vessels."""
    field = np.full((2 * _SIDE, 2 * _SIDE), 0.4, np.float32)
    for _ in range(random.integers(3, 8)):
        shape = cv2.resize(
            _clouds(random, log_uniform(random, 1.5, 10), 1.5), None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC
        )
        edge = random.uniform(0, 2.2)
        inside = shape > edge if random.random() < 0.75 else abs(shape - edge) < random.uniform(0.04, 0.3)
        field[inside] = 0.4 + random.choice([-1, 1]) * log_uniform(random, 0.01, 0.4)
    field = _reduced(field) + log_uniform(random, 1e-3, 0.03) * _clouds(random, 0.6, 1.2)
    field += 16 * _reduced(_points(random, int(log_uniform(random, 3, 200)), log_uniform(random, 0.1, 2)))
    return blur(field, random.uniform(0.5, 1.4))


def layers(random: Generator) -> Patch:
    """Wavy strata, as in a retina, a sediment or a seismic section."""
    depth = np.arange(_SIDE)[:, None] + random.uniform(1, 14) * _clouds(random, random.uniform(6, 30), 2)
    depth += random.normal(0, 0.25) * np.arange(_SIDE)
    tops = np.sort(random.uniform(-60, _SIDE + 60, random.integers(8, 60)))
    field = (random.random(len(tops) + 1) ** 2)[np.searchsorted(tops, depth)].astype(np.float32) + 0.15
    field *= np.exp(random.uniform(0.02, 0.25) * _clouds(random, 0.8, 1.0, random.uniform(1, 3)))
    return blur(field / field.max(), random.uniform(0.7, 2.5))


def _ink(random: Generator) -> list[int]:
    return np.clip(random.uniform(0, 255) + random.normal(0, 45, 3), 0, 255).astype(int).tolist()


def drawing(random: Generator) -> Patch:
    """Overlapping shapes and lines of all sizes (dead leaves), flat or shaded."""
    canvas, least = np.full((2 * _SIDE, 2 * _SIDE, 3), _ink(random), np.uint8), log_uniform(random, 6, 50)
    for size in np.sort(least / random.uniform(0.004, 1, int(8e3 / least)) ** 0.5)[::-1]:
        corners = (random.uniform(0, 2 * _SIDE, 2) + random.normal(0, size, (3, 2))).astype(np.int32)
        if (kind := random.random()) < 0.25:
            cv2.circle(canvas, corners[0].tolist(), int(size), _ink(random), -1, cv2.LINE_AA)
        elif kind < 0.5:
            cv2.rectangle(canvas, corners[0].tolist(), corners[1].tolist(), _ink(random), -1)
        elif kind < 0.75:
            cv2.fillPoly(canvas, [corners], _ink(random), cv2.LINE_AA)
        else:
            cv2.polylines(canvas, [corners], False, _ink(random), int(random.integers(1, 6)), cv2.LINE_AA)
    return _reduced(canvas) / 255 * (1 + (random.random() < 0.6) * 0.08 * _clouds(random, 2, 2)[..., None])


def page(random: Generator) -> Patch:
    paper, ink = (
        ([int(random.uniform(190, 255))] * 3, [int(random.uniform(0, 70))] * 3)
        if random.random() < 0.6
        else (_ink(random), _ink(random))
    )
    canvas, size = np.full((2 * _SIDE, 2 * _SIDE, 3), paper, np.uint8), log_uniform(random, 0.6, 2.5)
    font, bold = int(random.integers(8)), int(random.integers(1, 2 + 2 * size))
    letters = list("etaoinshrdlucmfwypvbgkqjxzetaoinETASMRW0123456789.,        ")
    for row in range(10, 2 * _SIDE, int(size * random.uniform(28, 50))):
        cv2.putText(canvas, "".join(random.choice(letters, 70)), (0, row), font, size, ink, bold, cv2.LINE_AA)
    return blur(_reduced(canvas).astype(np.float32) / 255, random.uniform(0.1, 0.8))


def weave(random: Generator) -> Patch:
    """Patches of warped stripes and lattices, as in cloth, façades and crystals."""
    rows, columns = np.indices((_SIDE, _SIDE), np.float32)
    canvas = np.zeros((_SIDE, _SIDE, 3), np.float32)
    for layer in range(3):
        warp, pattern = random.uniform(0, 5) * _clouds(random, 14, 2), np.zeros_like(rows)
        for _ in range(random.integers(1, 3)):
            angle, frequency = random.uniform(0, np.pi), 2 * np.pi / log_uniform(random, 2.6, 16)
            wave = np.sin(frequency * (np.cos(angle) * rows + np.sin(angle) * columns + warp))
            pattern += log_uniform(random, 0.03, 0.25) * np.tanh(wave * (1 + random.random() * 1.5 / frequency))
        inside = blur((_clouds(random, 12, 2) > (0.4 if layer else -9)).astype(np.float32), 0.6)[..., None]
        shade = 1 + pattern * 2 + 0.12 * _clouds(random, 0.5, 1.5)
        canvas += inside * (shade[..., None] * (0.15 + np.array(_ink(random)) / 400) - canvas)
    return canvas
