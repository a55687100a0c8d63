"""Whether a job fits in memory, judged before any pixel is read."""

import contextlib
import math
from pathlib import Path

from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.io import Header
from fairpd_cli.pipeline.layout import Layout

# Arrays of one restored plane's size that a run holds at its peak, for a flat picture and for a volume. They are
# tracemalloc's figures on a million values or more, rounded up.
_COPIES = {"denoise": (6, 7), "inpaint": (12, 17), "deblur": (19, 22), "upscale": (11, 13), "hsi": (10, 10)}
_MORE_FOR_PRIOR = {"tgv": (16, 25), "nonlocal": (6, 6)}
_MORE_FOR_NAMED_METHOD, _MORE_FOR_RANK, _MORE_FOR_NOISE_MODEL = 5, 9, 4
_COPIES_WITHOUT_SOLVING = 4
_ALWAYS_FITS = 200 << 20
"""Less than the interpreter and the compiler take, so not worth asking the system about."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimate(header: Header, restored: Layout, config: Config) -> int:
    """The bytes that restoring this file to this layout takes, beyond the interpreter's own."""
    planes, *plane = restored.planes_shape
    model, volume = config.model, restored.size("Z") > 1
    automatic = config.problem == "upscale" and model.weight == model.rank_weight == "auto"
    prior = "tgv" if automatic and model.prior == "auto" else model.prior
    solving = _COPIES[config.problem][volume] + _MORE_FOR_PRIOR.get(prior, (0, 0))[volume]
    solving += _MORE_FOR_NAMED_METHOD * (config.solver.method != "auto")
    solving += _MORE_FOR_RANK * (config.problem == "upscale" and model.rank_weight not in ("auto", 0))
    solving += _MORE_FOR_NOISE_MODEL * (model.noise_model != "gaussian")
    whole = 2 * (planes > 1) + bool(config.simulate or config.reference)
    width = 8 if config.solver.precision == "double" else 4
    stored = math.prod(header.shape) * header.dtype.itemsize
    return max(math.prod(plane) * (solving + planes * whole) * width, 2 * stored)


def available() -> int:
    """The bytes that this process can still take, within any limit on its container or its address space."""
    import psutil

    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        limits.append(space - process.memory_info().vms)
    return max(int(min(limits)), 0)


def require(needed: int, name: str, fix: str) -> None:
    """Refuse a job that needs more bytes than are free."""
    if needed > _ALWAYS_FITS and needed > (free := available()):
        raise InputError(
            f"{name} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {fix}"
        )


def require_room(header: Header, name: str) -> None:
    """Refuse an image that is too large even to degrade or score."""
    needed = math.prod(header.shape) * max(header.dtype.itemsize, 4) * _COPIES_WITHOUT_SOLVING
    require(needed, name, "Use a part of it.")
