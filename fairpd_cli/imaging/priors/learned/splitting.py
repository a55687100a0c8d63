"""The network as the denoiser of plug-and-play (DPIR: Zhang et al. 2021).

Its level s falls from round to round. For data with noise σ, which is the task's weight, μ grows as (σ/s)².
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.rounds import Answer, Rounds
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging import crops, weights
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.halving import doubled, halved
from fairpd_cli.imaging.plug_and_play import Step, fitting, plug_and_play, rescaled
from fairpd_cli.imaging.priors.guided.filling import make_guide
from fairpd_cli.imaging.priors.learned import schedule
from fairpd_cli.imaging.priors.learned.blur_fit import BlurFit, white_share
from fairpd_cli.imaging.priors.learned.network import Damage, Network
from fairpd_cli.imaging.priors.learned.windows import Range, apply, range_of
from fairpd_cli.imaging.priors.running import clip, first_iterate, starts_freely
from fairpd_cli.imaging.priors.tv import ctv
from fairpd_cli.imaging.task import Task

# Each data step gets this many steps at most, and this tolerance. Seven times the accuracy gains nothing.
_ACCURACY = 20, 0.02
_LEAST_NOISE = 1e-5
# The rounds start from TV, after this many steps or at this gap. On Levin's longest kernel, 50 steps lose 0.2 dB.
# A flat picture is halved for that, from the last number of pixels a side.
_ROUGH_STEPS, _ROUGH_GAP, _SMALLEST = 100, 0.01, 32
# Holes move this share further than the network takes them, but for the last rounds. 1 is unstable.
_OVERSHOOT = 0.8


def restore(network: Network, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve a decided task of any forward model."""
    rounds, forward = Rounds(settings, callbacks), task.forward
    rough = starts_freely(settings) and not forward.decimation
    if rough and forward.is_diagonal:
        settings = replace(settings, init=make_guide(task))
    run = _Run(network, task, first_iterate(task, settings), callbacks)
    if rough and not forward.is_diagonal:
        run.start_from_tv()
    solution = rounds.run(run.rounds(rounds), run.schedule.rounds, run.unit**2)
    solution.details["algorithm"] = "plug-and-play"
    return solution


class _Run:
    """The task, moved to the network's scale."""

    def __init__(self, network: Network, task: Task, start: Array, callbacks: Callbacks) -> None:
        self._network, self._original, self._callbacks, forward = network, task, callbacks, task.forward
        scale = range_of(task.observed if task.mask is None and forward.on_grid else start)
        self._black, self.unit, bounds = scale.black, scale.span, task.model.bounds
        self._start, self._constant = (start - scale.black) / scale.span, bool(start.min() == start.max())
        self._task, self._gain = rescaled(task, scale.black, scale.span)
        self._bounds = bounds and ((bounds[0] - scale.black) / scale.span, (bounds[1] - scale.black) / scale.span)
        self._sigma = float(np.clip((task.model.weight or 0.0) / scale.span, _LEAST_NOISE, 1e3))
        self._is_flat_blur = isinstance(forward, Blur) and not (forward.decimation or task.is_volume)
        self._white = white_share(self._task, self._sigma) if self._is_flat_blur else 1.0
        plan = schedule.filling if forward.is_diagonal else schedule.enlarging if forward.decimation else None
        self.schedule = (plan or partial(schedule.deblurring, white=self._white))(self._sigma / self._gain)

    def start_from_tv(self) -> None:
        """TV, cut short, settles what the data leave open, such as the shading around the frame."""
        task = self._task.with_model(bounds=self._bounds, rank_weight=0.0)
        small = halved(task) if self._is_flat_blur and min(task.shape[2:]) >= _SMALLEST else task
        if weight := weights.gaussian_weight(crops.sample(small), self._sigma if small is task else self._sigma / 2):
            settings = Settings(max_iter=_ROUGH_STEPS, tol=_ROUGH_GAP)
            problem = ctv.build(small.with_model(weight=weight), settings)
            scene = solve(replace(problem, present=None), settings).x
            self._start = scene if small is task else doubled(scene, small, task)

    def rounds(self, rounds: Rounds) -> Iterator[Answer]:
        """The endless rounds. Known values of a picture with holes keep their noise until the answer."""
        task, start, plan = self._task, self._start, self.schedule
        del self._start

        def momentum(turn: int) -> float:
            return _OVERSHOOT * (task.forward.is_diagonal and turn < plan.rounds - 2)

        coupling = partial(plan.coupling, sigma=self._sigma)
        if self._is_flat_blur:
            fit: Step = BlurFit(task, rounds, coupling, self._white)
        else:
            fit = fitting(task, rounds, coupling, _ACCURACY)
        iterates = plug_and_play(start, fit, self._denoise, momentum)
        return (partial(self._present, z) for z in iterates)

    def _denoise(self, x: Array, turn: int) -> Array:
        """Each round shows the network another of the eight turns and flips, so that its errors do not add up."""

        def progress(done: int, windows: int) -> None:
            self._callbacks.stage("restoring", turn * windows + done, max(self.schedule.rounds, turn + 1) * windows)

        if self._constant:
            return self._clipped(x.copy())
        flips = tuple(axis for axis, flipped in ((2, turn & 2), (3, turn & 4)) if flipped)
        order = (0, 1, 3, 2) if turn & 1 else (0, 1, 2, 3)
        turned = np.flip(x, flips).transpose(order)
        damage = Damage(self.schedule.level(turn))
        z = apply(self._network, turned, damage, Range(), progress)
        return self._clipped(np.ascontiguousarray(np.flip(z.transpose(order), flips)))

    def _clipped(self, z: Array) -> Array:
        return np.clip(z, *self._bounds, out=z) if self._bounds and not self._task.forward.is_diagonal else z

    def _present(self, z: Array) -> Array:
        task = self._original
        x = np.ascontiguousarray(task.present(z * self.unit + self._black))
        clip(x, task)
        if task.forward.is_diagonal and not task.model.weight:
            np.copyto(x, task.observed, where=True if task.mask is None else ~task.mask)
        return x
