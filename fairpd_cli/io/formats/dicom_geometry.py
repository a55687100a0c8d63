"""Where DICOM frames lie in the patient, and the order that makes them a volume."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io.image import positive

_SAME_PLACE = 1e-2
"""Millimetres. Positions are decimal strings, often with three places, and no scanner has slices this close."""
_UNEVEN = 0.05
"""The share by which gaps may differ before the user is told."""
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
    "TemporalPositionIndex": "FrameContentSequence",
}
_TIME_ORDER = ("TemporalPositionIndex", "TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber")


@dataclass(frozen=True)
class Frame:
    """One plane of one file."""

    dataset: Any
    file: int
    index: int

    def get(self, keyword: str, default: Any = None) -> Any:
        """An attribute, from an enhanced file's functional groups if it has them."""
        places: list[Any] = []
        if keyword in _GROUPS:
            own = (self.dataset.get("PerFrameFunctionalGroupsSequence") or [])[self.index : self.index + 1]
            for groups in (*own, *(self.dataset.get("SharedFunctionalGroupsSequence") or [])):
                places += groups.get(_GROUPS[keyword]) or []
        values = (place.get(keyword) for place in (*places, self.dataset))
        return next((value for value in values if value is not None and value != ""), default)

    def vector(self, keyword: str, length: int) -> Array | None:
        """An attribute of so many numbers, if it is there and complete."""
        values = np.array(self.get(keyword, ()), float, ndmin=1)
        return values if values.shape == (length,) and np.isfinite(values).all() else None


@dataclass(frozen=True)
class Layout:
    """The frames in order, and the axes that they span before Y and X."""

    frames: list[Frame]
    sizes: dict[str, int]
    steps: dict[str, float | None]
    affine: Array | None
    note: str = ""


def lay_out(name: object, frames: list[Frame]) -> Layout:
    """Sort by position along the slices' normal. Frames in the same place make a time axis."""
    first = frames[0]
    pixel = first.vector("PixelSpacing", 2)
    pixel = first.vector("ImagerPixelSpacing", 2) if pixel is None else pixel
    steps = {} if pixel is None else {"Y": positive(pixel[0]), "X": positive(pixel[1])}
    steps["Z"] = positive(first.get("SpacingBetweenSlices")) or positive(first.get("SliceThickness"))
    frame_time = positive(first.get("FrameTime")) or positive(first.get("RepetitionTime"))
    steps["T"] = frame_time and frame_time / 1000
    frames = sorted(frames, key=lambda frame: (float(frame.get("InstanceNumber", 0)), frame.file, frame.index))
    cosines = first.vector("ImageOrientationPatient", 6)
    positions = [position for frame in frames if (position := frame.vector("ImagePositionPatient", 3)) is not None]
    placed = (
        len(frames) == 1 or frames[0].file != frames[-1].file or "PerFrameFunctionalGroupsSequence" in first.dataset
    )
    if cosines is None or not cosines.any() or len(positions) < len(frames) or not placed:
        axis = "T" if "FrameTime" in first.dataset or "FrameTimeVector" in first.dataset else "Z"
        return Layout(frames, {axis: len(frames)} if len(frames) > 1 else {}, steps, None)

    normal = np.cross(cosines[:3], cosines[3:])
    for frame in frames:
        if (other := frame.vector("ImageOrientationPatient", 6)) is None or not np.allclose(other, cosines, atol=1e-2):
            raise InputError(f"{name} has slices in several orientations, which make no single volume.")
    depths = np.array(positions) @ normal
    by_depth = np.argsort(depths, kind="stable")
    places = np.split(by_depth, np.flatnonzero(np.diff(depths[by_depth]) > _SAME_PLACE) + 1)
    if len(counts := {len(place) for place in places}) > 1:
        raise InputError(
            f"{name} has from {min(counts)} to {max(counts)} images at each slice position. "
            "Remove the repeated files, or add the missing ones."
        )
    grid = [sorted(place, key=lambda i: (*(_number(frames[i].get(key)) for key in _TIME_ORDER), i)) for place in places]
    start, note = positions[grid[0][0]], ""
    between = normal * (steps["Z"] or 1.0)
    if len(grid) > 1:
        between = (positions[grid[-1][0]] - start) / (len(grid) - 1)
        steps["Z"], gaps = float(np.linalg.norm(between)), np.diff([depths[place[0]] for place in grid])
        if np.ptp(gaps) > _UNEVEN * gaps.mean() + _SAME_PLACE:
            note = (
                f"has slices {gaps.min():.3g} to {gaps.max():.3g} mm apart, so some may be missing. "
                f"They were taken as {gaps.mean():.3g} mm apart"
            )
    affine = np.eye(4)
    affine[:3] = np.transpose(
        [cosines[:3] * (steps.get("X") or 1), cosines[3:] * (steps.get("Y") or 1), between, start]
    )
    sizes = {axis: size for axis, size in (("T", len(grid[0])), ("Z", len(grid))) if size > 1}
    return Layout([frames[i] for i in np.transpose(grid).ravel()], sizes, steps, _LPS_TO_RAS @ affine, note)


def _number(value: Any) -> float:
    return float(np.array(value or 0, float, ndmin=1)[0])
