"""The XML header of ISMRMRD, which fastMRI's files carry too."""

from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fairpd_cli.io.image import positive
from fairpd_cli.io.kspace.scan import not_cartesian


@dataclass(frozen=True)
class Axis:
    """One direction of the encoding. Lengths are in millimetres."""

    encoded: int
    wanted: int
    encoded_length: float | None
    wanted_length: float | None
    centre: int | None
    """The number of the line through the centre of k-space."""

    @property
    def grid(self) -> int:
        """The length of k-space, with the zero padding that gives the wanted pixel size."""
        if not (self.encoded_length and self.wanted_length) or self.encoded == 1:
            return self.encoded
        padded = round(self.wanted * self.encoded_length / self.wanted_length)
        return padded if padded > self.encoded + 1 else self.encoded  # One more is the header's rounding.

    @property
    def field(self) -> int:
        """How many of the grid's pixels lie in the wanted field of view."""
        if not (self.encoded_length and self.wanted_length):
            return min(self.wanted, self.grid)
        inside = round(self.grid * self.wanted_length / self.encoded_length)
        return max(1, min(self.wanted if abs(inside - self.wanted) <= 1 else inside, self.grid))

    @property
    def step(self) -> float | None:
        """The pixel size."""
        return self.wanted_length and self.wanted_length / self.field


@dataclass(frozen=True)
class Header:
    """The first encoding of a scan."""

    axes: tuple[Axis, ...]
    """The second and first phase encoding, and the readout."""
    separate_calibration: bool
    """Whether the calibration lines come from another sequence, and so have another contrast."""


def parse(stored: Any, name: object) -> Header:
    """Read the header from its HDF5 dataset, and refuse a trajectory that is not Cartesian."""
    text = np.asarray(stored[()]).ravel()[0]
    (encoding, *_) = ElementTree.fromstring(text.strip()).findall("{*}encoding")

    def value(path: str) -> str:
        return (encoding.findtext("/".join(f"{{*}}{part}" for part in path.split("/"))) or "").strip()

    if (trajectory := value("trajectory").lower()) not in ("cartesian", ""):
        raise not_cartesian(name, f"the trajectory '{trajectory}'")
    axes = []
    for letter, step in zip("zyx", "210", strict=True):
        encoded = max(1, int(value(f"encodedSpace/matrixSize/{letter}") or 1))
        wanted = max(1, int(value(f"reconSpace/matrixSize/{letter}") or encoded))
        lengths = [positive(value(f"{space}/fieldOfView_mm/{letter}")) for space in ("encodedSpace", "reconSpace")]
        centre = value(f"encodingLimits/kspace_encoding_step_{step}/center")
        axes.append(Axis(encoded, wanted, lengths[0], lengths[1], int(centre or 0) or None))
    return Header(tuple(axes), value("parallelImaging/calibrationMode") in ("separate", "external"))
