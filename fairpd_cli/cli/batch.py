"""The flags for many or large files, and whether a run needs them. A single small file goes no further than this."""

import os
import re
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from fairpd_cli.cli.layout import option
from fairpd_cli.cli.options import stacked
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError

if TYPE_CHECKING:
    from fairpd_cli.pipeline import Extras

_MOST_JOBS, _LONGEST_TILE, _MOST_BYTES = 1024, 2**31, 2**62
_option = partial(option, group="scale")


def _bytes(ctx: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d+(?:[.,]\d{1,2})?|\d*\.\d+)\s*([kmgt])(i?)b?\s*", text.lower())
    if not match or not float(match[1].replace(",", ".")):
        raise click.BadParameter(f"{text!r} is not a size with a unit, such as 8GB, 1.5G or 512MiB.")
    size = float(match[1].replace(",", ".")) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1)
    return max(1, int(min(size, _MOST_BYTES)))


def _suffix(ctx: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    from fairpd_cli.io.registry import FORMATS

    word = text.strip().lower().lstrip(".").replace("-", ".")
    written = [entry for entry in FORMATS.values() if not entry.written_as]
    known = {entry.name.lower(): entry.suffixes[0] for entry in written}
    known |= {suffix[1:]: suffix for entry in written for suffix in entry.suffixes}
    if word not in known:
        raise click.BadParameter(f"{text!r} is not a type that is written. Try png, tif, ome.tif, nii.gz, npy or zarr.")
    return known[word]


batch_options = stacked(
    _option(
        "-j", "--jobs", type=click.IntRange(1, _MOST_JOBS), metavar="N",
        help="Restore N files or tiles at a time.  [default: one per core]",
    ),
    _option("--format", "suffix", metavar="EXT", callback=_suffix, help="The file type in an output folder."),
    _option("--overwrite", is_flag=True, help="Do again what an earlier run finished."),
    _option(
        "--tile", type=click.IntRange(1, _LONGEST_TILE), metavar="N",
        help="Restore in overlapping tiles of this side.  [default: only what would not fit --memory]",
    ),
    _option("--memory", metavar="SIZE", callback=_bytes, help="A limit such as 8GB.  [default: what is free]"),
    _option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
    _option(
        "--wait", type=click.IntRange(1, 10**9), metavar="SECONDS",
        help="How long a cluster may have no worker.  [default: 60, or 3600 if it starts its own]",
    ),
    _option("--dashboard", is_flag=True, help="Serve Dask's dashboard on this machine, and print its address."),
)  # fmt: skip


def takes_over(
    config: Config, output: str, extras: "Extras", flags: Mapping[str, Any], config_file: str | None
) -> int | None:
    """Run what is more than one small file on this machine, and return the exit status; `None` for the rest."""
    if not config.is_image:
        if flags.get("scheduler") or flags.get("tile"):
            raise InputError("lasso runs in one piece on this machine. Leave out --tile and --scheduler.")
        return None
    if config.forward.takes_several:  # Its inputs make one result, in one piece.
        if flags.get("scheduler") or flags.get("tile") or flags.get("suffix"):
            raise InputError("fuse makes one file, on this machine. Leave out --tile, --scheduler and --format.")
        return None
    many = _is_many(config, output, flags, config_file)
    if not many and flags["suffix"] and (config_file or not output.lower().endswith(flags["suffix"])):
        raise InputError(
            f"--format sets the type of the files in a folder, and {output} gets one result. Leave it out."
        )
    if not many and flags["scheduler"] is None and not flags["dashboard"] and _fits(config, output, flags):
        return None
    from fairpd_cli.cli import large

    return large.execute(config, output, extras, flags, config_file, many)


def _is_many(config: Config, output: str, flags: Mapping[str, Any], config_file: str | None) -> bool:
    """Whether the results go in a folder, under the inputs' own names."""
    from pathlib import Path

    from fairpd_cli.io import registry
    from fairpd_cli.parallel.discovery import find, is_folder, is_pattern

    names = config.input if isinstance(config.input, list) else [str(config.input)]
    to_file = config_file is None and registry.by_suffix(Path(output)) is not None and not is_folder(output)
    if len(names) > 1 or is_pattern(names[0]):
        return True
    if is_folder(names[0]) and to_file and not config.forward.on_grid:  # Its files are the frames of one scan.
        return False
    if is_folder(names[0]):  # It may be one DICOM series.
        found = find(names, [output]) if to_file or config_file else []
        whole = len(found) == 1 and found[0].series and os.path.samefile(Path(found[0].name).parent, names[0])
        return not (whole and not (config_file and flags["suffix"]))
    if config_file:
        return bool(flags["suffix"])
    return not to_file and (is_folder(output) or output.endswith(("/", os.sep)) or bool(flags["suffix"]))


def _fits(config: Config, output: str, flags: Mapping[str, Any]) -> bool:
    from pathlib import Path

    from fairpd_cli.parallel.job_spec import JobSpec
    from fairpd_cli.parallel.options import Options
    from fairpd_cli.parallel.shares import fits

    options = Options(memory=flags["memory"], jobs=flags["jobs"], threads=flags["threads"])
    return JobSpec(config, Path(output)).needs(flags["tile"], partial(fits, options=options))[1]
