"""The texture prior: a hole is made of patches from the rest of the picture."""

import time

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Halo, Task


class Texture(Prior):
    """It invents detail, so it is never a default."""

    name, summary, convex = "texture", "large holes in photographs; invents detail", False

    def refusal(self, task: Task) -> str | None:
        if not task.forward.is_diagonal or task.forward.is_identity:
            return "The texture prior only fills holes."
        if task.model.weight or not task.is_noise_free:
            return "The texture prior keeps the known pixels, so it takes no weight, sigma or noise model."
        return super().refusal(task)

    def halo(self, task: Task, spread: float) -> Halo:
        return Halo(64)

    def copies(self, task: Task) -> int:
        return 4 if task.is_volume else 16 + 24 // task.shape[0]

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        import numpy as np

        from fairpd_cli.imaging.priors.running import clip, one_pass
        from fairpd_cli.imaging.priors.texture.filling import fill_with_texture

        began, x = time.perf_counter(), task.observed.copy()
        if task.mask is not None:
            for plane, mask in zip(np.moveaxis(x, 0, -1), np.moveaxis(task.mask, 0, -1), strict=True):
                np.copyto(plane, fill_with_texture(plane, mask.any(2), task.asked.seed), where=mask)
        clip(x, task)
        return one_pass(x, 0.0, began, settings, callbacks)
