"""Run a network over an image of any size, scale and number of channels, in windows of bounded memory."""

import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each
from fairpd_cli.imaging.estimate.pilot import is_grey
from fairpd_cli.imaging.priors.learned.network import Damage, Network

Progress = Callable[[int, int], None]
"""Told after each window how many are done, and how many there are."""


class Range(NamedTuple):
    """The values that a network is to see as 0 and 1."""

    black: float = 0.0
    white: float = 1.0

    @property
    def span(self) -> float:
        return self.white - self.black


def range_of(image: Array) -> Range:
    """0 to 1 where that is plainly the image's scale, noise past it aside. Otherwise, what its values span."""
    low, high = float(image.min()), float(image.max())
    if low > -1 and high < 2 and (high > 0.1 or (high > 1e-3 and _has_8_bits(image))):
        return Range()
    black = 0.0 if abs(low) < high / 2 else low
    return Range(black, high if high > black else black + max(abs(black), 1.0))


def _has_8_bits(image: Array) -> bool:
    levels = 255 * image.flat[:: image.size // 1000 | 1]
    return bool(np.abs(levels - levels.round()).max() < 1e-3)


def apply(
    network: Network,
    image: Array,
    damage: Damage,
    scale: Range,
    progress: Progress | None = None,
    origin: tuple[int, int] = (0, 0),
    at_once: int = 1,
) -> Array:
    """Restore a (channel, depth, row, column) image, slice by slice. `damage.sigma` is on the image's scale.

    Three channels are colour, and any others are each grey. The network's grid has a corner at `origin`.
    Up to `at_once` windows are on threads of their own, for a network that has none.
    """
    span = scale.span
    damage = replace(damage, sigma=damage.sigma / span)
    colour = len(image) == 3 and not is_grey(image)
    distinct = 1 if len(image) == 3 else len(image)
    groups = [slice(0, 3)] if colour else [slice(channel, channel + 1) for channel in range(distinct)]
    cuts = (_cuts(size, -start % 8, network) for size, start in zip(image.shape[2:], origin, strict=True))
    windows = list(itertools.product(groups, range(image.shape[1]), *cuts))
    restored = np.empty((*image.shape[:2], *(network.factor * size for size in image.shape[2:])), image.dtype)
    done, counting = itertools.count(1), threading.Lock()

    def restore(place: tuple[slice, int, _Cut, _Cut]) -> None:
        group, depth, rows, columns = place
        window = (image[group, depth, rows.read, columns.read] - scale.black) / span
        window = np.pad(window.astype(np.float32, copy=False), ((0, 0), rows.padding, columns.padding), "reflect")
        core = network(window, damage)[:, rows.keep, columns.keep].astype(image.dtype, copy=False)
        restored[slice(None) if distinct == 1 else group, depth, rows.write, columns.write] = core * span + scale.black
        if progress:
            with counting:
                progress(next(done), len(windows))

    each(restore, windows, at_once)
    return restored


class _Cut(NamedTuple):
    read: slice
    padding: tuple[int, int]
    keep: slice
    write: slice


def _cuts(size: int, lead: int, network: Network) -> list[_Cut]:
    """Cut an axis that has `lead` values of padding before it. Every window starts on the network's grid."""
    cells = math.ceil((lead + size) / network.multiple)
    count = math.ceil(cells * network.multiple / network.longest)
    edges = [cells * part // count * network.multiple - lead for part in range(count + 1)]
    cuts = []
    for start, stop in itertools.pairwise(edges):
        first, last = max(start - network.margin, edges[0]), min(stop + network.margin, edges[-1])
        read, write = slice(max(first, 0), min(last, size)), slice(max(start, 0), min(stop, size))
        keep, write = (slice(network.factor * (write.start - k), network.factor * (write.stop - k)) for k in (first, 0))
        cuts.append(_Cut(read, (read.start - first, last - read.stop), keep, write))
    return cuts
