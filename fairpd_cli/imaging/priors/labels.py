"""The prior of class maps: the answer holds only the values of the input."""

import time

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Task


class Labels(Prior):
    """`labels: true` selects it."""

    name, summary, convex = "labels", "class maps; keeps to the input's values", False

    def refusal(self, task: Task) -> str | None:
        if not (task.forward.is_diagonal or task.forward.decimation) or task.forward.is_identity:
            return "The labels prior only fills holes and enlarges."
        if task.model.weight or task.model.sigma or not task.model.noise.squared:
            return "Classes have no noise, so labels goes with no weight, sigma or noise model."
        return super().refusal(task)

    def is_local(self, task: Task) -> bool:
        return True  # Faded tiles would blend two classes into a third.

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        import numpy as np

        from fairpd_cli.imaging.defects.classes import fill_classes
        from fairpd_cli.imaging.priors.running import clip, one_pass

        began, x = time.perf_counter(), task.observed.copy()
        if task.mask is not None:
            np.copyto(x, fill_classes(x, np.asarray(task.mask.any(0)), task.measured.spacing), where=task.mask)
        if task.forward.decimation:
            from fairpd_cli.imaging.enlarging.labels import enlarge_values

            x = enlarge_values(x, task.shape[1:])
        clip(x, task)
        return one_pass(x, 0.0, began, settings, callbacks)
