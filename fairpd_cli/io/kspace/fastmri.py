"""fastMRI's layout: `kspace` as (slice, coil, readout, phase), without the coils if there is one, and a header."""

from pathlib import Path
from typing import Any

from fairpd_cli.errors import InputError
from fairpd_cli.io import limits
from fairpd_cli.io.kspace import header
from fairpd_cli.io.kspace.scan import KSpace, complex_values

_PICTURES = ("reconstruction_rss", "reconstruction_esc")


def read(file: Any, path: Path) -> KSpace:
    """The slices. As in fastMRI's own pictures, the field is the middle of the image, at the header's size."""
    stored = file["kspace"]
    limits.check_loadable(path, stored.shape, stored.dtype)
    samples = complex_values(stored[()], path)
    if samples.ndim not in (3, 4):
        raise InputError(f"{path}: kspace has the shape {samples.shape}, not (slice, coil, readout, phase).")
    slices, *_, rows, columns = samples.shape
    samples = samples.reshape(1, slices, -1, 1, rows, columns)
    wanted = next((file[key].shape[-2:] for key in _PICTURES if key in file), None)
    spacing: tuple[float | None, ...] = (None, None, None)
    if "ismrmrd_header" in file:
        depth, phase, readout = header.parse(file["ismrmrd_header"], path).axes
        wanted, spacing = wanted or (readout.wanted, phase.wanted), (depth.wanted_length, readout.step, phase.step)
    return KSpace(samples, wanted and (1, min(wanted[0], rows), min(wanted[1], columns)), spacing=spacing)
