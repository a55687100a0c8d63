"""The memory that fusing takes, and the scale on which it computes."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.fusion.fit import Fit
from fairpd_cli.imaging.fusion.robust import glance
from fairpd_cli.io import Header
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.fusing.members import Member
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.sources import Sources

_SAFE_EXPONENT, _LARGEST_EXPONENT = 10, 100
_BYTES_PER_SAMPLE = 28


def require(sources: Sources, answer: Layout, fix: str, samples: int = 0) -> None:
    """Refuse a result that does not fit, besides so many samples of stacks."""
    plane = Layout("SZYX", (math.prod(answer.planes_shape[:2]), *answer.planes_shape[2:]))
    needed = memory.estimate(Header(plane.shape, np.dtype(np.float32), plane.axes), plane, sources.config)
    memory.require(needed + _BYTES_PER_SAMPLE * samples, "The result", fix)


def unit_of(member: Member) -> float:
    """A power of two that brings its values near 1, where their squares would strain single precision."""
    sizes = np.abs(glance(member.stored).astype(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0) & (sizes != abs(member.image.nodata or 0))]
    exponent = math.frexp(np.quantile(sizes, 0.99) / full_scale(member.stored.dtype))[1] if sizes.size else 0
    if abs(exponent) > _LARGEST_EXPONENT:
        raise InputError(f"The values of {member.name} reach {sizes.max():.3g}, too far from 1 to fuse. Rescale them.")
    return 2.0**exponent if abs(exponent) > _SAFE_EXPONENT else 1.0


def rescaled(fit: Fit, unit: float) -> Fit:
    """A problem that was stated in this unit, on the working scale."""
    if unit == 1:
        return fit
    inputs = [one | {name: one[name] * unit for name in ("sigma", "offset")} for one in fit.inputs]
    return replace(fit, data=fit.data * np.float32(unit), sigma=fit.sigma * unit, inputs=inputs)
