"""Batches that mix the kinds of damage."""

from collections import deque

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from training import examples, rounds
from training.examples import Example
from training.pictures import Pictures

SHARES = {
    examples.white_colour: 0.30,
    examples.white_grey: 0.09,
    examples.compressed: 0.14,
    examples.photograph: 0.28,
    examples.undamaged: 0.05,
    rounds.deblurring: 0.10,
    rounds.enlarging: 0.04,
}
_WAITING = 16  # runs of plug-and-play take turns, so that the steps in a row do not see one patch


class Batches:
    """Call `draw`, and then `answer` with what the network made of that batch."""

    def __init__(self, pictures: Pictures) -> None:
        self._pictures = pictures
        self._waiting: dict[object, deque] = {rounds.deblurring: deque(), rounds.enlarging: deque()}
        self._asked: list[tuple[int, deque, rounds.Rounds]] = []

    def draw(self, random: Generator, count: int) -> list[Example]:
        """The kinds come in nearly their exact shares, which steadies the gradient."""
        places = np.searchsorted(np.cumsum(list(SHARES.values()))[:-1], (np.arange(count) + random.random()) / count)
        batch, self._asked = [], []
        for kind in (list(SHARES)[place] for place in places):
            if (queue := self._waiting.get(kind)) is None:
                batch.append(kind(self._pictures, random))
                continue
            run, example = queue.popleft() if len(queue) >= _WAITING else (kind(self._pictures, random), None)
            self._asked.append((len(batch), queue, run))
            batch.append(example or next(run))
        return batch

    def answer(self, restored: NDArray[np.float32]) -> None:
        for place, queue, run in self._asked:
            try:
                queue.append((run, run.send(restored[place].clip(0, 1))))
            except StopIteration:
                continue
