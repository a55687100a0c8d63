"""Load a tomographic scan, whole or a slab of it, or simulate one."""

import math
import warnings
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config.values import angle_spread
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.policy.resolve import candidates
from fairpd_cli.imaging.tomography import calibration, simulation
from fairpd_cli.imaging.tomography.calibration import Calibration, Raw, Reader
from fairpd_cli.imaging.tomography.geometry import Geometry
from fairpd_cli.io.scans import angles as angle_lists
from fairpd_cli.io.scans.hdf5 import WIDEST_FAN
from fairpd_cli.io.scans.reading import open_scan
from fairpd_cli.io.scans.scan import Scan, cone_beam
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import bare, float_type, planes_of
from fairpd_cli.pipeline.load.reference import reference_of
from fairpd_cli.pipeline.tasks import stated

_SINOGRAM_COPIES = 12
_SCRATCH_SLICES = 24
"""The projector's tables and the removal of rings hold this many arrays of one sinogram and one slice."""
_WORDS = {"counts": "counts", "transmission": "transmission", "attenuation": "attenuation, already logged"}


class ScanLoader(ImageLoader):
    """Planes are sinograms (1, 1, row, view, column) of attenuation times a pixel, over the pixel's size."""

    @cached_property
    def scan(self) -> Scan:
        """The input with its angles and fields, and none of its pixels."""
        config = self.config
        if config.axes or config.channel_axis != "auto" or config.nodata is not None:
            raise InputError("ct takes no --axes, --channel-axis or --nodata. Views come first, and NaN marks no data.")
        sources = [self._source(key) for key in ("input", "angles", "flat", "dark")]
        if config.variable:
            sources[0] = f"{sources[0]}:{config.variable}"
        return replace(open_scan(*sources), name=self.name("input"))

    def extent(self) -> tuple[int, int]:
        """The object may turn out wider than the detector, so the widest grid counts."""
        if self.config.simulate:
            return 1, 0
        _, rows, columns = self.scan.projections.shape
        return rows, self.bytes_for(rows, max(self.size, round(calibration.WIDEST_GRID * columns)))

    def bytes_for(self, rows: int, grid: int | None = None) -> int:
        """The bytes to reconstruct this many slices, each within a square of this width."""
        views, _, columns = self.scan.projections.shape
        outline = stated(self.config, np.broadcast_to(np.float32(0), (1, rows, views, columns)))
        copies, pixels = candidates(outline)[0].prior.copies(outline), (grid or self.config.size or columns) ** 2
        values = rows * (copies * pixels + _SINOGRAM_COPIES * views * columns) + _SCRATCH_SLICES * (
            pixels + views * columns
        )
        return values * self._precision.itemsize

    def load(self, *, solving: bool = True) -> ImageInputs:
        if self.config.simulate:
            return self.completed(self._simulated())
        rows, fix = slice(0, self.scan.projections.shape[1]), "Reconstruct it in slabs with `fairpd ct --tile`."
        memory.require(self.bytes_for(rows.stop), self.scan.name, fix)
        whole = self._read(rows)

        def read(part: slice) -> Raw:
            return Raw(*(None if one is None else one[part] for one in whole))  # type: ignore[arg-type]

        found = self.calibrated(read)
        memory.require(self.bytes_for(rows.stop, found.geometry.grid(self.size)), self.scan.name, fix)
        return self.completed(replace(self.slab(found, rows, read), notes=self.findings(found)))

    def calibrated(self, read: Reader | None = None) -> Calibration:
        """What the scan shows of how it was made."""
        config, scan = self.config, self.scan
        values = None if config.values == "auto" else config.values
        centre = None if config.centre == "auto" else config.centre
        if values not in (None, "counts") and (config.flat or config.dark):
            raise InputError(f"flat and dark correct counts, and values is {values}. Leave out one or the other.")
        found = calibration.calibrate(
            scan.name, read or self._read, scan.projections.shape[1], scan.angles, values, centre
        )
        if found.fan > WIDEST_FAN:
            raise cone_beam(scan.name, f"its opposite views differ as in a fan of {2 * math.degrees(found.fan):.0f}°")
        return found

    @property
    def size(self) -> int:
        """The width of a slice."""
        return self.config.size or self.scan.projections.shape[2]

    def target(self, rows: int) -> io.Image:
        """So many blank slices."""
        (height, width), layout = self.scan.pixel, _slices(rows, self.size)
        return replace(bare(layout), spacing=(height, width, width)[-len(layout.axes) :], unit=self.scan.unit)

    def slab(self, found: Calibration, rows: slice, read: Reader | None = None) -> ImageInputs:
        """These rows of the detector, corrected."""
        config, count = self.config, rows.stop - rows.start
        preview = not candidates(stated(config, np.zeros((1, 1, 1, 1))))[0].prior.weighs_data
        removing = config.rings == "remove" or (config.rings == "auto" and not preview)
        sinograms, missing, beam = calibration.corrected(read or self._read, rows, found, removing)
        pixel = self.scan.pixel[1] or 1.0
        sinograms /= pixel
        said = {name: value for name, value in asdict(found).items() if name in ("values", "centre", "tilt")}
        fields = {
            "geometry": found.geometry,
            "growth": None if found.values == "attenuation" else pixel,
            "focus": found.focus - rows.start,
            "found": said | {"views": len(found.degrees), "angle_range": (found.degrees[0], found.degrees[-1])},
        }
        inputs = self._inputs(sinograms, fields, self.target(count))
        return replace(inputs, mask=missing[None, None] if missing.any() else None, noise_weights=beam[None, None])

    def findings(self, found: Calibration) -> tuple[str, ...]:
        """What the user should know of how the scan was understood."""
        geometry, degrees = found.geometry, found.degrees
        lines = [
            f"{self.scan.name} has {len(degrees)} views from {degrees[0]:.5g}° to {degrees[-1]:.5g}°, as "
            f"{_WORDS[found.values]}. The axis is at column {found.centre:g}"
            + (f", tilted by {math.degrees(math.atan(found.tilt)):.2f}°." if found.tilt else ".")
        ]
        if geometry.is_offset and not self.config.size:
            lines.append(f"The axis is offset. --size {round(2 * geometry.sides[1])} shows all that the scan saw.")
        elif geometry.overhang:
            lines.append("The object is wider than the detector, so the level of the values is only approximate.")
        return tuple(lines)

    def check_marked(self, marked: bool) -> None:
        """Missing rays are neither needed nor refused."""

    @property
    def _precision(self) -> np.dtype[Any]:
        return float_type(self.config.solver.precision)

    def _source(self, key: str) -> Any:
        if key not in self.given:
            text = self.values.get(key)
            return (key == "angles" and text and angle_spread(text)) or text
        return self.given[key] if isinstance(self.given[key], io.Image) else self._array(key)

    def _read(self, rows: slice) -> Raw:
        return Raw(self.scan.sinograms(rows), *self.scan.fields(rows))

    def _inputs(self, sinograms: Array, fields: dict[str, Any], target: io.Image) -> ImageInputs:
        rows, views, columns = sinograms.shape
        # Sinograms are stored as a stack of projections, with the views first.
        layout = Layout("YZX", (views, rows, columns)) if rows > 1 else Layout("YX", (views, columns))
        return ImageInputs(
            self.name("input"),
            np.ascontiguousarray(sinograms[None, None], self._precision),
            layout,
            bare(Layout("ZYX"[-len(layout.axes) :], layout.shape)),
            target,
            (0.0, math.inf),
            parameters=[{"size": target.size("X"), "coupled": self.config.slices == "coupled", **fields}],
            answer_layout=Layout(target.axes, target.data.shape),
        )

    def _simulated(self) -> ImageInputs:
        """The input is a clean slice or volume, which zeros make square, and the data are its line integrals."""
        config, name, header = self.config, self.name("input"), self.header()
        assert config.simulate
        memory.require_room(header, name)
        layout = self.layout(header)
        planes, channels, rows, *sides = layout.planes_shape
        if planes * channels > 1:
            raise InputError(f"{name} has the shape {layout.shape}. To simulate a scan, give one grey slice or volume.")
        truth = planes_of(self.image("input").data, layout, self._precision)
        size = max(sides)
        truth = np.pad(truth, [(0, 0)] * 3 + [((size - side) // 2, (size - side + 1) // 2) for side in sides])
        if not np.isfinite(truth).all():
            raise InputError(f"{name} holds NaN or infinity, which cannot be projected.")
        degrees = self._simulated_angles(size)
        memory.require(_SINOGRAM_COPIES * truth.itemsize * rows * len(degrees) * size, name, "Give fewer projections.")
        centre = (size - 1) / 2 if config.centre == "auto" else config.centre
        geometry, damage = Geometry(np.radians(degrees), size, centre), config.simulate
        if damage.impulse:
            warnings.warn("impulse has no meaning for ct, and is left out.", FairpdWarning, 2)
        clean = geometry.projector(truth.shape[2:])(truth[0, 0])
        sinograms, growth = simulation.noisy(clean, damage.photons, damage.noise, damage.seed)
        fields = {"geometry": geometry, "growth": growth, "focus": rows // 2, "found": {"centre": centre}}
        reference = reference_of(truth, header.dtype, _slices(rows, size))
        return replace(self._inputs(sinograms, fields, bare(_slices(rows, size))), reference=reference)

    def _simulated_angles(self, size: int) -> Array:
        assert self.config.simulate
        angles, views = self._source("angles"), self.config.simulate.projections
        ends = (0.0, 180.0) if angles is None else angles if isinstance(angles, tuple) else None
        if not ends and views:
            raise InputError("projections counts a spread of angles, and angles is a list. Leave out one of them.")
        degrees = np.linspace(ends[0], ends[1], views or size, endpoint=False) if ends else angle_lists.listed(angles)
        return angle_lists.checked("angles", degrees)


def _slices(rows: int, size: int) -> Layout:
    return Layout("ZYX", (rows, size, size)) if rows > 1 else Layout("YX", (size, size))
