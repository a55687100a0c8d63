"""FITS through astropy. One HDU is the image; the others go back out byte for byte."""

import contextlib
import gzip
import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, losses, nodata, registry
from fairpd_cli.io.formats import filters, fits_axes, fits_wcs
from fairpd_cli.io.image import Header, Image, arranged, native, requantised, rescaled

_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
_STRUCTURE = (
    "SIMPLE",
    "XTENSION",
    "BITPIX",
    "NAXIS",
    "EXTEND",
    "PCOUNT",
    "GCOUNT",
    "COMMENT",
    "BSCALE",
    "BZERO",
    "BLANK",
)
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM")
_AUXILIARY = (
    "ERR",
    "DQ",
    "VAR",
    "IVAR",
    "WHT",
    "WEIGHT",
    "MASK",
    "UNCERT",
    "STAT",
    "FLAG",
    "CON",
    "WCSDVARR",
    "D2IMARR",
)
_BLOCK, _HISTORY_BYTES = 2880, 72


def probe(path: Path, name: str | None) -> Header:
    with _opened(path) as (units, _):
        return _header(path, units[_choose(path, units, name)])


def read(path: Path, name: str | None) -> Image:
    with _opened(path) as (units, file):
        index = _choose(path, units, name)
        unit, place = units[index], units.fileinfo(index)
        header, cards = _header(path, unit), unit.header.copy()
        stored = native(np.asarray(unit.data), path)
        file.seek(0)
        before = file.read(place["hdrLoc"])
        file.seek(place["datLoc"] + place["datSpan"])
        meta = {"_fits": cards, "_units": (before, file.read()), "_tiled": isinstance(unit, fits.CompImageHDU)}
        others = [other for other in units if other is not unit and (other.size or _is_telling(other.header))]
        holds = {"_units": f"other HDUs ({losses.listed(other.name for other in others)})"} if others else {}
        images = [other for other in others if _is_image(other)]
        meta["_same_grid"] = [other.name for other in images if other.shape == unit.shape]
        if name is None and (rest := [other for other in images if not other.name.startswith(_AUXILIARY)]):
            guard.warn(
                f"{path} holds {len(rest) + 1} images, and only HDU {index} was restored. "
                f"Name another as in {path}:{units.index(rest[0])}."
            )
    if _is_telling(cards):
        holds = {"_fits": "FITS header" + " and WCS" * ("CRVAL1" in cards)} | holds
    slope, intercept = _scaling(cards)
    blank = cards.get("BLANK") if stored.dtype.kind != "f" and isinstance(cards.get("BLANK"), int) else None
    data, marker = stored, blank and blank + intercept
    if header.dtype.kind == "f" and (slope, intercept) != (1, 0):
        data, marker = rescaled(stored, slope, intercept), None
        meta["scaling"] = (stored.dtype, slope, intercept)
        if blank is not None:
            data[stored == blank] = np.nan
    elif header.dtype != stored.dtype:
        data, marker = _other_sign(stored), None if blank is None else blank + intercept
    if data.dtype.kind == "f" and np.isnan(data.min()):  # The standard's mark for an undefined pixel.
        marker = math.nan
    spacing, unit, time_unit = fits_axes.steps(cards, header.axes)
    meta |= {"time_unit": time_unit} if time_unit else {}
    mosaic = filters.from_cards(cards, data.shape[-2]) if header.axes.lstrip("TZ") == "YX" else None
    return Image(data, header.axes, spacing=spacing, unit=unit, nodata=marker, meta=meta, holds=holds, mosaic=mosaic)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The HDUs with their stored values, and a second stream of the file's bytes."""
    zipped = registry.head(path).startswith(b"\x1f\x8b")
    with warnings.catch_warnings(), path.open("rb") as raw, gzip.open(path) if zipped else path.open("rb") as file:
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(raw, memmap=False, do_not_scale_image_data=True, uint=False, lazy_load_hdus=False) as units:
            if not zipped:
                last = units.fileinfo(len(units) - 1)
                limits.check_length(path, last["datLoc"] + last["datSpan"] - _BLOCK + 1)  # Padding is often left off.
                file.seek(last["datLoc"] + last["datSpan"])
                if file.read(8) == b"XTENSION":
                    raise ValueError("the header of its last HDU is incomplete")
            yield units, file


