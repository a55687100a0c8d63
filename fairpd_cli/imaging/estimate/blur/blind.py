"""Decide whether a picture is sharp, shaken, out of focus or soft, and give its PSF."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import edges, pyramid, regions, support
from fairpd_cli.imaging.estimate.blur.grey import brightness, finest_noise
from fairpd_cli.imaging.estimate.blur.highlights import saturation
from fairpd_cli.imaging.estimate.blur.likelihood import VIEWS, IsotropicLikelihood, MarginalLikelihood
from fairpd_cli.imaging.psf import shapes

# Sharpening aims at edges of this width.
_NATURAL = 0.55
# A Gaussian stands for mild blur only. Edges wider than this, with no kernel to explain them, may be the scene's own.
_MILD = 3.0
# Edges that are wider than the first number, in a picture shrunk to the second, are shading.
_SHADING, _SHADING_SIDE = 5.0, 200
# What a free kernel must gain in the likelihood's cost over a simple shape, which it can always fit a little better,
# and what either must gain over the Gaussians. Chosen on synthetic shake, defocus and lens blur.
_OVER_SHAPE, _OVER_GAUSSIAN = 0.03, 0.04
# A kernel is false if the isotropic likelihood finds it this much worse than a Gaussian, or if its standard deviation
# is over this many pixels in a picture that is sharp at half size.
_VETO, _LONG = 0.12, 4.0
# Smoothed over this share of its length, a ragged line differs from an even one by under this share of its mass.
_RIPPLE, _ALIKE = 1 / 16, 0.18
# A camera's grain and sharpening make a large picture look sharp, so one over twice this side is also judged at it.
_REDUCED = 600
# Undoing a grid takes ten times as long as one kernel. On more pixels than this, the regions only have a veto.
_MOST_FOR_GRID = 4_000_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A PSF of shape (depth, row, column) or a grid of flat ones, and what was seen."""

    psf: Array
    kind: str
    """`shake`, `motion`, `defocus`, `lens` or `varying`; or `sharp` or `unknown`, for which the PSF is one pixel."""
    description: str
    kept: float = 0.0
    """The share of the picture where a grid has no blur."""


_POINT = np.ones((1, 1, 1))
_IS_SHARP = Estimate(_POINT, "sharp", "it is sharp already")
_NO_EDGES = Estimate(_POINT, "unknown", "it has too few edges to find a blur from")
_NOT_FOUND = Estimate(_POINT, "unknown", "no blur was found that explains it")


def estimate(image: Array, mask: Array | None = None, progress: Callable[[float], None] = lambda _: None) -> Estimate:
    """The blur of a (channel, depth, row, column) image. `mask` is true where a value is missing."""
    grey, known = brightness(image, mask)
    if min(grey.shape[1:]) < edges.SMALLEST or not grey.any():
        return _NO_EDGES
    noise, level = finest_noise(grey, known), saturation(image, mask)
    unclipped = known if level is None else known & (image < level).all(axis=0)
    widths = edges.widths(grey, unclipped, noise)
    if widths is None:  # Lamps in the dark have no other edges.
        widths, unclipped = edges.widths(grey, known, noise), known
    if widths is None:
        return _NO_EDGES
    if len(grey) > 1:
        return _of_volume(grey, known, widths, noise)
    picture, clear, scale = grey[0], unclipped[0], 1.0
    if widths.max() <= edges.SHARP and min(picture.shape) > 2 * _REDUCED:
        picture, clear = pyramid.shrunk(picture, clear, scale := min(picture.shape) / _REDUCED)
        widths = edges.widths(picture[None], clear[None])
    if widths is None or widths.max() <= edges.SHARP:
        return _IS_SHARP
    if widths.min() > _SHADING and _is_shading(grey[0], known[0]):
        return _NO_EDGES
    progress(0.0)
    climbed = pyramid.climb(picture, clear, lambda share: progress(share / 2))
    climbed = replace(climbed, scale=climbed.scale * scale)
    found = _of_picture(climbed, widths * scale)
    if found.kind != "sharp" and min(picture.shape) >= regions.SHORTEST:
        found = _by_region(grey[0], unclipped[0], found, climbed, lambda share: progress((1 + share) / 2))
    progress(1.0)
    return found


