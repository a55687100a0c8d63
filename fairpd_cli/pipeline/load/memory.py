"""Whether a job fits in memory, judged before any pixel is read."""

import math

import numpy as np

from fairpd_cli import containers
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.policy.resolve import candidates
from fairpd_cli.imaging.task import Origin
from fairpd_cli.io import Header
from fairpd_cli.pipeline.load.layout import Layout, arranged
from fairpd_cli.pipeline.tasks import stated

_FINEST_IN_SINGLE = 1e-5
"""A solver that is asked for a lower tolerance goes on in double precision."""
_COPIES_WITHOUT_SOLVING = 4
_ESTIMATOR, _ENLARGER = (600, 400_000_000), (2000, 100_000_000)
"""What each network takes for a pixel, and for a full window, as measured."""
_ALWAYS_FITS = 200 << 20
"""Less than the interpreter and the compiler take, so not worth asking the system about."""


def estimate(header: Header, restored: Layout, config: Config, double: bool = False) -> int:
    """The bytes that restoring this file to this layout takes, beyond the interpreter's own, with the costliest
    prior that it may get. `double` says that its values need double precision."""
    restored = arranged(restored, config)
    (planes, *plane), solver = restored.planes_shape, config.solver
    outline = stated(
        config, np.broadcast_to(np.float32(0), plane), origin=Origin(True, True, series=bool(restored.frames))
    )
    solving = max(row.prior.copies(outline) for row in candidates(outline))
    whole = 2 * (planes > 1) + bool(config.simulate or config.reference)
    widens = solver.tol != "auto" and 0 < solver.tol < _FINEST_IN_SINGLE
    width = 8 if double or widens or solver.precision == "double" else 4
    stored = math.prod(header.shape) * header.dtype.itemsize
    return max(math.prod(plane) * (solving + planes * whole) * width, 2 * stored)


def for_networks(layout: Layout, config: Config) -> int:
    """The bytes that ONNX Runtime holds besides, for an observation of this layout. It works in windows."""
    model, pixels = config.model, layout.size("Y") * layout.size("X")
    prior = PRIORS.get(model.prior)
    is_stated = (
        model.weight != "auto" and not model.network and (prior is None or (prior.convex and not prior.profiled))
    )
    if is_stated or config.has_classes or not config.policy.measures_profile:
        return 0
    return sum(min(pixels * each, most) for each, most in (_ESTIMATOR, *[_ENLARGER] * bool(config.factor)))


def available() -> int:
    """The bytes that this process can still take, within any limit on its container or its address space."""
    import psutil

    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    if (room := containers.memory_room()) is not None:
        limits.append(room)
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
