"""TIFF, ImageJ and OME-TIFF through tifffile. This module reads the pixels; `tiff_writer` writes."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, limits, nodata, paths
from fairpd_cli.io.formats import imagej, ome, orientation
from fairpd_cli.io.formats.tiff_metadata import JPEG, described, orientation_of
from fairpd_cli.io.formats.tiff_writer import write
from fairpd_cli.io.image import Header, Image, guess_axes, native, native_type, quantise

__all__ = ["metadata_files", "probe", "read", "write"]

_DAMAGE = ("invalid page offset", "invalid offset to", "corrupted tag list", "corrupted file", "contains no pages")
"""tifffile only logs these, and returns the pages that it could find."""
_READ_AS_STORED = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)
_BOUNDED = (COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.PACKBITS)
_MAX_RATIO = 4096
"""None of those shrinks data by more: LZW does best, and none of its codes stands for more bytes than this."""
_MASK_PAGES = 32
"""A mask comes after the image and, at most, its overviews."""


@dataclass(frozen=True)
class Stack:
    """The planes that make the image, with tifffile's shape and letters."""

    series: Any
    shape: tuple[int, ...]
    letters: str
    pages: list[Any] | None = None
    """The pages to read, where they are not simply the series."""
    note: str = ""
    channels: tuple[int, ...] | None = None
    """Which of an OME data set's channels it has, if not all."""

    @property
    def page(self) -> Any:
        return self.series.keyframe


def opened(path: Path) -> tifffile.TiffFile:
    """The file, with the metadata of its OME companion if it has one."""
    file = tifffile.TiffFile(path)
    xml = ome.companion(path, file.ome_metadata or "") if file.pages and file.is_ome else None
    if xml is not None:
        file.close()
        return tifffile.TiffFile(path, omexml=xml)
    # tifffile's own description no longer fits once another program has added overviews or a mask.
    if file.pages and file.is_shaped and len(file.pages) > 1:
        last = file.pages[-1].aspage()
        if (last.is_reduced or _is_mask(last)) and not last.is_shaped:
            file.close()
            return tifffile.TiffFile(path, is_shaped=False)
    return file


def metadata_files(path: Path) -> list[Path]:
    """The OME companion that the file names, if it is there."""
    with tifffile.TiffFile(path) as file:
        name = ome.companion_name(file.ome_metadata or "")
    return [path.with_name(name)] if name and path.with_name(name).is_file() else []


def probe(path: Path) -> Header:
    with opened(path) as file:
        stack = find_stack(path, file)
        return orientation.upright_header(stack_header(path, file, stack), orientation_of(stack.page))


def read(path: Path) -> Image:
    with opened(path) as file:
        stack = find_stack(path, file)
        header, page = stack_header(path, file, stack), stack.page
        stored = stack.series.asarray() if stack.pages is None else np.stack([p.asarray() for p in stack.pages])
        data, alpha = stored.reshape(stack.shape), None
        if "S" in stack.letters:
            data = np.moveaxis(data, stack.letters.index("S"), -1)
        if (palette := palette_of(file, page)) is not None:
            data = palette[data.view(np.uint8) if data.dtype == bool else data]
        elif page.bitspersample in range(2, 8):
            data = quantise(data, np.uint8, 255 / (2**page.bitspersample - 1))
        data = native(data, path)
        if imagej.is_signed(file.imagej_metadata, data.dtype):
            data = imagej.flip_sign(data)
        if (index := alpha_index(page)) is not None:
            data, alpha = np.delete(data, index, axis=-1), data[..., index].copy()
        image = Image(data.reshape(header.shape), header.axes, header.axes_stated, alpha)
        image = orientation.upright(described(path, image, file, stack), orientation_of(page))
        if has_mask_band(path, file, header):
            from fairpd_cli.io.formats import maps

            image = nodata.from_mask_band(image, maps.valid_pixels(path))
        elif palette is not None and image.nodata is not None and header.axes.rstrip("S") == "YX":
            # The value is an index, and says nothing of the colours.
            valid = orientation.upright(Image(stored.reshape(page.shape) != image.nodata, "YX"), orientation_of(page))
            image = nodata.from_mask_band(replace(image, nodata=None), valid.data)
    if stack.note:
        guard.warn(f"{path} {stack.note}.")
    return image


