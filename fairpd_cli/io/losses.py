"""Nothing is lost in silence: a reader lists what the file holds, a writer what it wrote, and the rest is warned of.

Both lists are of keys. What several formats can hold is listed by filling in the `Image`, under the keys of `SHARED`.
Anything else goes in `Image.holds`, under a key that only its own format's writer returns, or that none does.
"""

from collections.abc import Container, Iterable
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io import guard, units
from fairpd_cli.io.image import Image

SHARED = {
    "alpha": "the transparency",
    "icc": "the colour profile",
    "cicp": "the HDR or wide-gamut colour space",
    "exif": "the EXIF data",
    "xmp": "the XMP data",
    "iptc": "the IPTC captions",
    "spacing": "the pixel size",
    "affine": "the position in the scanner",
    "time_step": "the time step",
    "durations": "the frames' timing",
    "nodata": "the no-data value",
    "min_is_white": "the mark that low values are white (MONOCHROME1), so viewers will show a negative",
    "wavelengths": "the wavelengths",
    "channel_names": "the channel names",
    "gains": "the bands' scale and offset",
    "optics": "the optics",
    "geo": "the map position",
    "rpc": "the RPCs",
    "mosaic": "the pattern of the colour filters (`denoise --demosaic` gives colour)",
}
_NAMED = 4


def shared(image: Image) -> list[str]:
    """The keys of `SHARED` that the image has. A printing resolution is not worth a warning."""
    fields = {
        "alpha": image.alpha,
        "affine": None if image.affine is None or _is_only_a_scale(image.affine) else image.affine,
        "nodata": image.nodata if image.nodata == image.nodata else None,  # NaN speaks for itself.
        "spacing": None if units.is_for_print(image) else image.unit,
        "time_step": image.step("T") if image.size("T") > 1 else None,
        "optics": image.optics or None,
        "mosaic": image.mosaic if image.mosaic and image.mosaic.samples is None else None,
    }
    return [key for key in SHARED if fields.get(key, image.meta.get(key)) is not None]


def _is_only_a_scale(affine: Array) -> bool:
    return bool((affine == np.diag(np.abs(affine.diagonal()))).all())


def report(file: Path, format_name: str, image: Image, written: Container[str]) -> None:
    """Warn of whatever the image's file held and this one does not."""
    names = SHARED | ({"nodata": "the mask band"} if "_mask_band" in image.meta else {})
    sentences = []
    if placeless := [names[key] for key in shared(image) if key not in written]:
        sentences.append(f"{format_name} has no place for {', '.join(placeless)}.")
    if dropped := [words for key, words in image.holds.items() if key not in written]:
        sentences.append(f"It is written without the input's {'; '.join(dropped)}.")
    if sentences:
        guard.warn(f"{file}: {' '.join(sentences)}")


def stale(file: object, names: Iterable[object]) -> None:
    """Warn of metadata that is written as it was, though it describes the grid before an enlargement."""
    if words := listed(names):
        guard.warn(f"{file}: these still describe the old pixels: {words}.")


def listed(names: Iterable[object]) -> str:
    """A few names from a file, fit for one line."""
    unique = list(dict.fromkeys("".join(filter(str.isprintable, str(name)))[:40] for name in names))
    return ", ".join(unique[:_NAMED]) + (f" and {len(unique) - _NAMED} more" if len(unique) > _NAMED else "")
