"""The nuclear norm of an image's unfoldings."""

from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Workspace
from fairpd_cli.core.terms.base import Proximable

# Columns of an unfolding that are turned to double precision at a time.
_GRAM_COLUMNS = 4096


class NuclearNorm(Proximable):
    """weight · Σ over channels of ‖the channel unfolded along `axis`‖_*.

    Singular values come from the Gram matrix of the shorter side, which is far cheaper than an SVD. It is summed in
    double precision, since squaring would lose the small ones.
    """

    def __init__(self, weight: float, axis: int) -> None:
        self.weight, self.axis = weight, axis
        self._work = Workspace()

    def _unfold(self, channel: Array) -> Array:
        """A wide matrix. It is a view, except for the middle axis of a volume."""
        moved = np.moveaxis(channel, self.axis - 1, 0)
        if self.axis == 3:
            matrix = channel.reshape(-1, channel.shape[-1]).T
        elif moved.flags.c_contiguous:
            matrix = moved.reshape(len(moved), -1)
        else:
            copy = self._work.get("unfolded", moved.shape, moved.dtype)
            copy[...] = moved
            matrix = copy.reshape(len(moved), -1)
        return matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T

    @staticmethod
    def _gram(matrix: Array) -> Array:
        gram = np.zeros((len(matrix), len(matrix)))
        for first in range(0, matrix.shape[1], _GRAM_COLUMNS):
            part = matrix[:, first : first + _GRAM_COLUMNS].astype(np.float64, copy=False)
            gram += part @ part.T
        return gram

    def singular_values(self, x: Array) -> Array:
        """One row for each channel."""
        grams = np.array([self._gram(self._unfold(channel)) for channel in x])
        if not np.isfinite(grams).all():
            return np.full(grams.shape[:2], np.nan)
        return np.sqrt(np.linalg.eigvalsh(grams).clip(0))

    def _rescale(self, x: Array, gain: Callable[[Array], Array]) -> None:
        """Multiply each singular value s by gain(s), in place."""
        for channel in x:
            matrix = self._unfold(channel)
            gram = self._gram(matrix)
            if not np.isfinite(gram).all():
                return  # the driver reports divergence
            squares, vectors = np.linalg.eigh(gram)
            mixer = ((vectors * gain(np.sqrt(squares.clip(1e-300)))) @ vectors.T).astype(x.dtype)
            for first in range(0, matrix.shape[1], _GRAM_COLUMNS):
                part = matrix[:, first : first + _GRAM_COLUMNS]
                part[...] = mixer @ part if part.strides[1] == part.itemsize else (part.T @ mixer).T
            if not np.may_share_memory(matrix, channel):
                moved = np.moveaxis(channel, self.axis - 1, 0)
                moved[...] = self._work.get("unfolded", moved.shape, moved.dtype)

    def value(self, x: Array) -> float:
        return self.weight * float(self.singular_values(x).sum())

    def prox(self, x: Array, step: float) -> None:
        self._rescale(x, lambda s: np.maximum(1 - step * self.weight / s, 0))

    def prox_conjugate(self, y: Array, step: float) -> None:
        self._rescale(y, lambda s: np.minimum(self.weight / s, 1))