def find_stack(path: Path, file: tifffile.TiffFile) -> Stack:
    everything = file.series
    if damage := next((sign for sign in _DAMAGE for line in guard.logged() if sign in line), None):
        raise ValueError(damage)
    own = [series for series in everything if series.kind != "ome" or any(_is_in(file, page) for page in series)]
    main = [series for series in own if not (series.keyframe.is_reduced or _is_mask(series.keyframe))] or own
    series = main[0]
    stack = Stack(series, tuple(series.shape), series.axes)
    alike = all(len(other) == 1 and other.shape == series.shape and other.dtype == series.dtype for other in main)
    if len(main) > 1 and alike and series.kind != "ome" and series.shape == series.keyframe.shape:
        # A stack that was written a page at a time.
        stack = Stack(series, (len(main), *series.shape), "I" + series.axes, [other[0] for other in main])
    elif series.kind == "ome" and not all(_is_in(file, page) for page in series):
        stack = _own_part(file, stack)
    elif len(main) > 1:
        stack = replace(stack, note=f"holds {len(main)} separate images, and only the first was read")
    if any(_is_mask(one.keyframe) for one in own) and (
        stack.letters.strip("S") != "YX" or orientation_of(stack.page) > 1
    ):
        stack = replace(stack, note=stack.note or "has a mask page, which was not applied and is not kept")
    if file.is_ome and series.kind != "ome" and (name := ome.companion_name(file.ome_metadata or "")):
        stack = replace(stack, note=f"has its axes and pixel size in {name}, which is missing or does not fit it")
    _check_complete(path, stack)
    return _merged(stack) if series.kind == "ome" else stack


def _merged(stack: Stack) -> Stack:
    """Modulo axes for which no letter is left go back into the time or channel axis that they were cut from."""
    shape, letters = list(stack.shape), stack.letters
    for index in reversed(range(1, len(letters))):
        surplus = sum(letter not in "ZYXSE" for letter in letters) > 2
        if surplus and letters[index] not in "TCZYXS" and letters[index - 1] in "TC":
            shape[index - 1 : index + 1] = [shape[index - 1] * shape[index]]
            letters = letters[:index] + letters[index + 1 :]
    return replace(stack, shape=tuple(shape), letters=letters)


def _check_complete(path: Path, stack: Stack) -> None:
    """Refuse a file that cannot hold what its tags declare."""
    series, first = stack.series, stack.page
    limits.check_size(path, stack.shape, limits.MAX_VALUES)
    if stack.pages is None and series.dataoffset is not None:
        limits.check_length(path, series.dataoffset + series.nbytes)
    else:
        for page in stack.pages or filter(None, series):
            limits.check_length(path, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))))
    if len(first.dataoffsets) < math.prod(first.chunked):
        raise ValueError("it has fewer strips or tiles than its size needs")
    unpacked = math.prod(first.chunks) * first.bitspersample / 8 if first.compression in _BOUNDED else 0
    if 0 < max(first.databytecounts) < unpacked / _MAX_RATIO:
        raise ValueError("its strips or tiles are too short for its size")


def _is_in(file: tifffile.TiffFile, page: Any) -> bool:
    return page is not None and page.parent.filehandle.path == file.filehandle.path


