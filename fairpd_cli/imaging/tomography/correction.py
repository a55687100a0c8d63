"""From what a detector counted to line integrals of attenuation."""

from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array

# Air and overhang are judged on a strip of this part of the detector at each edge.
_STRIP = 1 / 24
# Attenuation below this part of the peak cannot be told from the drift of a flat field.
_DRIFT = 0.03
# An object that covers an edge is taken to be between these multiples of the detector's width.
_RADII = (1.15, 4.0)
# And this one where nothing tells, for want of the open beam.
_LIKELY_RADIUS = 1.5


class _Edge(NamedTuple):
    levels: Array
    """Of the strip, in each view."""
    slope: float
    """The rise from one column to the next one inwards, over all views."""
    is_air: bool
    """Whether it is level, and the same in every view."""


def guess_values(sinograms: Array) -> str:
    """What the numbers are. An object makes the middle of the detector darker in counts, and brighter in their log."""
    known = np.isfinite(sinograms)
    filled, strip = np.where(known, sinograms, np.median(sinograms[known])).astype(float), _strip(sinograms.shape[-1])
    ends = [np.median(part, axis=-1) for part in (filled[..., :strip], filled[..., -strip:])]
    # With an offset axis the object covers one edge. Air is at the one that changes less from view to view.
    air = min(ends, key=lambda levels: levels.std(axis=-1).mean())
    lowest, highest = np.percentile(filled, [1, 99])
    if air.mean() <= filled.mean() or lowest < -_DRIFT * highest:
        return "attenuation"
    return "transmission" if 0.5 < highest < 1.5 else "counts"


def attenuation(raw: Array, values: str, flat: Array | None = None, dark: Array | None = None) -> tuple[Array, Array]:
    """The line integrals of sinograms (slice, view, column), and where they are missing and were interpolated.

    `flat` and `dark` broadcast against the sinograms. A ray that no photon reached has no logarithm, and is missing.
    """
    sinograms = raw.astype(np.float32)
    flat, dark = (flat, dark) if values == "counts" else (None, None)
    if values != "attenuation":
        with np.errstate(all="ignore"):
            sinograms -= 0 if dark is None else dark
            if flat is not None:
                beam = flat - (0 if dark is None else dark)
                sinograms /= np.where(beam > 0, beam, np.nan)
            np.negative(np.log(sinograms, out=sinograms), out=sinograms)
    missing = ~np.isfinite(sinograms)
    fill(sinograms, missing)
    for sinogram in sinograms:
        _level(sinogram, values, known=values != "counts" or flat is not None)
    return sinograms, missing


def fill(sinograms: Array, missing: Array) -> None:
    """Interpolate along the detector, in place."""
    columns = np.arange(sinograms.shape[-1])
    for index in zip(*np.nonzero(missing.any(axis=-1)), strict=True):
        view, gaps = sinograms[index], missing[index]
        view[gaps] = 0 if gaps.all() else np.interp(columns[gaps], columns[~gaps], view[~gaps])


def is_whole(sinograms: Array) -> bool:
    """Whether the object stays within the detector."""
    return not _covered(sinograms).any()


