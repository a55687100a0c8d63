"""Flat inputs to their problem."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import warp
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.fusion.fit import Unaligned
from fairpd_cli.imaging.fusion.frames import burst, consensus
from fairpd_cli.imaging.fusion.frames.frame import Bits, Frame, corners, finer_by
from fairpd_cli.imaging.task import Origin
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load.fusing import members as listed
from fairpd_cli.pipeline.load.fusing import sizes
from fairpd_cli.pipeline.load.fusing.members import Member
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.pixels import blank, enlarged, is_ordinary
from fairpd_cli.pipeline.load.sources import Sources


def load(sources: Sources, members: Sequence[Member]) -> ImageInputs:
    """Align the frames, and gather them on the grid of the result."""
    config, factor = sources.config, sources.config.factor or 1
    if config.voxel or not isinstance(factor, int | float):
        raise InputError("The inputs are flat, so they have no voxels. For a finer result, give a factor such as 2.")
    if config.motion == "none" and len({member.stored.shape for member in members}) > 1:
        raise InputError("With motion none, the inputs must all have one size.")
    sizes.require(
        sources, members[0].layout.scaled((1, factor, factor)), "Lower --factor, or fuse a part of the frames."
    )
    unit = sizes.unit_of(members[0])
    frames = [_frame(member, unit, members[0].image) for member in members]
    if not is_ordinary(members[0].image):
        consensus.mask_hot_pixels(frames)
    try:
        kept = burst.aligned(frames, config.motion, sources.stage)
    except Unaligned:
        raise listed.unrelated(members, "If they are aligned already, give --motion none.") from None
    first = members[frames.index(kept[0])]
    layout = first.layout.scaled((1, factor, factor))
    factors = first.layout.factor_to(layout)
    source = replace(first.image, quantisation=None)
    if source.format == "FITS":  # A stack has digits that the integers of one exposure cannot hold.
        meta = {key: value for key, value in source.meta.items() if key != "scaling"}
        source = blank(replace(source, meta=meta, nodata=None), dtype=np.result_type(source.data.dtype, np.float32))
    target, shape = blank(enlarged(source, first.layout, factors)), layout.planes_shape[3:]
    psfs = sources.psfs(layout, first.image, (1, round(factor), round(factor)))
    if len(psfs) > 1 or (psfs and psfs[0].ndim > 3):
        raise InputError("fuse takes one PSF for the whole of every channel.")
    fit = sizes.rescaled(burst.fused(kept, shape, psfs[0] if psfs else None, sources.stage), unit)
    inputs = listed.inputs_of(
        members, [frame.agreement for frame in frames], [frame in kept for frame in frames], fit, target
    )

    def before() -> Array:
        return np.nan_to_num(warp(plain.values(), np.linalg.inv(finer_by(factors[1:])), shape))[:, None] * unit

    plain = Frame(kept[0].stored, kept[0].unit, kept[0].absent)
    note = f"{len(kept)} frames of {' × '.join(map(str, kept[0].shape))} pixels are aligned with {first.name}."
    photograph = source.format != "FITS" and "geo" not in source.meta  # Photometry and maps keep a convex prior.
    return replace(inputs, before=before, origin=Origin(photograph), notes=(note,))


def _frame(member: Member, unit: float, first: Image) -> Frame:
    absent, stored = member.absent, member.stored[:, 0]
    return Frame(
        stored,
        unit * (1.0 if first.format == "FITS" else full_scale(stored.dtype)),
        absent=None if absent is None else Bits(absent[0]),
        region=None if member.region is None else Bits(member.region[0]),
        placed=_placed(member.image, first),
    )


def _placed(image: Image, first: Image) -> Array | None:
    """The map from (row, column, 1) to the ground, or to the first frame by way of the sky, if headers give one."""
    place, own = image.meta.get("geo"), first.meta.get("geo")
    if place and own and place.transform and place.crs == own.crs:
        a, b, c, d, e, f = place.transform[:6]
        return np.array([[e, d, f + (d + e) / 2], [b, a, c + (a + b) / 2], [0, 0, 1]])
    if not all("CTYPE1" in one.meta.get("_fits", ()) for one in (image, first)):
        return None
    from astropy.wcs import WCS

    points = corners((image.size("Y"), image.size("X")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            here, there = (WCS(one.meta["_fits"], naxis=2) for one in (image, first))
            moved = np.transpose(there.world_to_pixel(here.pixel_to_world(*points.T[::-1]))[::-1])
        except Exception:  # A header is only a first guess, and Astropy has many ways to refuse one.
            return None
    if not math.isfinite(moved.sum()):
        return None
    return np.vstack([np.linalg.lstsq(np.c_[points, np.ones(4)], moved)[0].T, [0, 0, 1]])
