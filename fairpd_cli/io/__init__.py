"""Files to arrays with axes and metadata, and back. Each format's library is imported when a file needs it."""

from fairpd_cli.io import atomic
from fairpd_cli.io.files import check_output, probe, read_image, write_image
from fairpd_cli.io.image import Header, Image, default_bounds, from_array, to_working, upscaled, with_working
from fairpd_cli.io.text import read_text

__all__ = [
    "Header",
    "Image",
    "atomic",
    "check_output",
    "default_bounds",
    "from_array",
    "probe",
    "read_image",
    "read_text",
    "to_working",
    "upscaled",
    "with_working",
    "write_image",
]
