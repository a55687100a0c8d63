"""The arrays behind a config's keys: read from the files that it names, or handed over in memory."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.build import values_of
from fairpd_cli.config.values import psf_spec
from fairpd_cli.errors import InputError
from fairpd_cli.io import Header, Image
from fairpd_cli.pipeline import psfs
from fairpd_cli.pipeline.layout import Layout

_TABLES = (".csv", ".txt", ".tsv")


class Sources:
    """Looks up dotted keys. An array or `Image` in `given` stands in for the file that the config names."""

    def __init__(self, config: Config, given: Mapping[str, Any] | None = None) -> None:
        self.config, self.values, self.given = config, values_of(config), dict(given or {})
        if isinstance(config.input, list) and "input" not in self.given:
            raise InputError(f"input names {len(config.input)} files, and this takes one.")

    def name(self, key: str) -> str:
        """What to call it in a message."""
        return str(self.values[key])

    def header(self) -> Header:
        """The input's shape, type and axes, without its pixels."""
        if "input" in self.given:
            header = self.image("input").header
        else:
            header = io.probe(self.name("input"), variable=self.config.variable)
        return self._paged(header)

    def spacing(self) -> tuple[float | None, ...]:
        """The input's step along each axis, without its pixels where its format allows that."""
        from fairpd_cli.io import windows

        file = None if "input" in self.given else windows.open_input(self.name("input"))
        return (file.sketch if file else self.image("input")).spacing

    def image(self, key: str) -> Image:
        """The image behind a key."""
        if key not in self.given:
            if key == "mask":
                return io.read_mask(self.name(key))
            return io.read_image(self.name(key), variable=self.config.variable if key == "input" else None)
        value = self.given[key]
        return value if isinstance(value, Image) else io.from_array(self._array(key), self.name(key))

    def matrix(self, key: str) -> Any:
        """The dense or sparse matrix behind a key."""
        if key not in self.given:
            return io.read_matrix(self.name(key))
        return self.given[key] if hasattr(self.given[key], "tocsr") else self._array(key)

    def vector(self, key: str) -> Array:
        """The numbers behind a key, which may be stored as a row or a column."""
        if key not in self.given:
            return io.read_vector(self.name(key))
        array = self._array(key)
        if array.size != max(array.shape, default=1):
            raise InputError(f"{self.name(key)} has the shape {array.shape}, but must be one row or one column.")
        return array.ravel()

    def is_vector(self, key: str) -> bool:
        """Whether a key stands for a plain list of numbers, rather than an image."""
        if key in self.given:
            return not isinstance(self.given[key], Image) and self._array(key).ndim == 1
        name = self.name(key)
        if _suffix(name) == ".npy":
            with contextlib.suppress(OSError, ValueError, EOFError):  # Reading it will say what is wrong.
                return bool(np.load(name, mmap_mode="r").ndim == 1)
        return _suffix(name) in _TABLES

    def psf(self, layout: Layout) -> Array | None:
        """The PSF along (depth, row, column), with sum 1, for an image of this layout."""
        if self.config.psf is None:
            return None
        name = self.name("psf")
        if "psf" in self.given:
            return psfs.measured_psf(self._array("psf"), layout, name)
        if spec := psf_spec(name):
            return psfs.described_psf(*spec, layout)
        array, axes = io.read_psf(name), None
        if _suffix(name) not in _TABLES and array.ndim > 1:
            header = io.probe(name)
            spatial = Layout(header.axes, header.shape).spatial
            axes = spatial if header.axes_stated and len(spatial) == array.ndim else None
        return psfs.measured_psf(array, layout, f"The PSF {name}", axes)

    def _paged(self, header: Header) -> Header:
        """A plain TIFF may hold a cube as a page per band, or as a bare array. Pictures are often square, and
        otherwise wider than they have bands."""
        plain = not header.axes_stated and _suffix(self.name("input")) in (".tif", ".tiff")
        if not (plain and self.config.forward.spectral and len(header.shape) == 3):
            return header
        first, middle, last = header.shape
        return replace(header, axes_stated=first != middle and (middle == last or first < last))

    def _array(self, key: str) -> Array:
        return real_array(self.given[key], self.name(key))


def real_array(value: Any, name: str) -> Array:
    """A caller's value as an array, unless that would lose some of it."""
    if getattr(value, "mask", None) is not None and np.ma.is_masked(value):
        raise InputError(f"{name} is a masked array. Pass its data, and its mask as the mask.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    return array


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
