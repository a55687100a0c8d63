"""Where DICOM frames lie in the patient, and the order that makes them a volume."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydicom.valuerep import DT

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
    "DimensionIndexValues": "FrameContentSequence",
    "FrameReferenceDateTime": "FrameContentSequence",
    "FrameAcquisitionDateTime": "FrameContentSequence",
    "TemporalPositionTimeOffset": "TemporalPositionSequence",
    "NominalCardiacTriggerDelayTime": "CardiacSynchronizationSequence",
    "RepetitionTime": "MRTimingAndRelatedParametersSequence",
    "EffectiveEchoTime": "MREchoSequence",
    "DiffusionBValue": "MRDiffusionSequence",
    "ComplexImageComponent": "MRImageFrameTypeSequence",
}
_TIME_ORDER = ("TemporalPositionIndex", "TemporalPositionIdentifier", "EchoNumbers", "EchoTime", "AcquisitionNumber")
_OFFSETS = {
    "NominalCardiacTriggerDelayTime": 1e-3,
    "TriggerTime": 1e-3,
    "TemporalPositionTimeOffset": 1,
    "FrameReferenceTime": 1e-3,
}
"""The clocks that a frame may have, the most telling first, and their units in seconds. Dates come after them."""
_DATES = ("FrameReferenceDateTime", "FrameAcquisitionDateTime", "AcquisitionDateTime", "AcquisitionTime")
_CONTRASTS = {
    "DiffusionBValue": "b-values",
    "EffectiveEchoTime": "echo times",
    "EchoTime": "echo times",
    "InversionTime": "inversion times",
}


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

    @property
    def dimension_index(self) -> tuple[float, ...]:
        """Its place along each dimension of an enhanced file, whatever the order in which the frames are stored."""
        return tuple(np.array(self.get("DimensionIndexValues", ()), float, ndmin=1))

    def position(self, normal: Array) -> Array | None:
        """Of its first pixel. The frames of a dose grid are offset from the first, or else give their own z."""
        start = self.vector("ImagePositionPatient", 3)
        offsets = self.vector("GridFrameOffsetVector", int(self.get("NumberOfFrames", 1)))
        return start if start is None or offsets is None else start + (offsets[self.index] - offsets[0]) * normal

    def clock(self, keyword: str) -> float:
        """One of its times in seconds, or NaN."""
        if (value := self.get(keyword)) is None:
            return np.nan
        try:
            if keyword in _OFFSETS:
                return float(value) * _OFFSETS[keyword]
            text = f"{self.get('AcquisitionDate', '20000101')}{value}" if keyword == "AcquisitionTime" else str(value)
            return float((DT(text.replace(":", "")).replace(tzinfo=None) - DT("20000101")).total_seconds())
        except (TypeError, ValueError):
            return np.nan


@dataclass(frozen=True)
class Layout:
    """The frames in order, and the axes that they span before Y and X."""

    frames: list[Frame]
    sizes: dict[str, int]
    steps: dict[str, float | None]
    affine: Array | None
    note: str = ""
    holds: dict[str, str] = field(default_factory=dict)


def lay_out(name: object, frames: list[Frame]) -> Layout:
    """Sort by position along the slices' normal. Frames in the same place make a time axis."""
    first = frames[0]
    pixel = first.vector("PixelSpacing", 2)
    pixel = first.vector("ImagerPixelSpacing", 2) if pixel is None else pixel
    steps = {} if pixel is None else {"Y": positive(pixel[0]), "X": positive(pixel[1])}
    steps["Z"] = positive(first.get("SpacingBetweenSlices")) or positive(first.get("SliceThickness"))
    frames = sorted(
        frames, key=lambda one: (float(one.get("InstanceNumber", 0)), one.file, one.dimension_index, one.index)
    )
    cosines = first.vector("ImageOrientationPatient", 6)
    normal = np.zeros(3) if cosines is None else np.cross(cosines[:3], cosines[3:])
    positions = [position for frame in frames if (position := frame.position(normal)) is not None]
    placed = len(frames) == 1 or frames[0].file != frames[-1].file
    placed |= any(key in first.dataset for key in ("PerFrameFunctionalGroupsSequence", "GridFrameOffsetVector"))
    if cosines is None or not cosines.any() or len(positions) < len(frames) or not placed:
        axis = "T" if any(key in first.dataset for key in ("FrameTime", "FrameTimeVector", "CineRate")) else "Z"
        steps["T"], holds = _time_step(frames) if axis == "T" else (None, {})
        return Layout(frames, {axis: len(frames)} if len(frames) > 1 else {}, steps, None, holds=holds)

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
    grid = [sorted(place, key=lambda i: (_moment(frames[i]), i)) if len(place) > 1 else list(place) for place in places]
    steps["T"], holds = _time_step([frames[i] for i in grid[0]])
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
    return Layout([frames[i] for i in np.transpose(grid).ravel()], sizes, steps, _LPS_TO_RAS @ affine, note, holds)


def _moment(frame: Frame) -> tuple[Any, ...]:
    """What orders the frames that lie in one place."""
    # Dates come first: in a gated series that spans many heartbeats, the trigger times only jitter.
    clocks = np.nan_to_num([frame.clock(keyword) for keyword in (*_DATES, *_OFFSETS)])
    return (frame.dimension_index, *(_number(frame.get(key)) for key in _TIME_ORDER), *clocks)


def _time_step(frames: list[Frame]) -> tuple[float | None, dict[str, str]]:
    """The seconds between frames that lie in one place, and what a single step cannot say of them."""
    if len(frames) < 2:
        return None, {}
    first = frames[0]
    holds = {words: words for key, words in _CONTRASTS.items() if len({_number(one.get(key)) for one in frames}) > 1}
    stated = positive(first.get("FrameTime")) or positive(first.get("TemporalResolution"))
    repetition = None if holds or first.get("CardiacNumberOfImages") else positive(first.get("RepetitionTime"))
    clocks = [np.diff([frame.clock(keyword) for frame in frames]) for keyword in (*_OFFSETS, *_DATES)]
    if (vector := first.vector("FrameTimeVector", len(frames))) is not None:
        clocks.insert(0, vector[1:] / 1000)
    gaps = next((gaps for gaps in clocks if (gaps > 0).all()), None)
    nominal = [value / 1000 for value in (stated, repetition) if value]
    if gaps is None:
        rate = positive(first.get("CineRate"))
        return next(iter(nominal), rate and 1 / rate), holds
    if np.ptp(gaps) > _UNEVEN * gaps.mean():
        holds["times"] = f"frame times, which are {gaps.min():.3g} to {gaps.max():.3g} s apart"
    return next((step for step in nominal if abs(step / gaps.mean() - 1) < _UNEVEN), float(gaps.mean())), holds


def _number(value: Any) -> float:
    return float(np.array(value or 0, float, ndmin=1)[0])
