"""Boxes of a TIFF: uncompressed, or in compressed tiles or strips. Outputs are uncompressed, tiled BigTIFF."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fairpd_cli._types import Array
from fairpd_cli.io import guard, nodata
from fairpd_cli.io.formats import imagej, tiff, tiff_writer
from fairpd_cli.io.image import Image
from fairpd_cli.io.windows.base import Store, Windowed, hollow, sizes_of
from fairpd_cli.io.windows.raw import Raw

_LARGEST_SEGMENT = 256 << 20
"""Bytes. A compressed strip is decoded whole, however little of it is wanted."""
_TILE = 512


@dataclass(frozen=True)
class Pages:
    """An array whose leading axes count the pages of a file."""

    file: Path
    directories: Array
    """Where the tags of each page begin."""

    def read(self, box: Sequence[slice]) -> Array:
        """A part of the array."""
        out = None
        for index, page, part in self._pages(box):
            if page.is_final:
                dtype = page.dtype.newbyteorder(page.parent.byteorder)
                values = Raw(self.file, page.dataoffsets[0], page.shaped, dtype).read(part)
            else:
                values = np.zeros(sizes_of(part), page.dtype)
                for number, here, there in _segments(page, part):
                    if page.databytecounts[number]:
                        page.parent.filehandle.seek(page.dataoffsets[number])
                        data = page.parent.filehandle.read(page.databytecounts[number])
                        segment = page.decode(data, number, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]
                        values[here] = segment[None][there]
                    else:
                        values[here] = page.nodata
            out = np.empty(sizes_of(box), page.dtype) if out is None else out
            out[index] = values.reshape(out[index].shape)
        assert out is not None
        return out

    def write(self, box: Sequence[slice], values: Array) -> None:
        """Store whole tiles, and wait until they are on the disk."""
        with self.file.open("r+b") as file:
            for index, page, part in self._pages(box):
                plane = values[index].reshape(sizes_of(part))
                for number, here, there in _segments(page, part):
                    segment = np.zeros(_segment_shape(page), page.dtype.newbyteorder("<"))
                    segment[there] = plane[here]
                    file.seek(page.dataoffsets[number])
                    file.write(segment.data)
            file.flush()
            os.fsync(file.fileno())

    def _pages(self, box: Sequence[slice]) -> Iterator[tuple[tuple[int, ...], Any, list[slice]]]:
        """Each page's index in the box, and its part as (separate sample, depth, row, column, sample)."""
        count = self.directories.ndim
        with tifffile.TiffFile(self.file) as file:
            for index, directory in np.ndenumerate(self.directories[tuple(box[:count])]):
                file.filehandle.seek(int(directory))
                page = tifffile.TiffPage(file, index=1)
                parts = dict(zip(page.axes, box[count:], strict=True))
                letters = "SZYX_" if page.axes[0] == "S" else "_ZYXS"
                yield index, page, [parts.get(letter, slice(0, 1)) for letter in letters]


@dataclass(frozen=True)
class Masked:
    """A store whose file has a mask band. It gives a no-data value in the masked pixels."""

    store: Store
    file: Path
    axes: str
    marker: float
    own: bool
    """Whether the file itself states that value."""

    def read(self, box: Sequence[slice]) -> Array:
        """A part of the array."""
        from fairpd_cli.io.formats import maps

        valid = maps.valid_pixels(self.file, (box[self.axes.index("Y")], box[self.axes.index("X")]))
        others = [index for index, axis in enumerate(self.axes) if axis not in "YX"]
        return nodata.marked(self.store.read(box), ~np.expand_dims(valid, others), self.marker, self.own)

    def write(self, box: Sequence[slice], values: Array) -> None:
        """Store a part of the array."""
        self.store.write(box, values)


def _segment_shape(page: Any) -> tuple[int, ...]:
    if page.is_tiled:
        return (1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[-1])
    return (1, 1, page.rowsperstrip, *page.shaped[-2:])


