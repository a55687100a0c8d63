"""What kind of instrument an image seems to come from, as far as its file tells."""

from fairpd_cli.io import units
from fairpd_cli.io.image import Image

_PICTURES = ("RAW", "JPEG", "PNG", "WebP", "HEIC", "AVIF", "BMP", "GIF", "PNM")
_SCIENTIFIC = ("_imagej", "_ome", "geo")


def is_photograph(image: Image) -> bool:
    """Whether it is stored as photographs are: in a picture format, grey or not, or as a plain RGB TIFF."""
    if image.format not in ("TIFF", "imageio"):
        return image.format in _PICTURES
    measured = any(key in image.meta for key in _SCIENTIFIC) or any(units.voxel_micrometres(image))
    return image.axes == "YXS" and image.data.dtype.kind == "u" and not measured


def may_be_magnitude_mri(image: Image) -> bool:
    """Whether it is DICOM MR that is not marked as a phase, real or imaginary part, or NIfTI or Analyze.

    NIfTI does not name its modality, so the caller should also see that no value is negative.
    """
    return "S" not in image.axes and (image.format == "NIfTI" or bool(image.meta.get("magnitude_mri")))
