"""The prior of hyperspectral cubes."""

import math

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.task import Prior, Task

# Arrays of one band's size, which count where the bands are few.
_IMAGES = 9


class WNLRATV(Prior):
    """It comes with its command and fits a noise model of its own, so it has no name to be asked for by."""

    name, summary, convex = "", "cubes", False

    def copies(self, task: Task) -> int:
        # Its convex problems are solved in small blocks, so the method does not matter.
        return task.forward.copies[0] + math.ceil(_IMAGES / len(task.observed))

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.hsi import wnlratv

        return wnlratv.restore(task, settings, watch)
