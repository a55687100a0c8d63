"""The non-local low-rank prior: ½‖Φx − b‖² + a weighted nuclear norm of each group of similar patches.

It is not convex. Each round solves the convex problem ½‖Φx − b‖² + (μ/2)‖x − z‖² and shrinks the groups of its answer
to get the next z. `weight` is the noise level that the rounds remove, which by default is the image's own.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.rounds import Answer, Rounds
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.constraints import Pinned
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.groups import remaining_noise, serial_blas, shrink_groups
from fairpd_cli.imaging import crops
from fairpd_cli.imaging.estimate.noise.white import between_channels
from fairpd_cli.imaging.forward.diagonal import Identity
from fairpd_cli.imaging.plug_and_play import data_step, fitting, plug_and_play, rescaled
from fairpd_cli.imaging.priors.guided.filling import make_guide
from fairpd_cli.imaging.priors.non_local import schedule
from fairpd_cli.imaging.priors.running import clip, data_term, first_iterate, starts_freely
from fairpd_cli.imaging.task import Task

# Noise levels are on the schedule's scale. Blur is never undone as if there were less noise than this, because no PSF
# is exact and most files are rounded.
_LEAST_NOISE = 0.0015
# Holes move this multiple of the way to their new values; 2 is unstable.
_OVERSHOOT = 1.85
# Each convex problem gets this many steps at most, and this tolerance. Ten times the accuracy gains under 0.03 dB.
_ACCURACY = 300, 0.005


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve the task with the non-local prior."""
    rounds = Rounds(settings, callbacks)
    with serial_blas():
        run = _Run(task, settings, rounds)
        solution = rounds.run(*run.rounds(), unit=run.scale**2)
    solution.details |= {"weight": run.weight, "rank_weight": None}
    return solution


