"""The line in which a result says what made it."""

from dataclasses import replace
from typing import Any

from fairpd_cli._version import __version__
from fairpd_cli.config import KEYS, Config
from fairpd_cli.config.build import values_of
from fairpd_cli.config.files import named_files
from fairpd_cli.io import Image

_LEFT_OUT = ("problem", "input", "variable", "reference")
"""They name the user's data, or do not bear on the result."""


def with_provenance(image: Image, config: Config, command: str | None = None) -> Image:
    """The image with the version and the settings of a decided config. In place of a path stands the word "file"."""
    files, settings = set(named_files(config)), []
    for name, value in values_of(config).items():
        if name not in _LEFT_OUT and value != KEYS[name].default and not isinstance(value, dict):
            is_file = KEYS[name].is_path and (isinstance(value, list) or value in files)
            settings.append(f"{name.rpartition('.')[2]}={'file' if is_file else _text(value)}")
    line = " ".join(["fairpd", __version__, command or config.problem, *settings])
    return replace(image, meta={**image.meta, "provenance": line.encode("ascii", "replace").decode()})


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return f"{value:.6g}" if isinstance(value, float) else "".join(str(value).split())
