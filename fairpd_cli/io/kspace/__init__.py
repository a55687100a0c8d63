"""Cartesian k-space and coil maps from ISMRMRD, fastMRI's layout, BART's .cfl, .npy, .npz and .mat."""

from fairpd_cli.io.kspace.files import from_array, read_kspace, read_maps
from fairpd_cli.io.kspace.scan import KSpace

__all__ = ["KSpace", "from_array", "read_kspace", "read_maps"]