def object_radius(sinograms: Array, centre: float) -> float:
    """How far from the axis an object reaches that is wider than the detector, were it a cylinder; and else 0.

    The square of a cylinder's view falls with t² in a straight line, to zero at its radius.
    """
    columns = sinograms.shape[-1]
    distances, radius = abs(np.arange(columns) - centre), 0.0
    outer = np.arange(max(columns // 8, 2))
    for covered, edge in zip(_covered(sinograms), (outer, -1 - outer), strict=True):
        # The near edge of an offset detector cuts through the middle of the object, and says nothing of its size.
        if covered and distances[edge[0]] > distances.max() / 2:
            squares = np.mean(sinograms[..., edge].clip(0) ** 2, axis=(0, 1), dtype=float)
            slope, level = np.polyfit(distances[edge] ** 2, squares, 1)
            found = np.sqrt(max(-level / slope, 0)) if slope < 0 else np.inf
            radius = max(radius, float(np.clip(found, *np.multiply(_RADII, distances.max()))))
    return radius


def trim(sinograms: Array, centre: float, radius: float, kept: float) -> None:
    """Take out, in place, the shell of a cylinder of this radius that lies further from the axis than `kept`."""
    places = np.arange(sinograms.shape[-1]) - centre
    whole, core = (np.sqrt(np.maximum(r**2 - places**2, 0)) for r in (radius, kept))
    strip = np.argsort(abs(places))[-_strip(len(places)) :]
    thinnest = np.percentile(sinograms[..., strip].mean(axis=-1), 5, axis=-1).clip(0)
    sinograms -= (thinnest[:, None, None] * (whole - core) / whole[strip].mean()).astype(sinograms.dtype)


def _covered(sinograms: Array) -> Array:
    """For the first and the last column, whether the object lies on it in some views."""
    width = max(_strip(sinograms.shape[-1]) // 4, 1)
    levels = np.stack([sinograms[..., :width].mean(axis=-1), sinograms[..., -width:].mean(axis=-1)])
    noise = np.median(abs(np.diff(levels, axis=-1, append=levels[..., :1])), axis=-1)
    least = np.maximum(_DRIFT * np.percentile(sinograms, 99), 4 * noise)
    return np.asarray((np.percentile(levels, 95, axis=-1) > least).any(axis=-1))


def sees_air(sinograms: Array) -> bool:
    """Whether most slices have air at an edge."""
    return 2 * sum(any(edge.is_air for edge in _edges(sinogram)) for sinogram in sinograms) >= len(sinograms)


def _strip(columns: int) -> int:
    return max(round(_STRIP * columns), 2)


def _edges(sinogram: Array) -> list[_Edge]:
    columns, strip = sinogram.shape[-1], _strip(sinogram.shape[-1])
    contrast = float(np.diff(np.percentile(sinogram, [1, 99]))[0])
    edges = []
    for part in (sinogram[:, :strip], sinogram[:, : -strip - 1 : -1]):
        levels, profile = part.mean(axis=1), part.mean(axis=0)
        half = strip // 2
        slope = float(np.median(profile[-half:] - profile[:half])) / (strip - half)
        # Within an object, the slope at the edge is about as steep as any that leads up to the middle, or steeper.
        level = slope * columns / 2 < contrast / 2
        steady = np.diff(np.percentile(levels, [2, 98]))[0] < 3 * _DRIFT * contrast
        edges.append(_Edge(levels, slope, bool(level and steady)))
    return edges


def _level(sinogram: Array, values: str, known: bool) -> None:
    """Bring air to zero, in place. Where the open beam is not `known` and no air shows, take a cylinder's level."""
    edges, columns = _edges(sinogram), sinogram.shape[-1]
    contrast = float(np.diff(np.percentile(sinogram, [1, 99]))[0])
    lowest = min(float(np.median(edge.levels)) for edge in edges)
    air = [edge.levels for edge in edges if edge.is_air and np.median(edge.levels) < lowest + 3 * _DRIFT * contrast]
    if not air:
        if not known:
            edge = min(edges, key=lambda edge: edge.levels.min())
            depth = max(edge.slope, 0) * columns / 2 * (_LIKELY_RADIUS**2 - 1)
            sinogram -= edge.levels.min() - (depth if edge.levels.std() < _DRIFT * contrast else 0)
        return
    levels = np.mean(air, axis=0)
    level = float(np.median(levels))
    if values != "attenuation" and known and level > 3 * _DRIFT * contrast:
        return  # The flat field says that this is no air but a wide, even container.
    if len(air) == 2 and levels.var() > 0:
        # What the two edges have in common from view to view is the beam's flicker.
        level += np.clip(np.mean((air[0] - air[0].mean()) * air[1]) / levels.var(), 0, 1) * (levels[:, None] - level)
    sinogram -= level
