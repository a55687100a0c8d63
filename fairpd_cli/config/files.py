"""Config files: read one with its overrides, and write one that repeats a run."""

import glob
import os
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from fairpd_cli.config.build import build_config, merged, normal_key, values_of, with_values
from fairpd_cli.config.schema import KEYS, Config
from fairpd_cli.config.values import angle_spread, names_psf_file
from fairpd_cli.errors import InputError

MAX_BYTES = 1 << 20


def load_config(path: str | os.PathLike[str], assignments: Iterable[str] = ()) -> Config:
    """Read a YAML config and apply `KEY=VALUE` overrides.

    Paths in the file are taken from its folder, and paths in an override from the working folder.
    """
    from fairpd_cli.config.yaml_reader import read_document
    from fairpd_cli.io import read_text

    source = os.fspath(path)
    given, places = read_document(read_text(path, max_bytes=MAX_BYTES), source)
    changes = dict(map(parse_assignment, assignments))
    config = build_config(merged(given, changes), places | dict.fromkeys(changes, "--set"), source)
    moved = _paths(config, partial(_from_folder, os.path.dirname(source)))
    return with_values(config, {name: value for name, value in moved.items() if name not in changes})


def parse_assignment(text: str) -> tuple[str, str | None]:
    """The dotted key and the value of `solver.method=fpdfp`. Nothing after the sign, or `null`, unsets the key."""
    name, sign, value = text.partition("=")
    if not sign or not name.strip():
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as solver.method=fpdfp.")
    value = value.strip()
    return normal_key(name), None if value.lower() in ("", "null") else value


def config_text(config: Config) -> str:
    """The config as YAML with every key spelled out and absolute paths, so that it runs from anywhere."""
    import yaml

    tree: dict[str, Any] = {}
    for name, value in (values_of(config) | _paths(config, _absolute)).items():
        section, _, leaf = name.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[leaf] = list(value) if isinstance(value, tuple) else value
    return yaml.safe_dump(tree, sort_keys=False, allow_unicode=True, width=1 << 16)


def named_files(config: Config) -> list[str]:
    """Every path that the config reads."""
    found = list(_paths(config, str).values())
    if config.is_image and config.forward.takes_several and config.input:
        from fairpd_cli.io.several import images_in

        found.append(images_in(config.input))
    return [path for value in found for path in (value if isinstance(value, list) else [value]) if _is_file(path)]


def _paths(config: Config, move: Callable[[str], str]) -> dict[str, Any]:
    """The keys that name files, with `move` applied to each path."""

    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return [moved(item) for item in value]
        return move(value) if _is_file(value) else value

    return {
        name: moved(value)
        for name, value in values_of(config).items()
        if KEYS[name].is_path
        and (name != "psf" or names_psf_file(value))
        and not (name == "mask" and config.finds_mask)
        and not (name == "angles" and angle_spread(value))
        and not (name == "solver.init" and value in ("auto", "zeros", "observed"))
    }


def _is_file(path: str) -> bool:
    return not path.startswith("sample:")


def _absolute(path: str) -> str:
    return os.path.join(os.getcwd(), path)  # Not abspath, which would resolve ".." across a link wrongly.


def _from_folder(folder: str, path: str) -> str:
    path = os.path.expanduser(path)
    if not os.path.exists(os.path.join(folder, path)):
        path = path.replace("\\", "/")  # A config written on Windows.
        if any(sign in path for sign in "*?["):
            folder = glob.escape(folder)
    return os.path.join(folder, path)
