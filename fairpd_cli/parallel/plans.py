"""The plan of a run over many files, checked before any work."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.config.files import named_files
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, paths, registry
from fairpd_cli.parallel.discovery import Companions, Found, find, is_folder, outputs_of
from fairpd_cli.parallel.orders import Order
from fairpd_cli.pipeline.runs import answer_suffix

RESULTS = "results.csv"
RECORD = ".fairpd.jsonl"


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

    def order(self, config: Config, folder: Path) -> Order:
        """The job for this input, under a config for them all."""
        sources = {"input": self.image, **self.matched}
        own = config.model_copy(update={key: found.name for key, found in sources.items()})
        return Order(own, folder / self.output, {key: found.series for key, found in sources.items() if found.series})


def plan(config: Config, folder: Path, suffix: str | None) -> tuple[list[Item], list[Path]]:
    """An item for each image that the config's input stands for, and the paths that workers must see."""
    inputs = config.input if isinstance(config.input, list) else [str(config.input)]
    _check_folder(folder, inputs)
    shared = named_files(config.model_copy(update={"input": None}))
    for name in shared:
        paths.require(io.split_variable(name)[0])
    images = find(inputs, [folder, *(io.split_variable(name)[0] for name in shared)])
    if not images:
        raise InputError(f"There is no image in {', '.join(inputs[:3])}{' and the rest' * (len(inputs) > 3)}.")
    named = {"mask": config.mask, "reference": config.reference}
    trees = [Companions(key, name, [folder]) for key, name in named.items() if name and is_folder(name)]
    read = [file for name in shared for file in io.companions(name)]
    read += [file for group in (images, *(tree.found for tree in trees)) for one in group for file in one.files]
    suffixes = [suffix or answer_suffix(config.model_copy(update={"input": image.name})) for image in images]
    items = list(map(Item, images, outputs_of(images, folder, suffixes, read)))
    if (folder / RESULTS).exists() and any(os.path.samefile(folder / RESULTS, file) for file in read if file.exists()):
        raise InputError(f"{folder / RESULTS} is an input, and an input is never overwritten. Choose another folder.")
    for item in items:
        try:
            item.matched = {tree.key: tree.match(item.image) for tree in trees}
        except InputError as error:
            item.fault = str(error)
    one_per_folder = {file.parent: file for file in read}
    return items, list(one_per_folder.values())


def _check_folder(folder: Path, inputs: list[str]) -> None:
    if not is_folder(folder) and (folder.exists() or registry.by_suffix(folder)):
        raise InputError(f"{folder} names a file, and these inputs need a folder. --format sets the type of the files.")
    for name in inputs:
        if folder.exists() and is_folder(name) and os.path.samefile(name, folder):
            raise InputError(f"{folder} is the input folder, and an input is never overwritten. Choose another.")
    atomic.check_writable(folder / RESULTS)
