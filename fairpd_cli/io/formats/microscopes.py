"""What the makers' microscopy formats have in common: many series to a file, and more axes than we have letters."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, losses
from fairpd_cli.io.acquisition import Optics
from fairpd_cli.io.image import Header, Image, native, native_type, positive

_ORDER = "TCZYXS"


def choose(path: Path, names: Sequence[str], name: str | None) -> int:
    """The series with this name or number, counted from 0, or else the first."""
    if not names:
        raise InputError(f"{path} holds no image.")
    if name is None or name in names:
        return 0 if name is None else names.index(name)
    if name.isdecimal() and int(name) < len(names):
        return int(name)
    raise InputError(
        f"{path} has no image {name}. Give a number from 0 to {len(names) - 1}, or a name: {losses.listed(names)}."
    )


def tell_of_others(path: Path, count: int, name: str | None, what: str) -> None:
    """Warn, if the first of several was taken without being asked for."""
    if count > 1 and name is None:
        guard.warn(f"{path} holds {count} {what}, and only the first was read. Name another as in {path}:1.")


def header(path: Path, sizes: Mapping[str, int], dtype: Any) -> Header:
    """For axes of these names and lengths. Those that we have no letter for are taken one by one, as time is."""
    if "Y" not in sizes or "X" not in sizes:
        raise InputError(f"{path} has the axes {' '.join(sizes)}, so it is a line scan or a spectrum, not an image.")
    merged = {**sizes, "T": math.prod(size for axis, size in sizes.items() if axis == "T" or axis not in _ORDER)}
    axes = "".join(axis for axis in _ORDER if merged.get(axis, 1) > 1 or axis in "YX")
    return Header(tuple(int(merged[axis]) for axis in axes), native_type(dtype, path), axes)


def assemble(
    path: Path,
    data: Array,
    sizes: Mapping[str, int],
    steps: Mapping[str, Any],
    channels: Sequence[tuple[str, Optics]],
    holds: Sequence[str] = (),
) -> Image:
    """The image of an array with these axes. `steps` are in micrometres and seconds."""
    found, names = header(path, sizes, data.dtype), list(sizes)
    extra = [axis for axis in names if axis not in _ORDER and sizes[axis] > 1]
    if extra:
        guard.warn(f"{path}: the planes along {', '.join(extra)} are restored one by one, and stored as time points.")
    order = sorted(range(len(names)), key=lambda at: _ORDER.index(names[at]) if names[at] in _ORDER else 0.5)
    data = np.ascontiguousarray(native(data, path).reshape(*sizes.values()).transpose(order)).reshape(found.shape)
    spacing = tuple(None if extra and axis == "T" else positive(steps.get(axis)) for axis in found.axes)
    channels = channels if len(channels) == sizes.get("C", 1) else ()
    return Image(
        data,
        found.axes,
        spacing=spacing,
        unit="um" if positive(steps.get("X")) else None,
        meta={"channel_names": [name for name, _ in channels]} if any(name for name, _ in channels) else {},
        optics=tuple(own for _, own in channels) if any(own != Optics() for _, own in channels) else (),
        holds={words: words for words in (*holds, "other acquisition settings")},
    )


def mean_step(values: Any) -> float | None:
    """The mean distance between these positions or times."""
    return abs(float(values[-1]) - float(values[0])) / (len(values) - 1) if len(values) > 1 else None