def _by_region(
    picture: Array, known: Array, whole: Estimate, level: pyramid.Level, progress: Callable[[float], None]
) -> Estimate:
    """Test the whole picture's blur in each region. A free kernel that lost to a Gaussian may yet suit some."""
    has_shape = whole.kind not in ("lens", "unknown")
    if not has_shape and (radius := regions.defocus(picture, known)):
        return _defocus(radius)
    kernel = whole.psf[0] if has_shape else support.zoomed(level.kernel, level.scale)
    survey = regions.survey(picture, known, kernel, progress)
    if has_shape and survey.is_even:
        return whole
    if survey.kept == 1 or (whole.kind == "lens" and survey.kept > 1 / 2):
        return _NOT_FOUND if has_shape else whole
    if picture.size > _MOST_FOR_GRID:
        return whole if survey.kept < 1 / 2 else _NOT_FOUND
    said = f"one that varies across the picture, over up to {survey.longest} pixels"
    return Estimate(survey.grid, "varying", said, survey.kept)


def _is_shading(picture: Array, known: Array) -> bool:
    """Whether even a thumbnail has only gradual changes, as a clear sky has."""
    small, clear = pyramid.shrunk(picture, known, max(min(picture.shape) / _SHADING_SIDE, 1))
    widths = edges.widths(small[None], clear[None])
    return widths is None or bool(widths.min() > _SHADING)


def _of_picture(level: pyramid.Level, widths: Array) -> Estimate:
    """Set the free kernel against the simple shapes, which have no noise in them."""
    scale, free = level.scale, level.kernel
    views = [MarginalLikelihood(level.picture, level.known, *view, max(free.shape)) for view in VIEWS]

    def cost_of(kernel: Array) -> float:
        return sum(one(kernel) for one in views) / len(views)

    longest = min(level.picture.shape) / 4
    along, across, angle = support.moments(free)
    typical = min(max(float(np.median(widths)) / scale, edges.SHARP), longest / 8)
    sigma, bell = _best(lambda sigma: cost_of(shapes.ellipse(sigma, sigma, 0)), 0.3, 1.6 * typical, 5, 1)
    ends = 1.4 * min(typical, max(across, 1.0)), min(max(3.5 * typical, 2.4 * across), longest / 2)
    radius, disk = _best(lambda size: cost_of(shapes.disk(size)), *ends, 12, 3)
    length, line = 0.0, math.inf
    if along > 4 * across and along > 1:
        even = math.sqrt(12) * along
        length, line = _best(lambda size: cost_of(shapes.line(size, angle)), 0.8 * even, min(1.2 * even, longest), 5, 3)

    cost = cost_of(free) + _OVER_SHAPE
    if cost < min(bell, disk) and _is_the_scene(level, shapes.ellipse(sigma, sigma, 0), along):
        cost = math.inf
    if min(cost, line, disk) > bell - _OVER_GAUSSIAN:
        return _lens(widths) if widths.min() > edges.SHARP or _is_sharp_at_half(level) else _NOT_FOUND
    if disk <= min(cost, line):
        return _defocus(radius * scale)
    if line <= cost or (line < bell - _OVER_GAUSSIAN and _is_ragged(free, shapes.line(length, angle), length)):
        said = f"straight motion over {length * scale:.1f} pixels at {round(math.degrees(angle)) % 180}°"
        return Estimate(shapes.line(length * scale, angle)[None], "motion", said)
    psf = support.zoomed(free, scale).astype(np.float64)
    rows, columns = (int(np.ptp(places)) + 1 for places in psf.nonzero())
    return Estimate(psf[None] / psf.sum(), "shake", f"camera shake over {columns} × {rows} pixels")


