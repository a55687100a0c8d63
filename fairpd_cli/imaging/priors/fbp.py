"""Filtered back projection: the classical formula for CT, with no prior at all."""

import time

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.forward.tomography import Tomography
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Task


class FilteredBackProjection(Prior):
    """It is linear, so it keeps the noise, the streaks of few views and negative values."""

    name, summary, convex, weighs_data = "fbp", "none: a quick preview for ct", False, False

    def refusal(self, task: Task) -> str | None:
        if not isinstance(task.forward, Tomography):
            return "The fbp prior, filtered back projection, is only for ct."
        if task.model.weight is not None or task.asked.strength != 1 or task.asked.named_method or task.asked.wants_gap:
            return "fbp is a formula, and takes no weight, strength, method or gap."
        return super().refusal(task)

    def copies(self, task: Task) -> int:
        return 3

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        import numpy as np

        from fairpd_cli.imaging.priors.running import data_term, one_pass

        forward, began, size = task.forward, time.perf_counter(), task.shape[3]
        assert isinstance(forward, Tomography) and forward.geometry
        x = forward.back_projected(task, size, smooth=False)
        # Further out, some views have not seen a pixel.
        places = np.arange(size) - (size - 1) / 2
        x *= np.hypot(places, places[:, None]) <= forward.geometry.sides[1]
        misfit = data_term(task).value(forward.embed(x))
        return one_pass(x, misfit, began, settings, callbacks, algorithm="filtered back projection")
