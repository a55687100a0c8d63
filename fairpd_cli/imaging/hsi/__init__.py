"""WNLRATV, the prior of hyperspectral cubes."""

import math

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Task

# Arrays of one band's size, which count where the bands are few.
_IMAGES = 9


class WNLRATV(Prior):
    """It comes with its command and fits a noise model of its own, so it has no name to be asked for by."""

    name, summary, convex = "", "cubes", False

    def refusal(self, task: Task) -> str | None:
        return None

    def copies(self, task: Task) -> int:
        # Its convex problems are solved in small blocks, so the method does not matter.
        return task.forward.copies[0] + math.ceil(_IMAGES / len(task.observed))

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.hsi import wnlratv

        return wnlratv.restore(task, settings, callbacks)
