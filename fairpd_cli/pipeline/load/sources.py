"""The arrays behind a config's keys: read from the files that it names, or handed over in memory."""

import contextlib
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.build import values_of
from fairpd_cli.config.values import names_psf_file, optics_spec, psf_spec
from fairpd_cli.errors import InputError
from fairpd_cli.io import Header, Image
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.psf import described, measured, microscopes

_TABLES = (".csv", ".txt", ".tsv")


class Sources:
    """Looks up dotted keys. An array or `Image` in `given` stands in for the file that the config names."""

    def __init__(self, config: Config, given: Mapping[str, Any] | None = None) -> None:
        self.config, self.values, self.given = config, values_of(config), dict(given or {})
        self.notes: list[str] = []
        """What the user should know of how the PSF was made."""
        self.stage: Callable[[str, int, int], None] = lambda label, done, total: None
        """Hears how far some long work has come."""
        several = config.is_image and config.forward.takes_several
        if isinstance(config.input, list) and "input" not in self.given and not several:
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
        return self._apart(header)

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

    def psfs(self, layout: Layout, image: Image, factor: described.Triple) -> list[Array]:
        """The PSF, or that of each channel, for `image` on a grid of this layout, which is `factor` times finer.

        There is none if the config names none, or leaves it to be estimated.
        """
        name = self.config.psf
        if (found := self._measured(layout)) is not None:
            sides = zip(io.voxel_micrometres(image), factor, strict=True)
            voxel = tuple(side and side / times for side, times in sides)
            kernels, self.notes = measured.ready(found, layout, voxel, as_given=not self.config.policy.models_real_blur)
        elif name == "auto" and self.config.simulate and not self.config.factor:
            raise InputError("psf auto finds a blur, and cannot make one. Name one, such as gaussian:1.5.")
        elif name is None or name == "auto":
            return []
        elif name == "sharp":
            from fairpd_cli.imaging.psf.downsampling import sharp_psf

            return [
                sharp_psf(
                    described.factor_of(self.config.factor, layout, image.spacing, name)
                    if self.config.simulate
                    else factor
                )
            ]
        elif optics := optics_spec(name):
            kernels, self.notes = microscopes.computed(*optics, image, layout, factor, self.name("input"))
        else:
            kind, numbers = psf_spec(name) or ("", [])
            return [described.described_psf(kind, numbers, layout)]
        return described.aligned(kernels)

    def _measured(self, layout: Layout) -> measured.Measured | None:
        if "psf" in self.given:
            return measured.from_array(self._array("psf"), layout, self.name("psf"))
        if self.config.psf is None or not names_psf_file(self.config.psf):
            return None
        return measured.from_file(self.config.psf, layout, as_given=not self.config.policy.models_real_blur)

    def _apart(self, header: Header) -> Header:
        """Colours that each have a PSF of their own are restored one by one, as a microscope's channels are."""
        if "S" not in header.axes or "C" in header.axes or self.config.axes or self.config.channel_axis != "auto":
            return header
        found = self._measured(Layout(header.axes, header.shape))
        if found is None or len(found.arrays) != header.shape[header.axes.index("S")] or len(found.arrays) == 1:
            return header
        return replace(header, axes=header.axes.replace("S", "C"))

    def _array(self, key: str) -> Array:
        return real_array(self.given[key], self.name(key))


def real_array(value: Any, name: str, or_complex: bool = False) -> Array:
    """A caller's value as an array, unless that would lose some of it."""
    if getattr(value, "mask", None) is not None and np.ma.is_masked(value):
        raise InputError(f"{name} is a masked array. Pass its data, and its mask as the mask.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind not in "biuf" + "c" * or_complex:
        raise InputError(f"{name} must be an array of {'real ' * (not or_complex)}numbers, not of {array.dtype}.")
    return array


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