def _own_part(file: tifffile.TiffFile, stack: Stack) -> Stack:
    """The planes of an OME data set that are in this file, so that each file of a set gives its own output."""
    leading = stack.shape[: len(stack.shape) - len(stack.page.shape)]
    present = np.array([_is_in(file, page) for page in stack.series]).reshape(leading)
    sizes = tuple(len(np.unique(indices)) for indices in present.nonzero())
    if np.prod(sizes) != present.sum():
        raise ValueError(f"{present.size - present.sum()} of its {present.size} planes are missing")
    kept = [index for index, size in enumerate(sizes + stack.page.shape) if size > 1 or index >= len(sizes)]
    return Stack(
        stack.series,
        tuple((sizes + stack.page.shape)[index] for index in kept),
        "".join(stack.letters[index] for index in kept),
        [page for page in stack.series if _is_in(file, page)],
        f"holds {present.sum()} of the {present.size} planes of its OME data set, and only those were read",
        tuple(np.unique(present.nonzero()[stack.letters.index("C")])) if "C" in stack.letters else None,
    )


def stack_header(path: Path, file: tifffile.TiffFile, stack: Stack) -> Header:
    page, palette = stack.page, palette_of(file, stack.page)
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG
    if page.photometric not in (*_READ_AS_STORED, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA) and not decoded_to_rgb:
        kind = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"{path} is in the colour space {kind}, which is not read. Export it as RGB or grey.")
    shape = [size for size, letter in zip(stack.shape, stack.letters, strict=True) if letter != "S"]
    letters = stack.letters.replace("S", "")
    colours = stack.shape[stack.letters.index("S")] - (alpha_index(page) is not None) if "S" in stack.letters else 1
    colours = 3 if palette is not None and palette.ndim == 2 else colours
    stated = not set(letters) & set("QI")
    axes = _letters(path, letters, shape)
    if colours > 1:
        in_colour = palette is not None or colours == {2: 3, 5: 4, 6: 3}.get(page.photometric)
        shape.append(colours)
        axes += "S" if in_colour or "B" in axes else "B"
    dtype = native_type(stack.series.dtype, path) if palette is None else palette.dtype
    dtype = np.dtype(np.int16) if imagej.is_signed(file.imagej_metadata, dtype) else dtype
    return Header(tuple(shape), dtype, axes, stated)


def _letters(path: Path, letters: str, shape: list[int]) -> str:
    """Our axes for tifffile's. A nameless one is depth if it can be; others are taken one by one, as time is."""
    if "Y" not in letters or "X" not in letters:
        return guess_axes([1] * len(shape), path)
    axes = list(letters.replace("E", "B"))
    for index in reversed(range(len(axes))):
        if axes[index] not in "TCZYXB" or axes[index] in axes[index + 1 :]:
            free = [axis for axis in ("ZTC" if axes[index] in "QI" else "TC") if axis not in axes]
            if not free:
                raise InputError(f"{path} has the axes {letters}, more than can be restored at once. Split it.")
            axes[index] = free[0]
    return "".join(axes)


def palette_of(file: tifffile.TiffFile, page: Any) -> Array | None:
    """The colours to look up. In microscopy a palette only tints the display, and the indices are the data."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None or file.is_imagej or file.is_ome:
        return None
    table = page.colormap.T
    table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    return table[:, 0] if (table == table[:, :1]).all() else table


def alpha_index(page: Any) -> int | None:
    """Which sample is alpha, if the last one is. Writers often leave the fourth sample of RGB undeclared."""
    declared = page.extrasamples and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    implied = page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4 and not page.extrasamples
    return int(page.samplesperpixel) - 1 if declared or implied else None


def has_mask_band(path: Path, file: tifffile.TiffFile, header: Header) -> bool:
    """Whether GDAL marks the pixels with no data in a band of their own, in the file or beside it."""
    if header.axes.rstrip("SB") != "YX" or orientation_of(file.pages.first) != 1:
        return False
    inside = any(_is_mask(page.aspage()) for page in file.pages[1:_MASK_PAGES])
    return inside or any(name.suffix.lower() == ".msk" for name in paths.map_files(path))


def _is_mask(page: Any) -> bool:
    return bool(page.is_mask or page.photometric == PHOTOMETRIC.MASK)
