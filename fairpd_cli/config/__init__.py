"""The keys of a config, their validation, and YAML to config and back."""

from fairpd_cli.config.build import build_config, with_values
from fairpd_cli.config.files import config_text, load_config, parse_assignment
from fairpd_cli.config.schema import KEYS, PROBLEMS, Config

__all__ = [
    "KEYS",
    "PROBLEMS",
    "Config",
    "build_config",
    "config_text",
    "load_config",
    "parse_assignment",
    "with_values",
]
