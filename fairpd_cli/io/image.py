"""An array with what its file says about it, and the way to the working scale and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each, strips
from fairpd_cli.errors import InputError
from fairpd_cli.io.acquisition import Mosaic, Optics, Quantisation
from fairpd_cli.io.grid import Grid

_BLOCK = 1 << 16
"""Values rounded at a time: the temporaries stay in the cache, whatever the size of the image."""


@dataclass(frozen=True)
class Header:
    """The `shape`, `dtype` and `axes` that an `Image` read from the file will have."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str
    axes_stated: bool = True

    def blank(self) -> "Image":
        """An image of zeros that take no memory."""
        return Image(np.broadcast_to(np.zeros((), self.dtype), self.shape), self.axes, self.axes_stated)


@dataclass(frozen=True, eq=False)
class Image:
    """The pixels of one file, in the order that its field's library gives them."""

    data: Array
    """The stored type in native byte order, or physical floats after a slope or intercept. Only masks are boolean."""
    axes: str
    """One letter per axis: T time, C separate channels, Z, Y, X (both always there), S colour samples, B bands."""
    axes_stated: bool = True
    """False where `axes` is only a guess from the shape."""
    alpha: Array | None = None
    """The shape of `data` without its S axis. It passes through unrestored."""
    spacing: tuple[float | None, ...] = ()
    """The step along each axis, `None` where the file gives none. Left out, it is all `None`."""
    unit: str | None = None
    """The unit of `spacing` along Z, Y and X, such as "mm", "um" or "inch"."""
    affine: Array | None = None
    """For medical images, the 4×4 map from an (X, Y, Z) index to RAS+ millimetres."""
    nodata: float | None = None
    """The value of `data` that marks a missing pixel."""
    format: str = ""
    """The name of the format that it was read from."""
    meta: Mapping[str, Any] = field(default_factory=dict)
    """Everything else, for the writers.

    Formats share the keys of `losses.SHARED`, and `cmyk`, `loop`, `wavelength_unit`, `time_unit`, `premultiplied`,
    `bits`, `lossy`, `scaling` (the stored type, slope and intercept), `depth_step` (the step that the frames would
    have as slices), `provenance` (one line on what made the result) and `software` (that line as the file had it).
    A key that starts with "_" serves one
    format's round trip.
    """
    optics: tuple[Optics, ...] = ()
    """One for each channel along C (or one in all, without that axis). Empty if the file has none."""
    quantisation: Quantisation | None = None
    """For a JPEG."""
    holds: Mapping[str, str] = field(default_factory=dict)
    """What else the file holds, in words, under the key by which a writer says that it kept it. See `losses`."""
    grid: Grid = Grid()  # noqa: RUF009
    """How much finer it is than the file read. `spacing` and `affine` are up to date; `meta` describes that file."""
    mosaic: Mosaic | None = None
    """For a colour sensor's raw frame."""

    def __post_init__(self) -> None:
        if not self.spacing:
            object.__setattr__(self, "spacing", (None,) * self.data.ndim)
        if not len(self.axes) == len(self.spacing) == self.data.ndim:
            raise ValueError(f"axes {self.axes!r} and spacing {self.spacing} do not fit the shape {self.data.shape}")

    @property
    def header(self) -> Header:
        """Its shape, type and axes."""
        return Header(self.data.shape, self.data.dtype, self.axes, self.axes_stated)

    def size(self, axis: str) -> int:
        """The length of the axis with this letter, or 1 if there is none."""
        return int(self.data.shape[self.axes.index(axis)]) if axis in self.axes else 1

    def step(self, axis: str) -> float | None:
        """The spacing along the axis with this letter, if it is known."""
        return self.spacing[self.axes.index(axis)] if axis in self.axes else None

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        """The spacing along Z, Y and X. An unknown one is taken to equal the finest known, or 1."""
        z, y, x = steps = [self.step(axis) for axis in "ZYX"]
        finest = min((step for step in steps if step), default=1.0)
        return (z or finest, y or finest, x or finest)


