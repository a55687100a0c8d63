"""The plan of a run over many files, checked before any work."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.config.files import named_files
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, paths, registry
from fairpd_cli.io.matrices import is_matrix_file
from fairpd_cli.parallel.discovery import Companions, Found, check_clashes, find, is_folder
from fairpd_cli.parallel.earlier import without_results
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.pipeline.runs import answer_suffix
from fairpd_cli.pipeline.write.extras import Extras, holds_floats

RESULTS = "results.csv"


@dataclass(slots=True)
class Item:
    """One input of many. It is small, since thousands are held at once."""

    image: Found
    output: str
    """Relative to the output folder."""
    matched: dict[str, Found] = field(default_factory=dict)
    """Its own mask or reference."""
    fault: str | None = None
    """Why it cannot be restored, if that is known from the start."""

    def extras(self, places: Extras) -> Extras:
        """Its own extras, within the places for them all."""
        stem, suffix = self.image.stem, self.output.removeprefix(self.image.stem)
        floats = stem + (suffix if holds_floats(self.output) else ".tif")
        return Extras(
            uncertainty=places.uncertainty and places.uncertainty / floats,
            removed=places.removed and places.removed / floats,
            psf=places.psf and places.psf / f"{stem}.tif",
            mask=places.mask and places.mask / (stem + (".tif" if holds_floats(self.output) else ".png")),
            report=places.report and pages_of(places.report) / f"{self.output}.html",
        )

    def spec(self, config: Config, folder: Path, places: Extras) -> JobSpec:
        """The job for this input, under a config for them all."""
        sources = {"input": self.image, **self.matched}
        own = config.model_copy(update={key: found.name for key, found in sources.items()})
        series = {key: found.series for key, found in sources.items() if found.series}
        return JobSpec(own, folder / self.output, series, self.extras(places))


def pages_of(sheet: Path) -> Path:
    """The folder of the pages that a contact sheet links to."""
    return sheet.with_name(f"{sheet.stem}_files")


def plan(config: Config, folder: Path, suffix: str | None, places: Extras) -> tuple[list[Item], list[Path]]:
    """An item for each image that the config's input stands for, and the paths that workers must see."""
    inputs = config.input if isinstance(config.input, list) else [str(config.input)]
    folders = [folder, *filter(None, (*places.floats.values(), places.psf, places.mask))]
    _check_folders(folders, inputs)
    if places.report:
        atomic.check_writable(places.report)
        atomic.check_writable(pages_of(places.report) / "page.html")
    shared = named_files(config.model_copy(update={"input": None}))
    for name in shared:
        paths.require(io.split_variable(name)[0])
    images = find(inputs, [*folders, *(io.split_variable(name)[0] for name in shared)], not config.forward.on_grid)
    if not images:
        raise InputError(f"There is no image in {', '.join(inputs[:3])}{' and the rest' * (len(inputs) > 3)}.")
    read = [file for image in images for file in image.files]  # Those that are passed over are spared too.
    images = without_results(images, inputs)
    named = {"mask": None if config.finds_mask else config.mask, "reference": config.reference}
    trees = [Companions(key, name, folders) for key, name in named.items() if isinstance(name, str) and is_folder(name)]
    read += [file for name in shared for file in io.companions(name)]
    read += [file for tree in trees for one in tree.found for file in one.files]
    suffixes = [suffix or answer_suffix(config.model_copy(update={"input": image.name})) for image in images]
    items = [Item(image, image.stem + suffix) for image, suffix in zip(images, suffixes, strict=True)]
    outputs = [(item.image.name, folder / item.output) for item in items]
    check_clashes(
        outputs + [(one.image.name, path) for one in items for path in one.extras(places).files.values()], read
    )
    if (folder / RESULTS).exists() and any(os.path.samefile(folder / RESULTS, file) for file in read if file.exists()):
        raise InputError(f"{folder / RESULTS} is an input, and an input is never overwritten. Choose another folder.")
    for item in items:
        try:
            item.matched = {tree.key: tree.match(item.image) for tree in trees}
        except InputError as error:
            item.fault = str(error)
    one_per_folder = {file.parent: file for file in read}
    return items, list(one_per_folder.values())


def _check_folders(folders: list[Path], inputs: list[str]) -> None:
    if len(set(map(os.path.realpath, folders))) < len(folders):
        raise InputError("-o, --removed, --uncertainty and --psf-out each need a folder of their own for these inputs.")
    for folder in folders:
        named_as_file = registry.by_suffix(folder) or (folder is not folders[0] and is_matrix_file(folder))
        if not is_folder(folder) and (folder.exists() or named_as_file):
            fix = " --format sets the type of the files." * (folder is folders[0])
            raise InputError(f"{folder} names a file, and these inputs need a folder.{fix}")
        for name in inputs:
            if folder.exists() and is_folder(name) and os.path.samefile(name, folder):
                raise InputError(f"{folder} is the input folder, and an input is never overwritten. Choose another.")
        atomic.check_writable(folder / RESULTS)
