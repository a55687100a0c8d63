"""Parts of a picture that is taken to go on as its reflection."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from fairpd_cli._types import Array

Mode = Literal["reflect", "symmetric"]


def mirrored(image: Array, box: Sequence[slice], mode: Mode) -> Array:
    """What lies in a `box` on the last axes, which may start before 0 and stop past the end. It may be a view."""
    sizes = image.shape[-len(box) :]
    past = [part.start < 0 or part.stop > size for part, size in zip(box, sizes, strict=True)]
    within = tuple(slice(None) if is_past else part for part, is_past in zip(box, past, strict=True))
    image = image[(slice(None),) * (image.ndim - len(box)) + within]
    for axis, part, size in itertools.compress(zip(range(-len(box), 0), box, sizes, strict=True), past):
        before, after = max(-part.start, 0), max(part.stop - size, 0)
        places, rest = _places(size, before, after, mode), (slice(None),) * (-axis - 1)
        runs = places[:before], slice(part.start + before, part.stop - after), places[before + size :]
        image = np.concatenate([image[..., run, *rest] for run in runs], axis)
    return image


@lru_cache(64)
def _places(size: int, before: int, after: int, mode: Mode) -> Array:
    return np.pad(np.arange(size), (before, after), mode)
