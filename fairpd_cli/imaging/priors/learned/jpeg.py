"""A JPEG's tables say how much of its blocks and ringing to remove, and they bound the result.

The picture that was compressed has each DCT coefficient within half a step of the stored one. Those pictures are a
convex set, so projecting onto it can only move an estimate closer to the truth.
"""

from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.task import Task

_TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32)
_TO_RGB = np.linalg.inv(_TO_YCBCR)
_WAVES = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8)
_DCT = (_WAVES / np.linalg.norm(_WAVES, axis=1, keepdims=True)).astype(np.float32)
# Decoders enlarge halved chroma linearly, which filters its samples by (1, 6, 1)/8. These taps undo that.
_UNBLUR = 2**0.5 * (8**0.5 - 3) ** np.abs(np.arange(-4, 5))
# Rounding the decoded pixels moves a coefficient by up to about this much.
_ROUNDING = 0.5


class Blocks(NamedTuple):
    """The quantisation of a grey or YCbCr JPEG."""

    tables: tuple[Array, ...]
    """For each component, the 8×8 steps of the orthonormal DCT, on the scale of 0 to 255."""
    subsampling: tuple[tuple[int, int], ...]
    """For each component, the rows and columns that one sample covers."""
    offset: tuple[int, int] = (0, 0)
    """A row and a column at which the blocks of every component start."""

    @property
    def level(self) -> float:
        """How coarse the compression is, as the network was told it: from the 4×4 lowest steps of the luma table."""
        return float(self.tables[0][:4, :4].mean()) / 510


def blocks_of(task: Task) -> Blocks | None:
    """The blocks of the task's picture or tile, if it is a JPEG of a kind that the network knows."""
    stored, (_, top, left) = task.measured.origin.quantisation, task.measured.origin.corner
    if stored is None or stored.colour not in ("grey", "YCbCr") or len(stored.tables) != len(task.observed):
        return None
    tables = tuple(np.asarray(table) for table in stored.tables)
    return Blocks(tables, stored.subsampling, (stored.offset[0] - top, stored.offset[1] - left))


def project(restored: Array, decoded: Array, blocks: Blocks) -> None:
    """Move `restored`, in place, to the nearest picture whose whole blocks compress to the same coefficients."""
    from scipy import ndimage

    forward, back = (_TO_YCBCR, _TO_RGB) if len(decoded) == 3 else (np.ones((1, 1), np.float32),) * 2
    # Where the decoder clipped, the stored coefficients are not to be had from the pixels.
    clipped = np.asarray(((decoded < 0.5 / 255) | (decoded > 254.5 / 255)).any(axis=(0, 1)))
    for component, (table, cover) in enumerate(zip(blocks.tables, blocks.subsampling, strict=True)):
        area = tuple(
            slice(start % (8 * n), size - (size - start) % (8 * n))
            for start, size, n in zip(blocks.offset, clipped.shape, cover, strict=True)
        )
        if max(cover) > 2 or any(part.stop <= part.start for part in area):
            continue
        stored, estimate = (
            _means(np.tensordot(forward[component], picture[:, 0], 1)[area], cover) for picture in (decoded, restored)
        )
        for axis in np.flatnonzero(np.array(cover) == 2):
            stored = ndimage.convolve1d(stored, _UNBLUR, axis)
        known = _means(clipped[area], (8 * cover[0], 8 * cover[1])) == 0
        change = _excess(estimate - stored, ((table / 2 + _ROUNDING) / 255).astype(np.float32), known)
        change = change.repeat(cover[0], 0).repeat(cover[1], 1)
        for plane, share in zip(restored[:, 0], back[:, component], strict=True):
            plane[area] -= share * change


def _excess(difference: Array, limit: Array, known: Array) -> Array:
    """The part of `difference` whose coefficients are past `limit`, in the blocks that are `known`."""
    rows, columns = known.shape
    coefficients = _DCT @ difference.reshape(rows, 8, columns, 8).swapaxes(1, 2) @ _DCT.T
    coefficients -= coefficients.clip(-limit, limit)
    coefficients[~known] = 0
    return np.asarray(_DCT.T @ coefficients @ _DCT).swapaxes(1, 2).reshape(difference.shape)


def _means(plane: Array, cover: tuple[int, int]) -> Array:
    if cover == (1, 1):
        return plane
    return np.asarray(plane.reshape(len(plane) // cover[0], cover[0], -1, cover[1]).mean((1, 3), np.float32))
