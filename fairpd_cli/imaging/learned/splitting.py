"""Plug-and-play: the network as the prior's step in half-quadratic splitting (DPIR: Zhang et al. 2021).

    x ← argmin ½‖Φx − b‖² + (μ/2)‖x − z‖²        z ← D(x, s)

The level s falls from round to round. For data with noise σ, which is the task's weight, μ grows as (σ/s)².
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.conjugate import ConjugateGradients
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.rounds import Answer, Rounds
from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.core.terms.anchor import Anchor
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.imaging import crops, rules
from fairpd_cli.imaging.forward.refit import Refit
from fairpd_cli.imaging.learned import schedule
from fairpd_cli.imaging.learned.network import Damage, Network
from fairpd_cli.imaging.learned.windows import Range, apply, range_of
from fairpd_cli.imaging.models import ctv
from fairpd_cli.imaging.models.guided import make_guide
from fairpd_cli.imaging.models.running import starts_freely
from fairpd_cli.imaging.models.start import first_iterate
from fairpd_cli.imaging.task import Task

# Each data step gets this tolerance and this many steps at most. Seven times the accuracy gains nothing.
_TOLERANCE, _STEPS = 0.02, 20
_LEAST_NOISE = 1e-5
# The rounds start from TV, after this many steps or at this gap. On Levin's longest kernel, 40 steps lose 0.4 dB.
_ROUGH_STEPS, _ROUGH_GAP = 100, 0.01
# After these rounds the picture has lost its ringing but still has its edges, and an inexact PSF is fitted to it.
_REFIT_ROUNDS = (2, 3, 4)
# Holes move this share further than the network takes them, but for the last rounds. 1 is unstable.
_OVERSHOOT = 0.8
# A user's network was not trained within the rounds of enlarging, and needs more of them.
_MORE_ROUNDS = 5


def restore(network: Network, task: Task, settings: Settings, watch: Watch) -> Solution:
    """Deblur, enlarge or fill a decided task."""
    rounds = Rounds(settings, watch)
    rough = starts_freely(settings) and not task.forward.enlarges
    if rough and not task.forward.blurs:
        settings = replace(settings, init=make_guide(task))
    run = _Run(network, task, first_iterate(task, settings), watch)
    if rough and task.forward.blurs:
        run.deblur_roughly()
    solution = rounds.run(run.invert(rounds) if task.forward.blurs else run.fill(), run.schedule.rounds, run.unit**2)
    solution.details["algorithm"] = "plug-and-play"
    return solution


class _Run:
    """The task, moved to the network's scale, and its two kinds of round."""

    def __init__(self, network: Network, task: Task, start: Array, watch: Watch) -> None:
        self._network, self._task, self._watch = network, task, watch
        scale = range_of(task.observed if task.mask is None else start)
        self._black, self.unit = scale.black, scale.span
        self._observed, self._start = ((image - scale.black) / scale.span for image in (task.observed, start))
        self._sigma = float(np.clip((task.weight or 0.0) / scale.span, _LEAST_NOISE, 1e3))
        self._bounds = task.bounds and (
            (task.bounds[0] - scale.black) / scale.span,
            (task.bounds[1] - scale.black) / scale.span,
        )
        self._constant = bool(start.min() == start.max())
        forward = task.forward
        plan = schedule.enlarging if forward.enlarges else schedule.deblurring if forward.blurs else schedule.filling
        self.schedule = plan(self._sigma)
        if forward.enlarges and not network.judges:
            self.schedule = self.schedule._replace(rounds=self.schedule.rounds + _MORE_ROUNDS)

    def deblur_roughly(self) -> None:
        """Start from TV, cut short. It settles the shading around the frame, which the data leave open."""
        task = replace(self._task, observed=self._observed, bounds=self._bounds, rank_weight=0.0)
        if weight := rules.gaussian_weight(crops.sample(task), self._sigma):
            settings = Settings(max_iter=_ROUGH_STEPS, tol=_ROUGH_GAP)
            problem = ctv.build(replace(task, weight=weight), settings)
            self._start = solve(replace(problem, present=None), settings).x

    def invert(self, rounds: Rounds) -> Iterator[Answer]:
        """Undo blur or decimation."""
        task, z = self._task, self._start
        data = LeastSquares(self._observed, task.forward.operator(task), task.mask)
        del self._start
        refit = Refit.of(replace(task, observed=self._observed))
        for turn in count():
            anchor = Anchor(z, self.schedule.anchor(turn, self._sigma))
            x = rounds.solve(Problem(start=z, f=data, h=anchor, fastest=ConjugateGradients), _STEPS, _TOLERANCE)
            z = self._denoise(x.astype(z.dtype, copy=False), turn)
            del x, anchor
            if self._bounds:
                np.clip(z, *self._bounds, out=z)
            if refit and turn in _REFIT_ROUNDS:
                task = replace(task, psf=refit(z))
                data = LeastSquares(self._observed, task.forward.operator(task), task.mask)
            yield partial(self._present, z)

    def fill(self) -> Iterator[Answer]:
        """Fill holes. The known values go back in at every round, so noise in them stays until the answer."""
        missing = np.zeros((), bool) if self._task.mask is None else self._task.mask
        x = np.where(missing, self._start, self._observed)
        for turn in count():
            z = self._denoise(x, turn)
            yield partial(self._present, z)
            carried = _OVERSHOOT * (turn < self.schedule.rounds - 2)
            x = np.where(missing, z + carried * (z - x), self._observed)

    def _denoise(self, x: Array, turn: int) -> Array:
        """Each round shows the network another of the eight turns and flips, so that its errors do not add up."""

        def progress(done: int, windows: int) -> None:
            self._watch.stage("restoring", turn * windows + done, max(self.schedule.rounds, turn + 1) * windows)

        if self._constant:
            return x.copy()
        flips = tuple(axis for axis, flipped in ((2, turn & 2), (3, turn & 4)) if flipped)
        order = (0, 1, 3, 2) if turn & 1 else (0, 1, 2, 3)
        turned = np.flip(x, flips).transpose(order)
        damage = Damage(self.schedule.level(turn), aliasing=self._task.forward.enlarges)
        z = apply(self._network, turned, damage, Range(), progress)
        return np.ascontiguousarray(np.flip(z.transpose(order), flips))

    def _present(self, z: Array) -> Array:
        task = self._task
        x = task.forward.in_frame(task, z) * self.unit + self._black
        if task.bounds:
            np.clip(x, *task.bounds, out=x)
        if not (task.forward.blurs or task.weight):
            np.copyto(x, task.observed, where=True if task.mask is None else ~task.mask)
        return x
