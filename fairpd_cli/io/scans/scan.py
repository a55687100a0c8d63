"""A scan whose pixels stay on disk until some rows of the detector are asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError


class Frames(NamedTuple):
    """Pictures that the detector took."""

    shape: tuple[int, ...]
    """(frame, row, column)."""
    read: Callable[[slice], Array]
    """Gives some rows of every frame."""


@dataclass(frozen=True, eq=False)
class Scan:
    """What a file says of a scan."""

    name: str
    projections: Frames
    flats: Frames | None = None
    darks: Frames | None = None
    angles: Array | None = None
    """In degrees, one for each projection."""
    pixel: tuple[float | None, float | None] = (None, None)
    """The height and width of a detector's pixel, at the sample."""
    unit: str | None = None

    def sinograms(self, rows: slice) -> Array:
        """These rows of the projections, as (row, view, column)."""
        return np.ascontiguousarray(self.projections.read(rows).swapaxes(0, 1))

    def fields(self, rows: slice) -> tuple[Array | None, Array | None]:
        """The flat and the dark field in these rows, as (row, 1, column)."""
        flat, dark = (frames and _average(frames.read(rows))[:, None] for frames in (self.flats, self.darks))
        return flat, dark


def _average(frames: Array) -> Array:
    """The mean without each pixel's highest and lowest tenth, where a stray photon or a late shutter shows."""
    cut = -(-len(frames) // 10) if len(frames) > 2 else 0
    return np.asarray(np.sort(frames, axis=0)[cut : len(frames) - cut].mean(axis=0, dtype=np.float32))


def cone_beam(name: object, evidence: str) -> InputError:
    """The refusal of rays that are not parallel."""
    return InputError(
        f"{name} is a cone-beam or fan-beam scan: {evidence}.\n"
        "Only parallel beams are reconstructed. Use the scanner's software, ASTRA or TIGRE."
    )
