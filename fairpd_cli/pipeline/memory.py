"""Whether a job fits in memory, judged before any pixel is read."""

import contextlib
import math
from pathlib import Path

from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.io import Header
from fairpd_cli.pipeline.layout import Layout

# Arrays of one restored plane's size that a run holds at its peak, for a flat picture and for a volume. They are
# tracemalloc's figures on 400,000 values or more, with the input, rounded up.
_COPIES = {"denoise": (6, 7), "inpaint": (12, 17), "deblur": (19, 22), "upscale": (11, 13), "hsi": (8, 8)}
_NONLOCAL_COPIES = {"denoise": (15, 15), "inpaint": (20, 22), "deblur": (19, 22), "upscale": (11, 13)}
_MORE_FOR_TGV, _MORE_FOR_NOISE_MODEL, _MORE_FOR_RANK = (16, 27), (5, 6), 9
# A named method keeps several copies of the dual variables, of which TGV has the most.
_MORE_FOR_NAMED_METHOD, _MORE_FOR_NAMED_TGV, _MORE_FOR_NAMED_INPAINTING = (7, 7), (23, 29), (12, 13)
_MORE_IMAGES_FOR_HSI = 9
"""Arrays of one band's size, which count where the bands are few."""
_COPIES_WITHOUT_SOLVING = 4
_ALWAYS_FITS = 200 << 20
"""Less than the interpreter and the compiler take, so not worth asking the system about."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimate(header: Header, restored: Layout, config: Config) -> int:
    """The bytes that restoring this file to this layout takes, beyond the interpreter's own."""
    planes, *plane = restored.planes_shape
    solving = _copies(config, volume=restored.size("Z") > 1, channels=plane[0])
    whole = 2 * (planes > 1) + bool(config.simulate or config.reference)
    width = 8 if config.solver.precision == "double" else 4
    stored = math.prod(header.shape) * header.dtype.itemsize
    return max(math.prod(plane) * (solving + planes * whole) * width, 2 * stored)


def _copies(config: Config, volume: bool, channels: int) -> int:
    problem, model = config.problem, config.model
    if problem == "hsi":  # Its convex problems are solved in small blocks, so the method does not matter.
        return _COPIES[problem][volume] + math.ceil(_MORE_IMAGES_FOR_HSI / channels)
    automatic = problem == "upscale" and model.weight == model.rank_weight == "auto"
    prior = "tgv" if automatic and model.prior == "auto" else model.prior
    copies = (_NONLOCAL_COPIES if prior == "nonlocal" else _COPIES)[problem][volume]
    copies += _MORE_FOR_TGV[volume] * (prior == "tgv")
    copies += _MORE_FOR_RANK * (problem == "upscale" and model.rank_weight not in ("auto", 0))
    copies += _MORE_FOR_NOISE_MODEL[volume] * (model.noise_model != "gaussian")
    if config.solver.method == "auto":
        return copies
    if prior == "tgv":
        return copies + _MORE_FOR_NAMED_TGV[volume]
    return copies + (_MORE_FOR_NAMED_INPAINTING if problem == "inpaint" else _MORE_FOR_NAMED_METHOD)[volume]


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