def guess_axes(shape: Sequence[int], name: object = "the array") -> str:
    """The axes of a bare array: colour if the last has length 3, and otherwise a volume, or several."""
    colour = len(shape) > 2 and shape[-1] == 3
    count = len(shape) - colour
    if not 2 <= count <= 5:
        raise InputError(f"{name} has the shape {tuple(shape)}, but an image has 2 to 5 axes, besides colour.")
    return ("YX", "ZYX", "TZYX", "TCZYX")[count - 2] + "S" * colour


def from_array(array: Array, name: object = "the array", **fields: Any) -> Image:
    """An `Image` of a bare array, with guessed axes."""
    return Image(native(array, name), guess_axes(array.shape, name), axes_stated=False, **fields)


def native(array: Array, name: object) -> Array:
    """Real numbers in native byte order; true and false become 255 and 0."""
    dtype = native_type(array.dtype, name)
    return np.where(array, np.uint8(255), np.uint8(0)) if array.dtype == bool else array.astype(dtype, copy=False)


def native_type(dtype: DTypeLike, name: object) -> np.dtype[Any]:
    """The type that `native` gives."""
    stored = np.dtype(dtype)
    if stored.kind == "c":
        raise InputError(
            f"{name} holds complex numbers. Save their magnitude, or one part, as a real array. For k-space, use mri."
        )
    if stored.kind not in "biuf":
        raise InputError(f"{name} holds text, records or objects ({stored}), not plain numbers.")
    if stored.itemsize > 8:  # Long doubles differ between machines, and no image format has them.
        return np.dtype(np.float64)
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def full_scale(dtype: DTypeLike) -> float:
    """The stored value that is 1 on the working scale."""
    stored = np.dtype(dtype)
    return float(np.iinfo(stored.name).max) if stored.kind == "u" else 1.0


def default_bounds(image: Image) -> tuple[float, float] | None:
    """The box [0, 1] for unsigned integers; other types have none."""
    return (0.0, 1.0) if image.data.dtype.kind == "u" else None


def to_working(image: Image, dtype: DTypeLike = np.float32) -> Array:
    """A new C-contiguous float array on the working scale, with the shape of `image.data`."""
    floats = np.array(image.data, dtype=dtype, order="C")
    if image.data.dtype.kind == "u":
        floats /= floats.dtype.type(full_scale(image.data.dtype))
    return floats


def quantise(values: Array, dtype: DTypeLike, scale: float = 1.0, offset: float = 0.0) -> Array:
    """`values * scale + offset` in `dtype`, rounded and clipped to its range. In integers, NaN becomes 0."""
    if np.dtype(dtype).kind == "c":
        return (values * scale + offset).astype(dtype)
    out: Array = np.empty(values.shape, dtype)
    integer = out.dtype.kind != "f"
    limits: Any = (np.iinfo if integer else np.finfo)(out.dtype)
    low, high = float(limits.min), float(limits.max)
    if integer and high > limits.max:  # The largest 64-bit integers round up as floats, and would wrap.
        high = float(np.nextafter(high, 0))
    work = np.result_type(values.dtype, np.float32 if out.itemsize <= 2 else np.float64)
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]

    def convert(part: Any) -> None:
        with np.nditer([values[part], out[part]], flags, [["readonly"], ["writeonly"]], buffersize=_BLOCK) as blocks:
            for source, target in blocks:
                block = np.multiply(source, scale, dtype=work)
                if offset:
                    block += offset
                if integer:
                    np.rint(block, out=block)
                    block[np.isnan(block)] = 0
                target[...] = np.clip(block, low, high, out=block)

    errors = np.geterr()  # Each thread has its own.
    each(np.errstate(**errors)(convert), strips(len(out), out[:1].size) if out.ndim else [...])
    return out


def with_working(image: Image, floats: Array) -> Image:
    """`image` with new values, given on the working scale and in its axis order, in its own type."""
    return replace(image, data=quantise(floats, image.data.dtype, full_scale(image.data.dtype)))


