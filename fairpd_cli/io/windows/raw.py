"""An uncompressed array in a file. It is read and written in runs: mapped pages would count as resident memory."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io.windows.base import sizes_of

_SHORTEST_RUN = 256
"""Bytes. Rather than seek for less, the reader takes what lies between."""


@dataclass(frozen=True)
class Raw:
    """An array in C order, from `offset` on."""

    file: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, box: Sequence[slice]) -> Array:
        """A part of the array."""
        out = np.empty(sizes_of(box), self.dtype)
        axis = self._run_axis(box, _SHORTEST_RUN)
        inner = (slice(None), *box[axis + 1 :])
        run = np.empty((out.shape[axis], *self.shape[axis + 1 :]), self.dtype)
        direct = run.shape == out.shape[axis:]
        with self.file.open("rb", buffering=0) as file:
            for index in self._runs(file, box, axis):
                view = memoryview((out[index] if direct else run).reshape(-1).view(np.uint8).data)
                while view:
                    if not (count := file.readinto(view)):
                        raise ValueError("it ends before its last value")
                    view = view[count:]
                if not direct:
                    out[index] = run[inner]
        return out

    def write(self, box: Sequence[slice], values: Array) -> None:
        """Store a part of the array, and wait until it is on the disk."""
        values = np.ascontiguousarray(values, self.dtype)
        with self.file.open("r+b") as file:
            for index in self._runs(file, box, self._run_axis(box, 0)):
                file.write(values[index].data)
            file.flush()
            os.fsync(file.fileno())

    def _run_axis(self, box: Sequence[slice], shortest: int) -> int:
        """The first axis along which the box is taken in one go."""
        sizes = tuple(sizes_of(box))
        return next(
            axis
            for axis in range(len(sizes))
            if sizes[axis + 1 :] == self.shape[axis + 1 :] or self._stride(axis) <= shortest
        )

    def _stride(self, axis: int) -> int:
        return math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize

    def _runs(self, file: IO[bytes], box: Sequence[slice], axis: int) -> Iterator[tuple[int, ...]]:
        """Seek to each run in turn, and yield its index in the box."""
        starts = np.array(self.offset + box[axis].start * self._stride(axis), np.int64)
        for outer, part in enumerate(box[:axis]):
            starts = np.add.outer(starts, np.arange(part.start, part.stop) * self._stride(outer))
        for index, start in zip(np.ndindex(starts.shape), starts.ravel().tolist(), strict=True):
            file.seek(start)
            yield index
