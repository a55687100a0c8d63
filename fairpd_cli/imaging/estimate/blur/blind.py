"""Decide whether a picture is sharp, shaken, out of focus or soft, and give its PSF."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import edges, pyramid, support
from fairpd_cli.imaging.estimate.blur.encoding import is_srgb
from fairpd_cli.imaging.estimate.blur.grey import brightness, finest_noise
from fairpd_cli.imaging.estimate.blur.highlights import saturation
from fairpd_cli.imaging.estimate.blur.likelihood import VIEWS, MarginalLikelihood
from fairpd_cli.imaging.estimate.blur.regions import Regions
from fairpd_cli.imaging.gamma import linear
from fairpd_cli.imaging.psf import shapes

# Sharpening aims at edges of this width.
_NATURAL = 0.55
# A Gaussian stands for mild blur only. Edges wider than this, with no kernel to explain them, may be the scene's own.
_MILD = 3.0
# What a free kernel must gain in the likelihood's cost over a simple shape, which it can always fit a little better,
# and what either must gain over the Gaussians. Chosen on synthetic shake, defocus and lens blur.
_OVER_SHAPE, _OVER_GAUSSIAN = 0.03, 0.04
# Smoothed over this share of its length, a ragged line differs from an even one by under this share of its mass.
_RIPPLE, _ALIKE = 1 / 16, 0.18
# The gain that the finder must expect of a cell, of a picture, and of a picture whose strongest edges are sharp.
_FOR_CELL, _WORTH, _DESPITE_SHARP = 0.02, 0.05, 0.12
# One kernel is tried for the whole picture from the first agreement of the cells, and serves from the second.
_AGREED, _UNANIMOUS = 0.92, 0.975
# A kernel has copied the scene if it is this many times as wide as the finder's and a pixel.
_STRAYING = 2.0
# Undoing a grid takes five times as long as one kernel, so none is made for more pixels than this.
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
    scale: float = 1.0
    """How many times smaller the picture was where the PSF was found. It has no finer detail."""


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
    progress(0.0)
    found = _of_picture(grey[0], known[0], unclipped[0], widths, progress)
    progress(1.0)
    return found


def _of_picture(
    picture: Array, known: Array, unclipped: Array, widths: Array, progress: Callable[[float], None]
) -> Estimate:
    """The finder says whether there is a blur and roughly which. Least squares then make that exact."""
    regions = Regions(picture, known)
    looks_sharp = regions.scale == 1 and min(widths.max(), support.moments(regions.consensus)[0]) <= edges.SHARP
    for share in (0.1, 0.2):
        if looks_sharp and regions.gain < _DESPITE_SHARP:
            return _IS_SHARP
        progress(share)
        regions.finder.turn()
    # The finder cannot draw a tangled path, so a picture with wide edges is tried even if it expects little.
    is_doubted = regions.gain < _WORTH
    if is_doubted and not (edges.SHARP < widths.max() < edges.WIDEST and regions.agreement > _AGREED):
        return _lens(widths) if support.is_round(regions.consensus) else _NOT_FOUND
    is_large = picture.size / regions.scale**2 > _MOST_FOR_GRID
    if regions.agreement > _AGREED or is_large:
        if radius := regions.defocus(picture, known) or regions.defocus(linear(picture, "srgb"), known):
            return replace(_defocus(radius), scale=regions.scale)
        level = pyramid.climb(picture, unclipped, regions.consensus, regions.scale, lambda x: progress(0.2 + 0.3 * x))
        plain = support.zoomed(level.kernel, level.scale)
        if is_srgb(picture[None, None], ~unclipped[None, None], plain[None]):
            level = pyramid.retouched(level, linear(picture, "srgb"), unclipped)
        whole = _simplest(level, regions.consensus, regions.scale, widths, is_doubted)
        serves = is_large or is_doubted or regions.agreement > _UNANIMOUS
        if whole and (serves or whole.kind in ("lens", "defocus") or regions.advantage(plain) > -_OVER_SHAPE):
            return replace(whole, scale=level.scale)
    if is_doubted or is_large:
        return _NOT_FOUND
    used = regions.finder.verdicts.gain > _FOR_CELL
    grid = regions.grid(used, lambda share: progress((1 + share) / 2))
    longest = max(np.ptp(places) + 1 for cell in np.ndindex(grid.shape[:2]) for places in grid[cell].nonzero())
    said = f"one that varies across the picture, over up to {longest} pixels"
    return Estimate(grid, "varying", said, 1 - float(used.mean()), regions.scale)


def _simplest(level: pyramid.Level, rough: Array, found_at: int, widths: Array, is_doubted: bool) -> Estimate | None:
    """Set the free kernel against the simple shapes, which have no noise in them. `rough` is the finder's.

    It is `None` if the free kernel has strayed from that, and no shape fits.
    """
    scale, free = level.scale, level.kernel
    views = [MarginalLikelihood(level.picture, level.known, *view, max(free.shape)) for view in VIEWS]

    def cost_of(kernel: Array) -> float:
        return sum(one(kernel) for one in views) / len(views)

    longest = min(level.picture.shape) / 4
    along, across, angle = support.moments(free)
    wide = min(max(support.moments(rough)[1] * found_at / scale, 0.6), longest / 4)
    cost, (radius, disk), (length, line) = cost_of(free) + _OVER_SHAPE, (0.0, math.inf), (0.0, math.inf)
    bell, most = math.inf, 1.2
    if across > _STRAYING * (wide + 1):
        (along, across, angle), cost, most = support.moments(rough), math.inf, 1.5
        along, across = along * found_at / scale, across * found_at / scale
    if is_doubted or support.is_round(rough):
        _, bell = _best(lambda sigma: cost_of(shapes.ellipse(sigma, sigma, 0)), 0.5 * wide, 1.1 * wide, 3, 0)
        radius, disk = _best(lambda size: cost_of(shapes.disk(size)), 1.5 * wide, min(3 * wide, longest / 2), 9, 3)
    if along > 4 * across and along > 1:
        even = math.sqrt(12) * along
        length, line = _best(
            lambda size: cost_of(shapes.line(size, angle)), 0.8 * even, min(most * even, longest), 7, 3
        )
    if min(cost, line, disk) == math.inf:
        return None
    if min(cost, line, disk) > bell - _OVER_GAUSSIAN:
        return _lens(widths)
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
