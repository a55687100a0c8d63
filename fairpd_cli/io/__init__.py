"""Files to arrays with axes and metadata, and back. Each format's library is imported when a file needs it."""

from fairpd_cli.io import atomic
from fairpd_cli.io.acquisition import Mosaic, Optics, Quantisation
from fairpd_cli.io.axes import with_axes
from fairpd_cli.io.files import check_output, probe, read_image, write_image
from fairpd_cli.io.image import (
    Header,
    Image,
    aligned,
    arranged,
    default_bounds,
    from_array,
    to_working,
    upscaled,
    with_working,
)
from fairpd_cli.io.masks import read_mask
from fairpd_cli.io.matrices import check_matrix_output, read_matrix, read_psf, read_vector, write_matrix
from fairpd_cli.io.nodata import check_nodata, with_nodata
from fairpd_cli.io.origins import is_photograph, may_be_magnitude_mri
from fairpd_cli.io.paths import (
    companions,
    dicom_series,
    is_dicom,
    is_image_file,
    output_files,
    output_stem,
    output_suffix,
    split_variable,
)
from fairpd_cli.io.text import read_text
from fairpd_cli.io.units import voxel_micrometres

__all__ = [
    "Header",
    "Image",
    "Mosaic",
    "Optics",
    "Quantisation",
    "aligned",
    "arranged",
    "atomic",
    "check_matrix_output",
    "check_nodata",
    "check_output",
    "companions",
    "default_bounds",
    "dicom_series",
    "from_array",
    "is_dicom",
    "is_image_file",
    "is_photograph",
    "may_be_magnitude_mri",
    "output_files",
    "output_stem",
    "output_suffix",
    "probe",
    "read_image",
    "read_mask",
    "read_matrix",
    "read_psf",
    "read_text",
    "read_vector",
    "split_variable",
    "to_working",
    "upscaled",
    "voxel_micrometres",
    "with_axes",
    "with_nodata",
    "with_working",
    "write_image",
    "write_matrix",
]
