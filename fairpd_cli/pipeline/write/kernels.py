"""The blur that a run used, as a file that `psf` reads back."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.task import Task
from fairpd_cli.io import Image
from fairpd_cli.io.matrices import is_matrix_file
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.psf.described import aligned
from fairpd_cli.pipeline.tasks import Choice
from fairpd_cli.pipeline.write.extras import holds_floats, unremarked

SAVED = "psf.npy"
"""The name of an estimated PSF in the folder of `fairpd run`."""
_TABLES = (".csv", ".tsv", ".txt", ".mtx")


@dataclass(frozen=True, eq=False)
class Kernels:
    """The PSFs of an image, along (depth, row, column): one for all its planes, or else one for each."""

    arrays: Sequence[Array]
    spatial: str
    """The image's spatial axes, in its file's order."""
    steps: tuple[float | None, ...]
    """The answer's voxel size along depth, rows and columns."""
    unit: str | None
    grids: Array | None = None
    """Where the blur varies, the grid, or one for each plane. `arrays` then show the PSFs side by side."""

    def check(self, path: Path) -> None:
        """Raise InputError if they cannot be written there."""
        if not is_matrix_file(path):
            return io.check_output(path, self._image(path))
        io.check_matrix_output(path)
        if path.suffix.lower() in _TABLES and self._stack().shape[:2] != (1, 1):
            raise InputError(f"Cannot write {path}: this PSF is a stack, and a table is flat. Use .tif or .npy.")

    def write(self, path: Path) -> None:
        """A bare array has the image's axis order. Floats sum to 1, and in a picture the peak is white."""
        if self.grids is not None and path.suffix.lower() in (".npy", ".mat", ".npz"):
            return io.write_matrix(path, self.grids)
        if self.grids is not None and not self._holds_grids(path):
            text = (
                f"The blur varies, so a {path.suffix} file only shows its PSFs side by side. --psf reads .npy or .tif."
            )
            warnings.warn(text, FairpdWarning, 2)
        if is_matrix_file(path):
            stack, flat = self._stack(), path.suffix.lower() in _TABLES
            axes = "C" * (len(stack) > 1) + (self.spatial.replace("Z", "") if flat else self.spatial)
            io.write_matrix(path, np.ascontiguousarray(io.arranged(Image(stack, "CZYX"), axes).data))
        else:
            with unremarked():
                io.write_image(path, self._image(path))

    def _stack(self) -> Array:
        """All of one size, each still with its centre at size // 2."""
        shape = np.max([array.shape for array in self.arrays], axis=0)
        stack = np.zeros((len(self.arrays), *shape))
        for padded, array in zip(stack, self.arrays, strict=True):
            starts = [size // 2 - own // 2 for size, own in zip(shape, array.shape, strict=True)]
            padded[tuple(slice(start, start + own) for start, own in zip(starts, array.shape, strict=True))] = array
        return stack

    def _holds_grids(self, path: Path) -> bool:
        return self.grids is not None and path.suffix.lower() in (".tif", ".tiff") and 1 not in self.grids.shape

    def _image(self, path: Path) -> Image:
        if self.grids is not None and self._holds_grids(path):
            return Image(self.grids.astype(np.float32), "TZCYX"[-self.grids.ndim :])
        stack = self._stack()
        if holds_floats(path):
            data = stack.astype(np.float32)
        else:
            levels = np.iinfo(np.uint16 if path.suffix.lower() in (".png", ".pgm") else np.uint8)
            data = np.rint(stack.clip(0) * (levels.max / stack.max())).astype(levels.dtype)
        image = Image(data, "CZYX", spacing=(None, *self.steps), unit=self.unit)
        return io.arranged(image, "C" * (len(stack) > 1) + "Z" * (stack.shape[1] > 1) + "YX")


def kernels_of(tasks: Iterable[Task], layout: Layout, target: Image) -> Kernels | None:
    """The blur of each plane's decided task, or `None` for a problem with no blur."""
    arrays = []
    for task in tasks:
        blur = task.forward
        if (psf := blur.psf if isinstance(blur, Blur) and blur.varies else blur.kernel) is None:
            return None
        arrays.append(psf)
    alike = all(np.array_equal(array, arrays[0]) for array in arrays)
    steps = tuple(target.spacing[layout.axes.index(axis)] if axis in layout.axes else None for axis in "ZYX")
    arrays = arrays[:1] if alike else arrays
    if not (cells := next((array.shape[:2] for array in arrays if array.ndim == 4), None)):
        return Kernels(arrays, layout.spatial, steps, target.unit)
    grids = np.array(aligned([np.broadcast_to(array, (*cells, *array.shape[-2:])) for array in arrays]))
    from fairpd_cli.imaging.psf.grid import mosaic

    return Kernels(
        [mosaic(grid)[None] for grid in grids], layout.spatial, steps, target.unit, grids[0] if alike else grids
    )


def is_estimated(choices: Iterable[Choice]) -> bool:
    """Whether the blur of any plane was found from the picture."""
    return any("psf" in choice for choice in choices)
