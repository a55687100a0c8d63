"""Demosaic and denoise together, in a few rounds of plug-and-play. The task's weight is the level of its even noise."""

import math
from collections.abc import Iterator

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.rounds import Answer, Rounds
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.plug_and_play import fitting, plug_and_play
from fairpd_cli.imaging.priors.learned.network import Damage, Network
from fairpd_cli.imaging.priors.learned.windows import Range, apply
from fairpd_cli.imaging.priors.running import first_iterate
from fairpd_cli.imaging.task import Task

# Each round's level: a multiple of the noise, and what the interpolation's own error adds to that, in squares.
_LEVELS = ((1.4, 0.03), (1.35, 0.015), (1.3, 0.005))
# Only a third of the values are known, so they are moved this many times as far as back to their samples.
_STEP = 2.4
# The network sees this share of each pixel's departure from grey, so it smooths colour more than brightness. The colour
# matrix will amplify what is left. All were chosen on four photographs at 100 to 5,000 photons.
_SATURATION = 0.77


def restore(network: Network, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve a decided task whose unknown values have been interpolated."""
    rounds, z = Rounds(settings, callbacks), first_iterate(task, settings)

    def denoise(x: Array, turn: int) -> Array:
        def progress(done: int, windows: int) -> None:
            callbacks.stage("demosaicing", turn * windows + done, max(len(_LEVELS), turn + 1) * windows)

        for channel, before in zip(x, z, strict=True):
            channel += (_STEP - 1) * (channel - before)
        times, error = _LEVELS[min(turn, len(_LEVELS) - 1)]
        flips = tuple(axis for axis in (2, 3) if turn & axis - 1)  # So that the network's errors do not add up.
        damage = Damage(math.hypot(times * (task.model.weight or 0.0), error))
        restored = apply(network, np.flip(_saturated(x, _SATURATION), flips), damage, Range(), progress)
        return np.flip(_saturated(restored, 1 / _SATURATION), flips)

    def answers() -> Iterator[Answer]:
        nonlocal z
        for z in plug_and_play(z, fitting(task, rounds, lambda turn: 0.0, (0, 0.0)), denoise):  # noqa: B020
            yield z.copy

    solution = rounds.run(answers(), len(_LEVELS), 1.0)
    solution.details["algorithm"] = "plug-and-play"
    return solution


def _saturated(x: Array, times: float) -> Array:
    """x, changed in place."""
    grey = x.mean(axis=0)
    x *= times
    x += (1 - times) * grey
    return x
