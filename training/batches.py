"""Batches that mix the kinds of damage."""

from collections import deque
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from training import examples, rounds
from training.examples import Example
from training.pictures import Pictures

SHARES = {
    examples.white_colour: 0.32,
    examples.white_grey: 0.21,
    examples.compressed: 0.18,
    examples.photograph: 0.23,
    examples.undamaged: 0.02,
    rounds.enlarging: 0.04,
}
_WAITING = 16  # runs of rounds take turns, so that the steps in a row do not see one patch


class Batches:
    """Call `draw`, and then `answer` with what the network made of that batch."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[rounds.Rounds, Example]] = deque()
        self._asked: dict[int, rounds.Rounds] = {}

    def draw(self, pictures: Pictures, random: Generator, count: int) -> list[Example]:
        """The kinds come in nearly their exact shares, which steadies the gradient."""
        places = np.searchsorted(np.cumsum(list(SHARES.values()))[:-1], (np.arange(count) + random.random()) / count)
        batch, self._asked = [], {}
        for index, kind in enumerate(list(SHARES)[place] for place in places):
            if kind is not rounds.enlarging:
                example = kind(pictures, random)
            elif len(self._waiting) >= _WAITING:
                self._asked[index], example = self._waiting.popleft()
            else:
                self._asked[index] = kind(pictures, random)
                example = next(self._asked[index])
            batch.append(example)
        return batch

    def answer(self, restored: NDArray[np.float32]) -> None:
        for index, run in self._asked.items():
            with suppress(StopIteration):
                self._waiting.append((run, run.send(restored[index].clip(0, 1))))
