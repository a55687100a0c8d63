"""The files that a run may write besides its answer, and what was removed from the input."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config import KEYS, Config
from fairpd_cli.config.schema import keeps_size
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.task import Task
from fairpd_cli.io import Image, registry
from fairpd_cli.io.differences import as_difference
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load.pixels import blank

FLOATS = ("removed", "uncertainty")


@dataclass(frozen=True, slots=True)
class Extras:
    """Where each goes, or `None`. For many inputs, all but `report` are folders, which is a contact sheet."""

    log: Path | None = None
    removed: Path | None = None
    psf: Path | None = None
    report: Path | None = None
    mask: Path | None = None
    uncertainty: Path | None = None

    @property
    def floats(self) -> dict[str, Path]:
        """Those that are asked for, of the pictures of floats on the answer's grid."""
        return {kind: path for kind, path in self.files.items() if kind in FLOATS}

    @property
    def files(self) -> dict[str, Path]:
        """Those that are asked for."""
        return {field.name: path for field in fields(self) if (path := getattr(self, field.name)) is not None}

    def anchored(self) -> "Extras":
        """With absolute paths, for workers that run in another folder."""
        return Extras(**{name: Path(os.getcwd(), path) for name, path in self.files.items()})

    def check(self, config: Config) -> None:
        """Refuse what this problem cannot give."""
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report takes a file that ends in .html, not {self.report}.")
        if self.psf and config.problem not in KEYS["psf"].problems:
            raise InputError(f"{config.problem} uses no PSF, so --psf-out has nothing to write. Leave it out.")
        if self.psf and config.forward.takes_several:
            raise InputError("Each input of fuse has a blur of its own, which the summary gives. Leave out --psf-out.")
        if self.uncertainty and config.problem != "denoise":
            raise InputError(
                f"--uncertainty goes only with denoise: {config.problem} estimates no error. Leave it out."
            )
        if self.mask and config.problem != "inpaint":
            raise InputError(f"{config.problem} fills no mask, so --mask-out has nothing to write. Leave it out.")
        if self.removed and not (config.is_image and keeps_size(config.forward)):
            raise InputError(
                f"--removed is the input minus the result, and for {config.problem} they differ in size. Leave it out."
            )


def holds_floats(path: str | os.PathLike[str]) -> bool:
    """Whether the format that this name promises keeps floats as they are, which those for photographs do not."""
    entry = registry.by_suffix(io.split_variable(path)[0])
    return entry is not None and not io.is_photograph(Image(np.zeros((1, 1), np.float32), "YX", format=entry.name))


def removed_like(target: Image) -> Image:
    """A blank image for what is removed on the way to this answer: floats, in the same place on the same grid."""
    nodata = None if target.nodata is None else np.nan
    dtype = np.result_type(target.data.dtype, np.float32)
    return blank(replace(as_difference(target), nodata=nodata), dtype=dtype)


def check_floats(kind: str, path: Path, target: Image) -> None:
    """Raise InputError if what is `removed`, or the `uncertainty`, cannot be written there."""
    if not holds_floats(path):
        what = "floats of either sign" if kind == "removed" else "floats"
        raise InputError(f"--{kind} writes {what}, which {path} cannot hold. Use .tif or .npy.")
    io.check_output(path, removed_like(target))


def check_claimed(tasks: Iterable[Task]) -> None:
    """Raise InputError if a plane's prior states no error."""
    for task in tasks:
        if (prior := task.model.prior) and not prior.claims_error(task):
            raise InputError(
                f"--uncertainty has nothing to write, since the {prior.name} prior estimates no error here. "
                "Give --prior wiener, or leave it out."
            )


def uncertainty(errors: Array, target: Image) -> Image:
    """Errors on the working scale as an image in the answer's units."""
    like = removed_like(target)
    return replace(like, data=(errors * full_scale(target.data.dtype)).astype(like.data.dtype, copy=False))


def removed(original: Image, answer: Image, file: Path | None = None) -> Image:
    """The input minus the answer as it is stored, in the answer's units, and NaN where the input has no value.

    The answer is read back from its `file`, whose format may have rounded, compressed or stretched it.
    """
    like = removed_like(answer)
    with np.errstate(over="ignore", invalid="ignore"):  # A no-data value may be the largest float.
        data = original.data.astype(like.data.dtype)
        data *= full_scale(answer.data.dtype) / full_scale(original.data.dtype)
        stored = answer.data if file is None else _read_back(file, answer)
        if stored.dtype != answer.data.dtype and not holds_floats(file or ""):
            data = _stretched_alike(data, answer.data, stored)
        data -= stored
        if original.nodata is not None:
            data[original.data == original.nodata] = np.nan
    return replace(like, data=data)


def _read_back(file: Path, answer: Image) -> Array:
    """The answer's own values, unless the file may differ from them and has their shape."""
    if holds_floats(file) and "scaling" not in answer.meta:
        return answer.data
    stored = io.aligned(io.read_image(file), answer)
    return stored.reshape(answer.data.shape) if stored.squeeze().shape == answer.data.squeeze().shape else answer.data


def _stretched_alike(data: Array, answer: Array, stored: Array) -> Array:
    """The data on the straight line by which the answer was stored as a picture."""
    seen = np.isfinite(answer) & (stored > 0) & (stored < full_scale(stored.dtype))  # The rest may have been clipped.
    if not seen.any() or np.ptp(answer[seen]) == 0:
        return data
    slope, intercept = np.polyfit(answer[seen].astype(np.float64), stored[seen], 1)
    return np.asarray(data * slope + intercept, data.dtype)


@contextlib.contextmanager
def unremarked() -> Iterator[None]:
    """For writing a by-product, of which nobody expects the input's metadata."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FairpdWarning)
        yield
