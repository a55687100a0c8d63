"""The discrete cosine transform, as a matrix and in blocks."""

from functools import cache

import numpy as np

from fairpd_cli._types import Array


@cache
def cosines(size: int) -> Array:
    """The orthonormal DCT as a matrix, with one frequency in each row."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


def in_blocks(values: Array, block: tuple[int, ...], *, inverse: bool = False) -> Array:
    """The DCT of each block of a (channel, depth, row, column) array. Coefficients take the places of its values."""
    _, _, rows, columns = shape = values.shape
    deep, high, wide = (np.ascontiguousarray(cosines(n).T if inverse else cosines(n), values.dtype) for n in block)
    values = high @ values.reshape(*shape[:2], -1, len(high), columns)
    values = values.reshape(-1, len(wide)) @ np.ascontiguousarray(wide.T)
    if len(deep) > 1:
        values = deep @ values.reshape(-1, len(deep), rows * columns)
    return values.reshape(shape)
