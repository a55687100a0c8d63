"""A PSF that comes as a file or an array: its axes, its channels, and its preparation for the image."""

from dataclasses import dataclass, replace

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io.matrices import is_matrix_file
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.psf.described import aligned, check_fits
from fairpd_cli.pipeline.load.psf.grids import grids_in

Voxel = tuple[float | None, ...]
_UNSTATED: Voxel = (None, None, None)
# The colours of a PSF count as one kernel while they differ by less than this share of their light.
_ALIKE = 0.05


@dataclass(frozen=True, eq=False)
class Measured:
    """One kernel for each channel, or a single one for all."""

    arrays: list[Array]
    name: str
    axes: str | None = None
    """Of each array. Otherwise they are the image's spatial axes, in the same order."""
    voxel: Voxel = _UNSTATED
    """In µm, along depth, rows and columns."""
    varies: bool = False
    """Whether each array is a grid of kernels."""


def from_array(array: Array, layout: Layout, name: str) -> Measured:
    """A bare array holds channels if it has one axis more than the space: where the image has its own, or first."""
    if grids := grids_in(array, layout, name):
        return Measured(grids, name, varies=True)
    if array.ndim == len(layout.spatial) + 1:
        letters = [axis for axis in layout.axes if axis != "T"]
        places = [(index, layout.size(axis)) for index, axis in enumerate(letters) if axis in "CS"]
        for axis, count in (*places, *((0, count) for count in _counts(layout))):
            if axis < array.ndim and array.shape[axis] == count > 1:
                return Measured(list(np.moveaxis(array, axis, 0)), name)
    return Measured([array], name)


def from_file(path: str, layout: Layout, *, as_given: bool) -> Measured:
    """Read a PSF. With `as_given`, the colours of a picture are averaged even where they differ."""
    name = f"The PSF {path}"
    if is_matrix_file(path):
        return from_array(io.read_psf(path), layout, name)
    image = io.read_image(path)
    spatial, voxel = Layout(image.axes, image.data.shape).spatial, io.voxel_micrometres(image)
    is_stacked = "S" not in image.axes and image.axes.endswith("YX")
    if is_stacked and (grids := grids_in(image.data.squeeze(), layout, name)):
        return Measured(grids, name, voxel=voxel, varies=True)
    letter = "C" if image.size("C") > 1 else "S"
    count, others = image.size(letter), [axis for axis in "TCSB" if axis != letter and image.size(axis) > 1]
    if count > 1 and not others and (image.axes_stated or letter == "S"):
        arrays = list(io.arranged(image, letter + spatial).data.astype(np.float64))
        if count in _counts(layout) and (letter == "C" or not (as_given or _are_alike(arrays))):
            return Measured(arrays, name, spatial, voxel)
        if letter == "C" and image.size("Z") > 1:
            raise InputError(
                f"{name} has {count} channels, but the image has {layout.size('C') * layout.size('S')}. "
                "Give one PSF for all of them, or one for each."
            )
    if not image.axes_stated and image.data.ndim > 3:
        return replace(from_array(image.data, layout, name), voxel=voxel)
    array = io.read_psf(path)
    if image.axes_stated and len(spatial) == array.ndim:
        return Measured([array], name, "ZYX"[-array.ndim :], voxel)
    return replace(from_array(array, layout, name), voxel=voxel)


def _counts(layout: Layout) -> list[int]:
    """How many kernels an image can take: one for each channel, or for each plane."""
    return [layout.size("C"), layout.planes_shape[0]] if layout.size("C") > 1 else [layout.size("S"), layout.size("T")]


def _are_alike(arrays: list[Array]) -> bool:
    shares = [array / (array.sum() or 1) for array in arrays]
    return all(np.abs(share - shares[0]).sum() < _ALIKE for share in shares)