def _segments(page: Any, part: Sequence[slice]) -> Iterator[tuple[int, Any, Any]]:
    """The number of each tile or strip that meets the part, and what they share: in the part, and in the segment."""
    sides = _segment_shape(page)
    counts = [-(-size // side) for size, side in zip(page.shaped, sides, strict=True)]
    spans = []
    for span, side in zip(part, sides, strict=True):
        cells = range(span.start // side, -(-span.stop // side))
        ends = [(cell, max(span.start, cell * side), min(span.stop, (cell + 1) * side)) for cell in cells]
        spans.append(
            [(n, slice(a - span.start, b - span.start), slice(a - n * side, b - n * side)) for n, a, b in ends]
        )
    for crossing in itertools.product(*spans):
        cell, here, there = zip(*crossing, strict=True)
        yield int(np.ravel_multi_index(cell, counts)), here, there


def open_input(path: Path) -> Windowed | None:
    """`None` if the file can only be read whole, as one with a palette or a turn."""
    with tiff.opened(path) as file:
        stack = tiff.find_stack(path, file)
        header, page, series = tiff.stack_header(path, file, stack), stack.page, stack.series
        has_alpha = tiff.alpha_index(page) is not None
        plain = tiff.palette_of(file, page) is None and tiff.orientation_of(page) == 1
        masked = tiff.has_mask_band(path, file, header)
        plain &= not (masked and has_alpha) and not imagej.is_signed(file.imagej_metadata, page.dtype)
        if not plain or page.bitspersample in range(2, 8) or (has_alpha and "B" in header.axes):
            return None
        ours = list(header.axes)
        sample = ours.pop() if len(ours) > len(stack.letters.replace("S", "")) else "S"
        axes = "".join(sample if letter == "S" else ours.pop(0) for letter in stack.letters)
        store: Store
        leading = stack.shape[: len(stack.shape) - len(page.shape)]
        if stack.pages is None and series.dataoffset is not None and page.is_final:
            store = Raw(path, series.dataoffset, stack.shape, series.dtype.newbyteorder(file.byteorder))
        else:
            pages = stack.pages or list(series)
            small = page.is_final or math.prod(page.chunks) * page.dtype.itemsize <= _LARGEST_SEGMENT
            if not small or leading + page.shape != stack.shape or len(pages) != math.prod(leading) or None in pages:
                return None
            store = Pages(path, np.reshape([one.offset for one in pages], leading))
        one = np.zeros((1,) * len(header.shape), header.dtype)
        image = hollow(Image(one, header.axes, header.axes_stated, one if has_alpha else None), header.shape)
        image = replace(tiff.described(path, image, file, stack), format="TIFF")
    if masked:
        marker = nodata.marker_for(header.dtype) if image.nodata is None else image.nodata
        store, image = Masked(store, path, axes, marker, image.nodata is not None), replace(image, nodata=marker)
    if stack.note:
        guard.warn(f"{path} {stack.note}.")
    return Windowed.of(path, store, axes, image)


def open_output(path: Path, image: Image, tile: Mapping[str, int], name: Path, fresh: bool) -> Windowed:
    """An empty file with the image's metadata. None of its tiles lies across two of the given ones."""
    plan = tiff_writer.plan(name, tiff_writer.for_tiles(image))
    stored, options = plan.image, plan.options
    axes, shape = stored.axes, stored.data.shape
    if stored.alpha is not None:
        axes, shape = axes.rstrip("S") + "S", (*stored.alpha.shape, stored.size("S") + 1)
    if fresh:
        sides = [_tile_side(image.size(axis), tile[axis]) for axis in "YX"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # ImageJ's own reader knows no BigTIFF; Fiji's Bio-Formats does.
            tifffile.imwrite(path, shape=shape, dtype=stored.data.dtype, tile=sides, bigtiff=True, **options)
        plan.finish(path)
    with tifffile.TiffFile(path) as file:
        file.pages.useframes = True
        directories = np.reshape([page.offset for page in file.pages], shape[: axes.index("Y")])
    return Windowed.of(name, Pages(path, directories), axes, image)


def _tile_side(size: int, written: int) -> int:
    """The largest multiple of 16, up to `_TILE`, that the boxes written are made of."""
    if written >= size:
        count = -(-size // _TILE)
        return 16 * -(-size // (16 * count))
    return max(side for side in range(16, _TILE + 1, 16) if written % side == 0)
