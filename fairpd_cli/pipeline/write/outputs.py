"""Where results may go, and how several files appear together."""

import contextlib
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.config.files import named_files
from fairpd_cli.errors import FairpdError, InputError
from fairpd_cli.io import atomic

PathLike = str | os.PathLike[str]

_STREAM = re.compile(r"-|/dev/std(in|out|err)|/(dev|proc/\w+)/fd/\d+")
"""Where a stream is redirected to a file, an atomic write would replace that file under the shell."""


def check_outputs(config: Config, outputs: Collection[PathLike], also: Iterable[PathLike] = ()) -> None:
    """Refuse outputs that cannot be written, or must not be, before anything is read."""
    protect(config, outputs, also)
    for path in outputs:
        if _STREAM.fullmatch(os.fspath(path)):
            raise InputError(f"Cannot write {path}: results go to files, not to streams. Name a file.")
        if not (os.path.isdir(path) and Path(path).suffix.lower() == ".zarr"):  # Its format checks an earlier store.
            atomic.check_writable(path)


def protect(config: Config, outputs: Iterable[PathLike], also: Iterable[PathLike] = ()) -> None:
    """Refuse outputs that would replace each other, a file that the config reads, or one of `also`."""
    files = [file for output in outputs for file in io.output_files(output)]
    seen: set[str] = set()
    for file in files:
        if (real := os.path.realpath(file)) in seen:
            raise InputError(f"Two outputs would both be written to {file}. Give them different names.")
        seen.add(real)
    existing = [file for file in files if os.path.exists(file)]
    if not existing:
        return
    for source in (*(file for name in named_files(config) for file in io.companions(name)), *also):
        for file in existing:
            inside = Path(os.path.realpath(source)).is_relative_to(os.path.realpath(file))  # Of a Zarr store.
            if os.path.exists(source) and (inside or os.path.samefile(source, file)):
                raise InputError(f"{file} is an input, and an input is never overwritten. Choose another output.")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with atomic.replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


@contextlib.contextmanager
def staged(*targets: PathLike) -> Iterator[list[Path]]:
    """Yield a stand-in for each target. If the block ends well, they and their companion files all move into place.

    A stand-in has its target's name, in a hidden folder beside it. After a failure, earlier files are as they were.
    """
    if len(targets) == 1:  # Each writer is atomic by itself.
        yield [Path(targets[0])]
        return
    folders = [atomic.temporary_for(io.split_variable(target)[0]) for target in targets]
    stand_ins = [folder / Path(target).name for folder, target in zip(folders, targets, strict=True)]
    try:
        yield stand_ins
        written = [file for folder in folders for file in sorted(folder.iterdir()) if file.is_file()]
        with atomic.replacing_all(*(file.parent.parent / file.name for file in written)) as temporaries:
            for file, temporary in zip(written, temporaries, strict=True):
                shutil.move(file, temporary)
            for store in filter(Path.is_dir, stand_ins):
                from fairpd_cli.io.formats.zarr_store import put_in_place

                put_in_place(store, store.parent.parent / store.name)
    except FairpdError as error:
        raise type(error)(atomic.unhidden(str(error))) from error
    finally:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
