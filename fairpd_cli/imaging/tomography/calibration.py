"""What a scan shows of how it was made, from a few rows; and the corrections that follow from it, for any rows."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.tomography import axis, correction, rings
from fairpd_cli.imaging.tomography.geometry import Geometry

_SAMPLED_ROWS = 7
# The unknown reaches at most this multiple of the detector's width. What lies further out is taken for a cylinder's.
WIDEST_GRID = 1.5
# With a wider wedge missing, a move of the axis is nearly the same as one of the object.
_WIDEST_GAP = math.radians(20)
_DIMMEST_BEAM = 1e-3


class Raw(NamedTuple):
    """Rows of a detector as (row, view, column), and the fields that broadcast against them."""

    sinograms: Array
    flat: Array | None = None
    dark: Array | None = None


class Corrected(NamedTuple):
    """Line integrals, the rays that are missing, and the open beam as a part of its usual level."""

    sinograms: Array
    missing: Array
    beam: Array


Reader = Callable[[slice], Raw]


@dataclass(frozen=True)
class Calibration:
    """Plain values, so that a journal can hold them."""

    values: str
    degrees: list[float]
    columns: int
    rows: int
    centre: float = 0.0
    """In the middle row."""
    tilt: float = 0.0
    """How far the axis moves from one row to the next, in columns."""
    radius: float = 0.0
    """Of an object that is wider than the detector, and else 0."""
    beam: float = 1.0
    """The usual level of the open beam."""
    focus: int = 0
    """The row that shows the most, on which weights are chosen."""
    fan: float = 0.0
    """The angle between the middle ray and the outer ones, where the data show one."""

    @property
    def geometry(self) -> Geometry:
        """That of each slice, once the axis is upright."""
        plain = Geometry(np.radians(self.degrees), self.columns, self.centre)
        far = plain.sides[1]
        return replace(plain, overhang=max(round(min(self.radius, WIDEST_GRID * far) - far), 0))


def calibrate(
    name: str, read: Reader, rows: int, degrees: Array | None, values: str | None, centre: float | None
) -> Calibration:
    """Find what is not given."""
    chosen = np.unique(((np.arange(_SAMPLED_ROWS) + 0.5) * rows / _SAMPLED_ROWS).astype(int))
    parts = zip(*(read(slice(row, row + 1)) for row in chosen), strict=True)
    raw = Raw(*(None if part[0] is None else np.concatenate(part) for part in parts))  # type: ignore[arg-type]
    values = _checked_values(name, raw, values)
    sinograms, missing, beam = _attenuation(raw, values)
    if missing.mean() > 0.5:
        raise InputError(
            f"{100 * missing.mean():.0f} % of {name} is not above the dark level, or not a number, and has no "
            "logarithm.\nCheck --values, --flat and --dark."
        )
    columns = sinograms.shape[-1]
    if centre is not None and not 0 <= centre <= columns - 1:
        raise InputError(f"centre is {centre:g}, but the columns of {name} run from 0 to {columns - 1}.")
    if values == "counts" and raw.flat is None and not correction.sees_air(sinograms):
        _warn(f"{name} shows no air and has no flat field, so its attenuation is known only up to an offset.")
    # What moves from view to view, and is more than noise, is what shows the axis.
    motion = ndimage.uniform_filter(sinograms, 5, axes=(1, 2)).var(axis=1).mean(axis=-1)
    busy = motion >= motion.max() / 10
    focus, chosen, sinograms = int(chosen[np.argmax(motion)]), chosen[busy], sinograms[busy]
    if degrees is None:
        degrees = _guessed(name, sinograms[[np.argmax(motion[busy])]])
    elif turn := axis.other_turn(sinograms[[np.argmax(motion[busy])]], np.radians(degrees)):
        _warn(
            f"The angles span {np.ptp(degrees):.0f}°, but the views of {name} lead back to the first as they would "
            f"after {math.degrees(turn):.0f}°. Check --angles."
        )
    angles, whole = np.radians(degrees), correction.is_whole(sinograms)
    gaps = np.sort(axis.steps(angles, np.pi))
    if centre is None and gaps[-1] > max(_WIDEST_GAP, 3 * gaps[-2]):
        _warn(
            f"{name} lacks {math.degrees(gaps[-1]):.0f}° of half a turn, so its axis may be a pixel off. Try --centre."
        )
    tilt = _tilt(sinograms, chosen, angles, whole)
    shifts = tilt * (chosen - (rows - 1) / 2)
    if tilt:
        pairs = zip(sinograms, shifts, strict=True)
        sinograms = np.stack([ndimage.shift(one, (0, -shift), order=1, mode="nearest") for one, shift in pairs])
    centre = round(axis.find_centre(sinograms, angles, whole), 2) if centre is None else centre
    return Calibration(
        values, np.asarray(degrees).tolist(), columns, rows, centre, tilt, correction.object_radius(sinograms, centre),
        float(np.median(beam)), focus, axis.fan_angle(sinograms, angles, centre),
    )  # fmt: skip


def corrected(
    read: Reader, rows: slice, found: Calibration, remove_rings: bool, tick: Callable[[int], None] = lambda done: None
) -> Corrected:
    """These rows, ready for reconstruction. They do not depend on which others are asked for with them."""
    halo = math.ceil(abs(found.tilt) * found.columns) + 1 if found.tilt else 0
    first, last = max(rows.start - halo, 0), min(rows.stop + halo, found.rows)
    sinograms, missing, beam = _attenuation(read(slice(first, last)), found.values)
    beam = (beam / found.beam).clip(_DIMMEST_BEAM)
    if found.tilt:
        row, column = np.mgrid[rows, : found.columns].astype(float)
        places = row - first - found.tilt * (column - found.centre), column + found.tilt * (row - (found.rows - 1) / 2)

        def upright(stack: Array, order: int) -> Array:
            frames = stack.swapaxes(0, 1)
            return np.stack([ndimage.map_coordinates(one, places, order=order, mode="nearest") for one in frames], 1)

        sinograms, missing, beam = upright(sinograms, 1), upright(missing, 0), upright(beam, 0)
    geometry = found.geometry
    if found.radius > (kept := WIDEST_GRID * geometry.sides[1]):
        correction.trim(sinograms, found.centre, found.radius, kept)
    for row in range(len(sinograms)) if remove_rings else ():
        rings.remove_rings(sinograms[row], missing[row], geometry)
        tick(row + 1)
    return Corrected(sinograms, missing, beam)


def _attenuation(raw: Raw, values: str) -> Corrected:
    sinograms, missing = correction.attenuation(raw.sinograms, values, raw.flat, raw.dark)
    rings.mark_broken(sinograms, missing)
    beam = np.ones_like(sinograms[:, :1])
    if raw.flat is not None and values == "counts":
        beam = np.nan_to_num(raw.flat - (0 if raw.dark is None else raw.dark), nan=0, posinf=0).astype(np.float32)
    return Corrected(sinograms, missing, beam)


def _checked_values(name: str, raw: Raw, values: str | None) -> str:
    known = raw.sinograms[np.isfinite(raw.sinograms)]
    if not known.size or known.min() == known.max():
        raise InputError(f"{name} holds one value only, so it shows no object. Check that it was copied whole.")
    if raw.flat is not None and values in (None, "counts"):
        if not np.mean(raw.flat > (0 if raw.dark is None else raw.dark)) > 0.1:
            raise InputError(f"The flat field of {name} is no brighter than the dark field. Check --flat and --dark.")
        return "counts"
    return values or ("counts" if raw.dark is not None else correction.guess_values(raw.sinograms))


def _guessed(name: str, sinograms: Array) -> Array:
    angles = axis.guess_angles(sinograms)
    if angles is None:
        raise InputError(
            f"{name} lists no angles, and its views do not make a half or a whole turn.\n"
            "Give --angles START,END in degrees, or a file with one for each view."
        )
    degrees = np.degrees(angles)
    _warn(
        f"{name} lists no angles. Its {len(degrees)} views are taken to run evenly from 0° to {degrees[-1]:.5g}°, "
        "which leads back to the first. If that is wrong, give --angles."
    )
    return degrees


def _tilt(sinograms: Array, rows: Array, angles: Array, whole: bool) -> float:
    """The slope of the rows' centres, if they lie on a line that drifts by over a pixel."""
    if len(rows) < 3:
        return 0.0
    centres = np.array([axis.find_centre(one[None], angles, whole) for one in sinograms])
    first, second = np.triu_indices(len(rows), 1)
    slope = float(np.median((centres[second] - centres[first]) / (rows[second] - rows[first])))
    rest = centres - slope * rows
    scatter, drift = np.percentile(abs(rest - np.median(rest)), 75), abs(slope) * np.ptp(rows)
    return round(slope, 5) if drift > max(1, 8 * scatter) else 0.0


def _warn(message: str) -> None:
    warnings.warn(message, FairpdWarning, 3)