def upscaled(image: Image, floats: Array, factors: Sequence[float]) -> Image:
    """As `with_working`, on a grid that is `factors` times finer along each of `image.axes`, over the same field.

    A factor of 1/2 describes an image that was shrunk by block means.
    """
    by_axis = dict(zip(image.axes, factors, strict=True))
    alpha = image.alpha
    if alpha is not None:
        kept = [index for index, axis in enumerate(image.axes) if axis != "S"]
        for position, index in enumerate(kept):
            nearest = ((np.arange(floats.shape[index]) + 0.5) / factors[index]).astype(np.intp)
            alpha = np.take(alpha, nearest, axis=position, mode="clip")
    if floats.size > 1 and not any(floats.strides):  # One value that takes no memory stays so.
        one = quantise(floats.flat[:1], image.data.dtype, full_scale(image.data.dtype))
        finer = replace(image, data=np.broadcast_to(one, floats.shape))
    else:
        finer = with_working(image, floats)
    return replace(
        finer,
        alpha=alpha,
        spacing=tuple(step and step / factor for step, factor in zip(image.spacing, factors, strict=True)),
        affine=None if image.affine is None else image.affine @ Grid().refined(by_axis).matrix(),
        grid=image.grid.refined(by_axis),
        mosaic=None,
        quantisation=None,
    )


def arranged(image: Image, axes: str) -> Image:
    """A view of `image` with exactly these axes. Missing ones get length 1; those left out must have length 1."""

    def view(array: Array, old: str, new: str) -> Array:
        padded = old + "".join(axis for axis in new if axis not in old)
        array = array.reshape(array.shape + (1,) * (len(padded) - len(old)))
        surplus = [index for index, axis in enumerate(padded) if axis not in new]
        array = array.transpose([padded.index(axis) for axis in new] + surplus)
        return array.squeeze(tuple(range(len(new), len(padded))))

    alpha = None if image.alpha is None else view(image.alpha, image.axes.replace("S", ""), axes.replace("S", ""))
    spacing = tuple(image.step(axis) for axis in axes)
    return replace(image, data=view(image.data, image.axes, axes), axes=axes, alpha=alpha, spacing=spacing)


def aligned(other: Image, image: Image) -> Array:
    """The data of a mask or reference in the axis order of `image`, such as a TIFF stack's for a NIfTI volume.

    Bare arrays, and arrays whose sizes agree only as they stand, come back unchanged.
    """
    used = "".join(axis for axis in image.axes if axis in other.axes or image.size(axis) == 1)
    same_sizes = all(other.size(axis) == image.size(axis) for axis in other.axes)
    return arranged(other, used).data if other.axes_stated and image.axes_stated and same_sizes else other.data


def with_alpha(image: Image) -> Array:
    """The data with alpha put back as one more sample, on the last axis."""
    if image.alpha is None:
        return image.data
    alpha = image.alpha
    if alpha.dtype != image.data.dtype:
        alpha = quantise(alpha, image.data.dtype, full_scale(image.data.dtype) / full_scale(alpha.dtype))
    samples = arranged(image, image.axes.replace("S", "") + "S").data
    return np.concatenate([samples, alpha[..., None]], axis=-1)


def rescaled(stored: Array, slope: float, intercept: float) -> Array:
    """Physical values, in a float type that loses none of the stored ones."""
    physical = stored.astype(np.result_type(stored.dtype, np.float32))
    physical *= slope
    physical += intercept
    return physical


def requantised(data: Array, dtype: DTypeLike, slope: float, intercept: float) -> Array | None:
    """The inverse of `rescaled`, or `None` if a value is not finite or has left the range of the stored integers."""
    low, high = sorted((float(end) - intercept) / slope for end in (data.min(), data.max()))
    limits = np.iinfo(np.dtype(dtype).name)
    fits = limits.min - 0.5 <= low and high <= limits.max + 0.5
    return quantise(data, dtype, 1 / slope, -intercept / slope) if fits else None


def positive(value: Any) -> float | None:
    """A spacing as a file gives it, or `None` if it is absent or makes no sense."""
    try:
        number = float(value)
    except (TypeError, ValueError, ZeroDivisionError):
        return None
    return number if 0 < number < np.inf else None
