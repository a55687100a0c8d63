"""Enlarging in one pass, by a network that is told which filters may have shrunk the picture."""

import time
from functools import partial
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.learned.network import Damage, Network
from fairpd_cli.imaging.priors.learned.windows import apply, range_of
from fairpd_cli.imaging.priors.piloted import pilot_of
from fairpd_cli.imaging.priors.running import clip, data_term, one_pass, without_holes
from fairpd_cli.imaging.psf.downsampling import FACTORS, shares_of
from fairpd_cli.imaging.runtime import session
from fairpd_cli.imaging.task import Task

_MOST_NOISE = 0.08  # as in training


class Enlarger(Network):
    """`training/enlarger.py` at one factor, for one mix of `shrinking.filters`."""

    multiple, margin, longest = 1, 13, 192

    def __init__(self, factor: int, shares: Array) -> None:
        self.factor, self._shares, self._session = factor, shares, session(Path(__file__).with_name("enlarger.onnx"))

    @classmethod
    def of(cls, task: Task) -> "Enlarger | None":
        """The one for a decided task, if it was trained for that factor, blur and noise."""
        depth, factor, columns = task.forward.decimation or (1, 1, 1)
        if task.asked.network or task.asked.named_method or depth > 1 or factor != columns or factor not in FACTORS:
            return None
        psf = task.forward.kernel
        shares = None if psf is None else shares_of(psf, factor)
        too_noisy = (task.model.weight or 0.0) > _MOST_NOISE * range_of(task.observed).span
        return None if shares is None or too_noisy else cls(factor, shares)

    def __call__(self, window: Array, damage: Damage) -> Array:
        channels, rows, columns = window.shape
        parts = self._parts(window.repeat(3 // channels, axis=0), damage)
        # A flat picture comes back with a pattern of a tenth of an 8-bit level, which differs near the edges.
        sides = [min(size, 2 * self.margin + 1) for size in (rows, columns)]
        places = [
            np.maximum(np.minimum(np.arange(size), side // 2), np.arange(size) + side - size)
            for size, side in zip((rows, columns), sides, strict=True)
        ]
        parts -= self._parts(np.zeros((3, *sides), np.float32), damage).take(places[0], 1).take(places[1], 2)
        large = parts.reshape(3, self.factor, self.factor, rows, columns).transpose(0, 3, 1, 4, 2)
        large = large.reshape(3, rows * self.factor, columns * self.factor)
        return large if channels == 3 else large.mean(axis=0, keepdims=True)

    def _parts(self, image: Array, damage: Damage) -> Array:
        facts = [*np.equal(FACTORS, self.factor), *self._shares, 5 * damage.sigma**0.5, 6 * damage.blocks**0.5]
        first = sum(3 * factor**2 for factor in FACTORS if factor < self.factor)
        outputs = self._session.run(None, {"image": image[None], "facts": np.array([facts], np.float32)})
        return np.asarray(outputs[0][0, first : first + 3 * self.factor**2])


def cleaned(task: Task, callbacks: Callbacks) -> Task:
    """The task without its noise and its JPEG blocks, whatever they are like, so that they are not enlarged."""
    observed = without_holes(task)
    found = pilot_of(task, observed, 0.0, task.asked.strength, callbacks)
    values, origin = found.taken_from(observed) if found else observed, task.measured.origin
    return task.with_data(values=values, origin=origin._replace(quantisation=None)).with_model(weight=0.0)


def restore(enlarger: Enlarger, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Enlarge a decided task. Its weight is the level of white noise."""
    began, observed = time.perf_counter(), without_holes(task)
    damage = Damage(task.model.weight or 0.0, task.measured.origin.jpeg_blocks(len(observed))[0])
    x = apply(enlarger, observed, damage, range_of(observed), partial(callbacks.stage, "enlarging"))
    clip(x, task)
    return one_pass(x, data_term(task).value(x), began, settings, callbacks, algorithm="network")