def _is_image(unit: Any) -> bool:
    return bool(unit.is_image and not isinstance(unit, fits.GroupsHDU) and len(unit.shape) > 1 and all(unit.shape))


def _is_telling(cards: Any) -> bool:
    """Whether a header says more than the image's own fields do. The record of an earlier run does not count."""
    ours = str(cards.get("HISTORY", "")).startswith("fairpd ")
    plain = (*_STRUCTURE, "CTYPE", "CUNIT", "BAYERPAT", *["HISTORY"] * ours, *["CDELT"] * ("CUNIT1" in cards))
    return any(key and not key.startswith(plain) for key in cards)


def _choose(path: Path, units: Any, name: str | None) -> int:
    """The HDU of this number, name, or name and version. With none, the first called SCI, or the first image."""
    images = [index for index, unit in enumerate(units) if _is_image(unit)]
    if not images:
        raise InputError(f"{path} holds no image, only tables or spectra. Save the pixels as an image HDU.")
    for index in images:
        label = units[index].name.upper()
        if (name or "SCI").upper().replace(" ", "") in (str(index), label, f"{label},{units[index].ver}"):
            return index
    if name is not None:
        offered = losses.listed(f"{index} ({units[index].name})" for index in images)
        raise InputError(f"{path} has no image {name}. Its images are in the HDUs {offered}.")
    return images[0]


def _scaling(cards: Any) -> tuple[float, float]:
    return float(cards.get("BSCALE") or 1), float(cards.get("BZERO") or 0)


def _sign_offset(stored: np.dtype[Any]) -> int:
    """The BZERO by which FITS stores integers of the other signedness."""
    return -128 if stored.kind == "u" else 2 ** (8 * stored.itemsize - 1)


def _other_sign(data: Array) -> Array:
    flipped = data.view(f"u{data.itemsize}") ^ np.array(1 << 8 * data.itemsize - 1, f"u{data.itemsize}")
    return np.asarray(flipped.view(f"{'i' if data.dtype.kind == 'u' else 'u'}{data.itemsize}"))


def _header(path: Path, unit: Any) -> Header:
    cards, shape = unit.header, tuple(unit.shape)
    dtype = np.dtype(_TYPES[cards["BITPIX"]])
    if dtype.kind != "f" and _scaling(cards) == (1, _sign_offset(dtype)):
        dtype = _other_sign(np.zeros(1, dtype)).dtype
    elif _scaling(cards) != (1, 0):
        dtype = np.result_type(dtype, np.float32)
    axes = "YX"
    for number in range(3, len(shape) + 1):
        letters = fits_axes.letter(cards, number) + ("S" if shape[:-2] == (3,) else "ZTCB")
        if not (free := [letter for letter in letters if letter not in axes]):
            raise InputError(f"{path} has the shape {shape}, with more axes than can be restored at once. Split it.")
        axes = free[0] + axes
    return Header(shape, dtype, axes)