class _Run:
    """The task, moved to the schedule's scale, and its three kinds of round."""

    def __init__(self, task: Task, settings: Settings, rounds: Rounds) -> None:
        self._original, self._rounds = task, rounds
        self._blurred = not task.forward.is_diagonal
        self._holed = task.mask is not None and bool(task.mask.any())
        weight = task.asked.strength * (task.model.sigma or 0.0) if task.model.weight is None else task.model.weight
        if self._holed and not self._blurred and starts_freely(settings):
            settings = replace(settings, init=make_guide(task))
        start = first_iterate(task, settings)
        filled = first_iterate(replace(task, forward=Identity()), Settings()) if task.forward.on_grid else start
        self._gain = 1.0 if task.forward.on_grid else task.forward.sensitivity(task)
        weight /= self._gain
        self._mean = filled.mean((1, 2, 3), np.float64, keepdims=True).astype(filled.dtype)
        centred = filled - self._mean
        size = float(np.abs(centred).max()) or 1.0
        centred /= size
        pixels = centred.reshape(len(centred), -1)
        variances, axes = np.linalg.eigh(pixels @ pixels.T / pixels.shape[1])
        # Noise is not contrast, but a picture of noise alone still needs a scale.
        spread = math.sqrt(max(variances.mean() - (weight / size) ** 2, variances.mean() / 4)) or schedule.SPREAD
        self.scale = size * spread / schedule.SPREAD
        if self._blurred and task.model.weight is None:
            weight = max(weight, _LEAST_NOISE * self.scale)
        self.weight, self._sigma = weight * self._gain, min(weight / self.scale, 1e3)

        # Channels are shrunk along their principal axes. Noise that they share, as in grey saved as colour, crowds into
        # the axis of brightness.
        self._axes = axes[:, ::-1].astype(filled.dtype)
        sample = crops.sample(task)
        shared = between_channels(sample.observed, sample.mask)[1] if weight and task.forward.on_grid else 0.0
        self._crowding = np.maximum(1 - shared + shared * self._axes.sum(0) ** 2, 1).reshape(-1, 1, 1, 1)
        centred *= size / self.scale
        self._task = (
            task.with_data(values=centred) if task.forward.on_grid else rescaled(task, self._mean, self.scale)[0]
        )
        self._data = data_term(self._task)
        self._start = (start - self._mean) / self.scale

    def rounds(self) -> tuple[Iterator[Answer], int]:
        """The endless rounds, and how many of them the schedule has."""
        if self._blurred:
            return self._invert(), schedule.INVERTING_ROUNDS
        if self._sigma == 0:
            return self._fill(), schedule.FILLING_ROUNDS if self._holed else 1
        if self._holed:
            return self._fill_and_denoise(), schedule.FILLING_ROUNDS + schedule.DENOISING_ROUNDS
        return self._denoise(), schedule.DENOISING_ROUNDS

    def _denoise(self) -> Iterator[Answer]:
        observed, missing, variance = self._task.observed, self._task.mask, self._crowding * self._sigma**2
        x = guide = self._start = observed if missing is None else np.where(missing, self._start, observed)
        left = variance
        for turn in count():
            plan = schedule.denoising(turn, self._sigma)
            z = self._shrink(x, guide, plan.variance * left, plan, turn)
            x = data_step(self._data, z, plan.coupling, self._rounds, _ACCURACY)
            yield partial(self._present, z)
            removed = _mix(self._axes.T, observed - x)
            if missing is not None:  # a hole has no noise left to remove
                removed = np.where(missing.all(0), np.sqrt(variance), removed)
            left = remaining_noise(removed, variance)
            del removed
            guide = (x + z) / 2

    def _fill(self) -> Iterator[Answer]:
        task = self._task
        pinned = Pinned(task.observed, np.zeros((), bool) if task.mask is None else task.mask)
        pinned.prox(self._start, 1.0)
        for turn in count():
            x = z = self._start
            if self._holed:
                plan = schedule.filling(turn, self._sigma)
                z = self._shrink(x, x, plan.variance, plan, turn)
                if turn < schedule.FILLING_ROUNDS - 1:
                    z = x + _OVERSHOOT * (z - x)
            start = z.copy()
            pinned.prox(start, 1.0)
            self._start = self._rounds.solve(Problem(start=start, f=LeastSquares(z), h=pinned), 1)
            yield partial(self._present, self._start)

    def _fill_and_denoise(self) -> Iterator[Answer]:
        filling = self._fill()
        for _ in range(schedule.FILLING_ROUNDS):
            yield next(filling)
        yield from self._denoise()

    def _invert(self) -> Iterator[Answer]:
        plan, bounds = partial(schedule.inverting, sigma=max(self._sigma, _LEAST_NOISE / 100)), self._task.model.bounds

        def denoise(x: Array, turn: int) -> Array:
            z = self._shrink(x, x, plan(turn).variance * self._crowding, plan(turn), turn)
            return np.clip(z, *((bound - self._mean) / self.scale for bound in bounds)) if bounds else z

        def coupling(turn: int) -> float:
            return plan(turn).coupling * self._gain**2

        iterates = plug_and_play(self._start, fitting(self._task, self._rounds, coupling, _ACCURACY), denoise)
        return (partial(self._present, z) for z in iterates)

    def _shrink(self, x: Array, guide: Array, variance: Array | float, plan: schedule.Round, turn: int) -> Array:
        grouping = plan.grouping(x.shape[1:], self._task.measured.spacing)
        shrunk = shrink_groups(_mix(self._axes.T, x), _mix(self._axes.T[:1], guide), variance, grouping, turn)
        return _mix(self._axes, shrunk)

    def _present(self, z: Array) -> Array:
        task = self._original
        x = np.ascontiguousarray(task.present(z * self.scale + self._mean))
        clip(x, task)
        if self._sigma == 0 and not self._blurred:  # scaling back would round the known values
            np.copyto(x, task.observed, where=True if task.mask is None else ~task.mask)
        return x


def _mix(matrix: Array, image: Array) -> Array:
    """Apply a matrix to every pixel's channels."""
    return np.tensordot(matrix, image, 1)
