"""Masks, as programs compute them and as people paint them."""

from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io import guard, matrices, paths, registry
from fairpd_cli.io.files import read_image
from fairpd_cli.io.image import Image, arranged, from_array, full_scale
from fairpd_cli.io.paths import PathLike

_PAINTED = ("PNG", "JPEG", "WebP", "BMP", "GIF", "PNM")
_SAMPLED = 1 << 16
"""Pixels enough to find the commonest colour."""
_JPEG_EDGE = 0.4
"""As a share of the brightest stroke: above JPEG's ringing, and below the corners of coloured strokes."""
_JPEG_NOISE = 0.1
"""As a share of white. A lossy picture that varies by less than this has no strokes."""
_FAINT = 0.02
"""As a share of the brightest stroke: 5 levels in 255, which no screen tells from black."""
_SOFT_EDGE = 8
"""Pixels. A Gaussian brush of σ = 10 falls from that level to nothing within them."""
_LABEL_SPREAD = 20
"""Numbered objects are of like size, whereas a painted mask has one level far commoner than the rest."""


def read_mask(path: PathLike, *, variable: str | None = None) -> Image:
    """True where a pixel is to be filled: where the file is not zero, or where a painted picture has its strokes.

    A painted mask has no S axis. An array's mask keeps all of its axes, so that it can differ between channels.
    """
    if matrices.is_matrix_file(path) and registry.by_suffix(paths.split_variable(path)[0]) is None:
        table = from_array(matrices.read_psf(path, variable), path)
        return replace(table, data=table.data != 0)
    image = read_image(path, variable=variable)
    if not (image.format in _PAINTED or (image.format == "TIFF" and (image.alpha is not None or "S" in image.axes))):
        white = image.data.dtype.kind == "u" and image.data.max() in (255, 65535)
        marked = _marks(path, image.data) if white else image.data != 0
        return replace(image, data=marked, alpha=None, nodata=None, meta={}, holds={})
    axes = image.axes.replace("S", "")
    image = arranged(image, axes + "S")
    visible = None if image.alpha is None else _marks(path, image.alpha)
    marked = _strokes(path, image) if visible is None or visible.all() else _layer(path, image, visible)
    return Image(marked, axes, image.axes_stated, spacing=image.spacing[:-1], unit=image.unit, format=image.format)


def _strokes(path: object, image: Image) -> Array:
    """The marks on an opaque picture."""
    colours, lossy = image.data, image.meta.get("lossy", False)
    noise = _JPEG_NOISE * full_scale(colours.dtype) if lossy else 0
    brightness = colours.max(axis=-1) if colours.dtype.kind == "u" else np.abs(colours).max(axis=-1)
    if image.meta.get("cmyk") or brightness.min() > max(4 * noise, _faint(brightness)):
        # With no black in it, "not zero" would be everything. What differs from the paper must be meant.
        paper, share = _commonest(colours)
        distance = np.abs(colours.astype(np.float32) - paper).max(axis=-1)
        if share > (0.25 if lossy else 0.5) and distance.max() > noise:
            guard.warn(f"{path} has no black, so the pixels that differ from its background were taken as the mask.")
            brightness = distance
    return brightness > max(_JPEG_EDGE * brightness.max(), noise) if lossy else _marks(path, brightness)


def _faint(values: Array) -> float:
    """The level up to which a value looks black beside the strokes."""
    return _FAINT * float(values.max())


def _marks(path: object, values: Array) -> Array:
    """What is not zero, without stray values that look black. A brush's soft edge and numbered labels are kept."""
    marked, strong = values != 0, values > _faint(values)
    if not (faint := marked & ~strong).any():
        return marked
    from scipy import ndimage

    counts = np.unique(values[marked], return_counts=True)[1]
    numbered = len(counts) == values.max() and counts.max() < _LABEL_SPREAD * np.median(counts)
    # A soft edge lies beside its stroke, and has a slope between them; strays may do the first by chance.
    sloping = np.count_nonzero(strong & (values < values.max() / 2)) >= np.count_nonzero(faint) / 2
    if numbered or (sloping and not (faint & ~ndimage.maximum_filter(strong, 2 * _SOFT_EDGE + 1)).any()):
        return marked
    count, top = np.count_nonzero(faint), values[faint].max()
    guard.warn(f"{path} has {count:,} stray pixels of up to {top:g} in its black. They were not taken as marks.")
    return strong


def _layer(path: object, image: Image, visible: Array) -> Array:
    """The marks on a picture with transparent pixels."""
    if visible.mean() <= 0.5:  # Strokes of any colour on an empty layer.
        return visible
    colours = image.data[visible]
    paper, share = _commonest(colours)
    if share < 0.5:
        guard.warn(f"{path} is a picture with parts erased, and those were taken as the mask.")
        return ~visible
    on_black = not paper.max() > _faint(colours) and colours.any()
    return visible & _strokes(path, image) if on_black else visible


def _commonest(colours: Array) -> tuple[Array, float]:
    """The commonest colour, and its share of the pixels."""
    pixels = colours.reshape(-1, colours.shape[-1])
    if len(pixels) > _SAMPLED:
        pixels = pixels[np.random.default_rng(0).integers(len(pixels), size=_SAMPLED)]
    values, counts = np.unique(pixels, axis=0, return_counts=True)
    return values[counts.argmax()], float(counts.max() / len(pixels))