def write(path: Path, image: Image) -> set[str]:
    meta = image.meta
    before, after = meta.get("_units", (b"", b""))
    if "_fits" in meta:
        cards = meta["_fits"].copy()
    else:
        if image.axes_stated or image.axes.endswith("S"):
            image = arranged(image, "".join(axis for axis in "TCSBZYX" if axis in image.axes))
        cards = fits.Header(fits_axes.cards_of(image))
    if "_fits" in meta and "_read_axes" in meta:
        fits_axes.relabel(cards, image)
    if "_fits" in meta and image.grid:
        planes = [f"the HDU {name}" for name in meta["_same_grid"]]
        losses.stale(path, fits_wcs.refine(cards, image.grid, image.axes[::-1]) + planes)
    patterned = filters.update_cards(cards, image)
    if "provenance" in meta:
        for line in textwrap.wrap(meta["provenance"], _HISTORY_BYTES):
            cards.add_history(line)
    stored, scaling = _stored(path, image, cards.get("BLANK"))
    summed = "CHECKSUM" in cards or "DATASUM" in cards
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        for key in _STALE:
            cards.remove(key, ignore_missing=True, remove_all=True)
        if "DATAMIN" in cards or "DATAMAX" in cards:
            known = image.data[np.isfinite(image.data) & (image.data != image.nodata)]
            cards.update({"DATAMIN": known.min().item(), "DATAMAX": known.max().item()} if known.size else {})
        if meta.get("_tiled") or path.suffix.lower() == ".fz":
            exact = "RICE_1" if stored.dtype.kind != "f" and stored.itemsize < 8 else "GZIP_2"
            unit = fits.CompImageHDU(stored, cards, compression_type=exact, quantize_level=0)
        else:
            unit = (fits.ImageHDU if before else fits.PrimaryHDU)(stored, cards)
        unit.header.update(scaling)
        if isinstance(unit, fits.PrimaryHDU) and (after or cards.get("EXTEND")):
            unit.header.set("EXTEND", True, after=f"NAXIS{stored.ndim}")
        units = [unit] if isinstance(unit, fits.PrimaryHDU) else [fits.PrimaryHDU(), unit]
        fits.HDUList(units).writeto(buffer := io.BytesIO(), output_verify="silentfix+ignore", checksum=summed)
    parts: list[Any] = [before, buffer.getbuffer()[_BLOCK if before else 0 :], after]
    atomic.write_bytes(path, *([gzip.compress(b"".join(parts), 1, mtime=0)] if path.suffix.lower() == ".gz" else parts))
    present = {
        "nodata": stored.dtype.kind == "f" or "BLANK" in scaling,
        "spacing": "CUNIT1" in cards,
        "time_step": "T" in image.axes and f"CUNIT{image.data.ndim - image.axes.index('T')}" in cards,
        "mosaic": patterned,
    }
    return {"_fits", "_units", *filter(present.get, present)}


def _stored(path: Path, image: Image, blank: Any) -> tuple[Array, dict[str, Any]]:
    """The values to store, and their BSCALE, BZERO and BLANK. Those that have left the old range stay floats."""
    data = image.data
    if data.dtype.kind != "f":
        flipped = (data.dtype.kind == "u") != (data.itemsize == 1)
        stored = _other_sign(data) if flipped else data
        cards = {"BSCALE": 1, "BZERO": _sign_offset(stored.dtype)} if flipped else {}
        if image.nodata is not None and np.iinfo(data.dtype).min <= image.nodata <= np.iinfo(data.dtype).max:
            cards["BLANK"] = int(image.nodata) - cards.get("BZERO", 0)
        return stored, cards
    missing = np.isnan(data) if image.nodata is None else np.isnan(data) | nodata.matches(data, image.nodata)
    dtype, slope, intercept = image.meta.get("scaling", (data.dtype, 1, 0))
    if "_fits" in image.meta and dtype.kind != "f" and (isinstance(blank, int) or not missing.any()):
        if (
            packed := requantised(np.where(missing, data.flat[missing.argmin()], data), dtype, slope, intercept)
        ) is not None:
            if not isinstance(blank, int):
                return packed, {"BSCALE": slope, "BZERO": intercept}
            return nodata.marked(packed, missing, blank, own=False), {
                "BSCALE": slope,
                "BZERO": intercept,
                "BLANK": blank,
            }
        guard.warn(f"{path}: the result has left the range of the input's BSCALE and BZERO, and is stored as floats.")
    return np.where(missing, np.nan, data).astype(np.result_type(data.dtype, np.float32), copy=False), {}
