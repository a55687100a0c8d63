"""Enlarging in one pass, by a network that is told which filters may have shrunk the picture."""

import time
from functools import partial
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.learned.network import Damage, Network
from fairpd_cli.imaging.priors.learned.windows import apply, range_of
from fairpd_cli.imaging.priors.piloted import pilot_of, rms
from fairpd_cli.imaging.priors.running import clip, one_pass, without_holes
from fairpd_cli.imaging.psf.downsampling import FACTORS, shares_of
from fairpd_cli.imaging.runtime import new_session
from fairpd_cli.imaging.task import Task

_MOST_NOISE = 0.08  # as in training
_UNFELT_NOISE = 0.005  # Training told it of so much, as a share of the range, on pictures that had none.
_MOST_THREADS = 16  # A window takes about 40 MB.


class Enlarger(Network):
    """`training/enlarger.py` at one factor, for one mix of `shrinking.filters` and one damage."""

    multiple, margin, longest = 1, 13, 256

    def __init__(self, factor: int, shares: Array, damage: Damage) -> None:
        facts = [*np.equal(FACTORS, factor), *shares, 5 * damage.sigma**0.5, 6 * damage.blocks**0.5]
        self.factor, self._flat = factor, dict[tuple[int, ...], Array]()
        self._session = new_session(Path(__file__).with_name("enlarger.onnx"), 1, facts=np.array(facts, np.float32))

    @classmethod
    def of(cls, task: Task) -> "Enlarger | None":
        """The one for a decided task, if it was trained for that factor, blur and noise."""
        depth, factor, columns = task.forward.decimation or (1, 1, 1)
        if task.asked.network or task.asked.named_method or depth > 1 or factor != columns or factor not in FACTORS:
            return None
        psf = task.forward.kernel
        shares = None if psf is None else shares_of(psf, factor)
        sigma = (task.model.weight or 0.0) / range_of(task.observed).span
        damage = Damage(sigma, task.measured.origin.jpeg_blocks(len(task.observed))[0])
        return None if shares is None or sigma > _MOST_NOISE else cls(factor, shares, damage)

    def __call__(self, window: Array, damage: Damage) -> Array:
        """The mean of two passes, one of them turned, since their errors and their roundings differ."""
        channels, rows, columns = window.shape
        image = window.repeat(3 // channels, axis=0)
        parts = self._parts(image)
        parts += self._parts(image[:, ::-1, ::-1].copy())[:, ::-1, ::-1, ::-1, ::-1]
        large = np.empty((3, rows, self.factor, columns, self.factor), np.float32)
        for down, across in np.ndindex(self.factor, self.factor):
            np.multiply(parts[:, down, across], 0.5, out=large[:, :, down, :, across])
        whole = large.reshape(3, rows * self.factor, columns * self.factor)
        return whole if channels == 3 else whole.mean(axis=0, keepdims=True)

    def _parts(self, image: Array) -> Array:
        """Along colour, the row and column within a small pixel, and that pixel's row and column."""
        # A flat picture comes back with a pattern of a tenth of an 8-bit level, which differs near the edges.
        sides = tuple(min(size, 2 * self.margin + 1) for size in image.shape[1:])
        if sides not in self._flat:
            self._flat[sides] = self._run(np.zeros((3, *sides), np.float32))
        pattern = self._flat[sides]
        for axis, size, side in zip((2, 1), image.shape[:0:-1], sides[::-1], strict=True):
            pattern = pattern.repeat(np.where(np.arange(side) == side // 2, size - side + 1, 1), axis)
        return np.asarray(self._run(image) - pattern).reshape(3, self.factor, self.factor, *image.shape[1:])

    def _run(self, image: Array) -> Array:
        return np.asarray(self._session.run(None, {"image": image[None]})[0][0])


def cleaned(task: Task, callbacks: Callbacks) -> Task:
    """The task without its noise and its JPEG blocks, whatever they are like, so that they are not enlarged."""
    profile, is_jpeg = task.model.profile, task.measured.origin.jpeg_blocks(len(task.observed))[0]
    if profile and not is_jpeg and task.asked.strength * profile.sigma < _UNFELT_NOISE * range_of(task.observed).span:
        return task.with_model(weight=0.0)
    observed = without_holes(task)
    found = pilot_of(task, observed, 0.0, task.asked.strength, callbacks)
    values, origin = found.taken_from(observed) if found else observed, task.measured.origin
    return task.with_data(values=values, origin=origin._replace(quantisation=None)).with_model(weight=0.0)


def restore(enlarger: Enlarger, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Enlarge a decided task. Its weight is the level of white noise."""
    began, observed = time.perf_counter(), without_holes(task)
    progress = partial(callbacks.stage, "enlarging")
    x = apply(enlarger, observed, Damage(), range_of(observed), progress, at_once=_MOST_THREADS)
    clip(x, task)
    operator = task.operator()
    assert operator
    residual = operator.once(x)
    residual -= task.observed
    np.copyto(residual, 0, where=False if task.mask is None else task.mask)
    return one_pass(x, residual.size * rms(residual) ** 2 / 2, began, settings, callbacks, algorithm="network")
