"""Whether the scheduler and the workers of a cluster can run this process's tasks."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from fairpd_cli._version import __version__
from fairpd_cli.errors import FairpdWarning, InputError


def check_versions(versions: Mapping[str, Any]) -> None:
    """Judge what `Client.get_versions` gives. Code that is pickled by one Python can crash another."""
    ours = versions["client"]["packages"]
    others = {f"worker {address}": one for address, one in versions["workers"].items()}
    theirs = {name: one["packages"] for name, one in (others | {"scheduler": versions["scheduler"]}).items()}
    for name, packages in theirs.items():
        if (found := _minor(packages["python"])) != (own := _minor(ours["python"])):
            raise InputError(f"The {name} has Python {found}, and this is {own}. Start it in this environment.")
    for name, packages in theirs.items():
        if (found := packages.get("distributed")) != (own := ours["distributed"]):
            warnings.warn(f"The {name} has Dask {found}, and this is {own}. They may not agree.", FairpdWarning, 2)
            return


def entry() -> Callable[[str, bytes], tuple[Any, ...]]:
    """A function that is pickled by value, so that it runs whatever fairpd a worker has, or none."""

    def enter(version: str, call: bytes) -> tuple[Any, ...]:
        import pickle

        try:
            from fairpd_cli._version import __version__ as installed
        except ImportError:
            return (None, None)
        return (installed, pickle.loads(call)() if installed == version else None)

    return enter


def opened(worker: str, answer: tuple[Any, ...]) -> Any:
    """The value in what `entry` gave, unless the worker has another fairpd."""
    installed, value = answer
    if installed != __version__:
        found = f"fairpd {installed}" if installed else "no fairpd"
        raise InputError(
            f"The worker {worker} has {found}, and this is {__version__}. Install the same version on every worker."
        )
    return value


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])
