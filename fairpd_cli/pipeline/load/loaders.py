"""The one list of the problems that read their files in a way of their own."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from fairpd_cli.config import Config
from fairpd_cli.pipeline.load.blurred import BlurredLoader
from fairpd_cli.pipeline.load.cubes import CubeLoader
from fairpd_cli.pipeline.load.holes import HolesLoader
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.noisy import NoisyLoader
from fairpd_cli.pipeline.load.shrunk import ShrunkLoader

_LOADERS: dict[str, type[ImageLoader] | str] = {
    "denoise": NoisyLoader,
    "inpaint": HolesLoader,
    "upscale": ShrunkLoader,
    "deblur": BlurredLoader,
    "hsi": CubeLoader,
    "ct": "fairpd_cli.pipeline.load.scans:ScanLoader",
    "mri": "fairpd_cli.pipeline.load.kspace:KSpaceLoader",
    "fuse": "fairpd_cli.pipeline.load.fusing:FusionLoader",
}
"""One that needs heavy libraries is given by name, so that the other commands do not import it."""


def loader_of(config: Config, given: Mapping[str, Any] | None = None) -> ImageLoader:
    """The loader of an image problem. Arrays in `given` stand in for files, as in `Sources`."""
    kind = _LOADERS.get(config.problem, ImageLoader)
    return (resolve_name(kind) if isinstance(kind, str) else kind)(config, given)
