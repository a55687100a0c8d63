"""The difference of two images: it has their units, but not the zero of their scale."""

from dataclasses import replace

from fairpd_cli.io.image import Image, full_scale

_OF_VALUES = ("scaling", "bits", "min_is_white", "premultiplied", "lossy", "cmyk", "icc", "cicp")
"""Metadata that says how values are stored or shown."""


def as_difference(image: Image) -> Image:
    """The image with the metadata of floats that are a difference of its stored values."""
    meta = {key: value for key, value in image.meta.items() if key not in _OF_VALUES}
    if "gains" in meta:
        scales, offsets, white = meta["gains"]
        meta["gains"] = (scales, [0.0] * len(offsets), white / full_scale(image.data.dtype))
    if meta.get("_imagej", {}).get("cf") == 0:  # ImageJ's calibration by a straight line.
        meta["_imagej"] = meta["_imagej"] | {"c0": 0}
    if "add_offset" in (attributes := meta.get("_zarr", {}).get("attributes", {})):
        meta["_zarr"] = meta["_zarr"] | {"attributes": attributes | {"add_offset": 0}}
    return replace(image, alpha=None, meta=meta, quantisation=None)