def ready(measured: Measured, layout: Layout, voxel: Voxel, *, as_given: bool) -> tuple[list[Array], list[str]]:
    """The kernels along (depth, row, column) with sum 1, and a line on what was done to them, if anything was."""
    from fairpd_cli.imaging.psf import beads

    if measured.varies:
        return _ready_grids(measured, layout, voxel, as_given)
    if len(measured.arrays) not in (1, layout.size("C"), layout.planes_shape[0]):
        raise InputError(f"{measured.name} has a kernel for each colour. Add --channel-axis none to keep them apart.")
    zoom = [own / other if own and other else 1.0 for own, other in zip(measured.voxel, voxel, strict=True)]
    kernels, lines, shape = [], [], layout.planes_shape[2:]
    for channel, array in enumerate(measured.arrays, 1):
        name = measured.name + f", channel {channel}," * (len(measured.arrays) > 1)
        psf = _arranged(array, layout, name, measured.axes)
        if not as_given and not all(1 / beads.MOST_ZOOM <= times <= beads.MOST_ZOOM for times in zoom):
            ratio = max(zoom, key=lambda times: max(times, 1 / times))
            raise InputError(f"{name} has voxels {ratio:.3g} times the size of the image's. Correct the voxel size.")
        psf, done = (psf, []) if as_given else beads.prepared(psf, zoom, shape)
        sizes = dict(zip("ZYX", psf.shape, strict=True))
        if any(sizes[axis] > layout.size(axis) for axis in "YX") and not done and beads.spot_centre(psf) is None:
            check_fits({axis: size for axis, size in sizes.items() if size > 1}, layout, name)
        if (cut := beads.fitted(psf, shape)).shape != psf.shape:
            done.append(f"it was cut to {' × '.join(map(str, cut.shape[len(cut) == 1 :]))} to fit the image")
        if cut.sum() <= 1e-6 * np.abs(cut).sum():
            raise InputError(f"{name} sums to {cut.sum():.3g}, so it is not a blur. A PSF has a positive sum.")
        kernels.append(cut / cut.sum())
        lines += [f"{name} was prepared: {'; '.join(done)}."] * bool(done)
    return kernels, lines


def _ready_grids(measured: Measured, layout: Layout, voxel: Voxel, as_given: bool) -> tuple[list[Array], list[str]]:
    """Each kernel is made ready as a single one would be, and then all get one size."""
    from fairpd_cli.imaging.psf.grid import distinct

    rows, columns = measured.arrays[0].shape[:2]
    stacked, kernels, prepared = np.concatenate(measured.arrays), [], 0
    which = np.zeros(stacked.shape[:2], int)
    for number, (kernel, cells) in enumerate(distinct(stacked)):
        row, column = np.argwhere(cells)[0]
        one = Measured([kernel], f"{measured.name}, at [{row % rows}, {column}] of its grid,", voxel=measured.voxel)
        (found,), lines = ready(one, layout, voxel, as_given=as_given)
        kernels.append(found)
        which[cells], prepared = number, prepared + bool(lines) * int(cells.sum())
    sized = np.concatenate(aligned(kernels))
    said = f"{measured.name} is a grid of {rows} × {columns} PSFs"
    said += f", of which {prepared} were prepared as measured beads" * bool(prepared)
    return np.split(sized[np.minimum(which, len(sized) - 1)], len(measured.arrays)), [f"{said}."]


def _arranged(array: Array, layout: Layout, name: str, axes: str | None) -> Array:
    given = array.shape
    while array.ndim > len(layout.spatial) and 1 in array.shape:
        array, axes = array.squeeze(array.shape.index(1)), None
    if not 1 <= array.ndim <= len(layout.spatial) or not array.size:
        raise InputError(
            f"{name} has the shape {given}, but the image has the shape {layout.shape}, "
            f"with {len(layout.spatial)} spatial axes. Give a PSF with no more axes than that."
        )
    letters = axes or "".join(axis for axis in layout.spatial if axis in "ZYX"[-array.ndim :])
    sizes = dict(zip(letters, array.shape, strict=True))
    ordered = array.transpose([letters.index(axis) for axis in "ZYX" if axis in letters])
    psf = np.array(ordered, np.float64, order="C").reshape([sizes.get(axis, 1) for axis in "ZYX"])
    if not np.isfinite(psf).all():
        raise InputError(f"{name} holds NaN or infinity. A PSF must be finite.")
    return psf
