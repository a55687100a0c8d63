"""The results of earlier runs that lie among the inputs."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.parallel.discovery import Found, root_of
from fairpd_cli.parallel.records import RECORD, entries_in

_OF_A_RUN = ("restored", "observed", "curves", "psf")


def without_results(images: Sequence[Found], inputs: Sequence[str]) -> list[Found]:
    """The images, less the results that a search came across. Results that were named, or are all there is, stay."""
    roots = {Path(os.path.abspath(root_of(name))) for name in inputs}
    named = {folder for root in roots for folder in (root, *root.parents)}
    files = [Path(os.path.abspath(io.split_variable(image.name)[0])) for image in images]
    folders = {folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)}
    made = {file: folder for folder in sorted(folders) for file in _results_of(folder)}
    makers = [made.get(file) for file in files]
    if all(makers):
        return list(images)
    for folder in sorted({folder for folder in makers if folder}):
        count = makers.count(folder)
        fate = "restored again" if folder in named else "passed over. Name that folder to restore it again"
        results = (
            "a result of an earlier run, which is" if count == 1 else f"{count:,} results of earlier runs, which are"
        )
        warnings.warn(f"{_shown(folder)} holds {results} {fate}.", FairpdWarning, 2)
    return [image for image, folder in zip(images, makers, strict=True) if folder is None or folder in named]


def _results_of(folder: Path) -> list[Path]:
    """What the record in a folder says that fairpd wrote."""
    try:
        if (folder / RECORD).is_file():
            entries = entries_in(folder / RECORD)
            names = [name for entry in entries for name in (entry["name"], *entry.get("extras", ()))]
            return [Path(os.path.normpath(file)) for name in names for file in io.output_files(folder / name)]
        if (folder / "summary.json").is_file() and (folder / "config.yaml").is_file():
            return [file for file in folder.iterdir() if file.name.partition(".")[0] in _OF_A_RUN]
        if all((folder / name).is_file() for name in ("results.tex", "results.md", "report.html")):
            return list(folder.glob("*.png"))  # The plots of a comparison.
    except OSError:
        pass
    return []


def _shown(folder: Path) -> Path:
    return folder.relative_to(os.getcwd()) if folder.is_relative_to(os.getcwd()) else folder