def _defocus(radius: float) -> Estimate:
    return Estimate(shapes.disk(radius)[None], "defocus", f"defocus of radius {radius:.1f} pixels")


def _is_ragged(free: Array, line: Array, length: float) -> bool:
    """Whether the free kernel is that line, but for ripples. Few edges leave those open, and they make ghosts."""
    sides = np.maximum(free.shape, line.shape) // 2 + math.ceil(length / 4)
    one, other = (np.pad(kernel, (sides - np.array(kernel.shape) // 2)[:, None]) for kernel in (free, line))
    shift = np.subtract(ndimage.center_of_mass(one), ndimage.center_of_mass(other))
    apart = ndimage.gaussian_filter(one - ndimage.shift(other, shift, order=1), _RIPPLE * length)
    return bool(np.abs(apart).sum() < _ALIKE)


def _is_sharp_at_half(level: pyramid.Level) -> bool:
    """Grain, or the thin trail of a long shake, can look sharp at full size."""
    half, known = pyramid.shrunk(level.picture, level.known, 2)
    widths = edges.widths(half[None], known[None])
    return widths is not None and bool(widths.max() <= edges.SHARP)


def _is_the_scene(level: pyramid.Level, bell: Array, spread: float) -> bool:
    """Whether the free kernel has only copied the scene's own lines or patterns."""
    if spread > _LONG and _is_sharp_at_half(level):
        return True
    views = [IsotropicLikelihood(level.picture, level.known, *view, max(level.kernel.shape)) for view in VIEWS]
    return sum(one(level.kernel) - one(bell) for one in views) / len(views) > _VETO


def _best(cost: Callable[[float], float], low: float, high: float, count: int, rounds: int) -> tuple[float, float]:
    """The size of least cost on a geometric grid, refined by halving the grid's step, and that cost."""
    costs = {size: cost(size) for size in np.geomspace(low, high, count).tolist()}
    step = (high / low) ** (1 / (count - 1))
    for _ in range(rounds):
        best, step = min(costs, key=costs.__getitem__), math.sqrt(step)
        costs |= {size: cost(size) for size in (best / step, best * step)}
    return min(costs.items(), key=lambda item: item[1])


def _excess(width: float) -> float:
    """The Gaussian that would make a natural edge this wide."""
    return math.sqrt(max(width**2 - _NATURAL**2, 0.0))


def _lens(widths: Array) -> Estimate:
    """A Gaussian read from the edges. The scene has its own soft directions, so it is kept near the sharpest one."""
    narrowest, widest = float(widths.min()), float(widths.max())
    if narrowest <= edges.SHARP:
        return _IS_SHARP if widest <= 2 * edges.SHARP else _NOT_FOUND
    if narrowest > _MILD or widest > 2 * narrowest:
        return _NOT_FOUND
    along, across = _excess(math.sqrt(narrowest * widest)), _excess(narrowest)
    psf = shapes.ellipse(along, across, float(edges.ANGLES[widths.argmax()]))
    return Estimate(psf[None], "lens", f"mild lens blur of σ = {math.sqrt(along * across):.1f} pixels")


def _of_volume(grey: Array, known: Array, widths: Array, noise: float) -> Estimate:
    """A volume is not shaken: its blur is a Gaussian, with one width within the slices and one across them."""
    sideways = edges.widths(grey.swapaxes(0, 1), known.swapaxes(0, 1), noise) if len(grey) >= edges.SMALLEST else None
    within, deep = float(widths.min()), 0.0 if sideways is None else float(sideways[len(sideways) // 2])
    if max(within, deep) <= edges.SHARP:
        return _IS_SHARP
    if within > _MILD:
        return _NOT_FOUND
    sigmas = _excess(min(deep, _MILD)), _excess(within), _excess(within)
    psf = np.einsum("i,j,k", *(shapes.bell(sigma, 3.5) for sigma in sigmas))
    return Estimate(
        psf, "lens", f"a Gaussian blur of σ = {sigmas[1]:.1f} voxels, and {sigmas[0]:.1f} across the slices"
    )
