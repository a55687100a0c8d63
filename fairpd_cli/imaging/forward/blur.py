"""A convolution with a PSF."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from fairpd_cli.imaging.task import Forward, Reach, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.operators.blur import Margins
    from fairpd_cli.core.solvers.settings import Watch

# An estimated kernel is far less exact than this gap, which on a shaken photograph takes a third of the steps and moves
# the answer by 0.7 grey levels in 255. It is used above so many pixels, where time matters.
_ROUGH_GAP, _LARGE = 0.1, 2_000_000


class Blur(Forward):
    """Past an open frame the scene goes on, so the unknown is larger than the observation."""

    name, copies, blurs = "deblur", (21, 26), True

    def identified(self, task: Task, watch: Watch) -> Task:
        from fairpd_cli.imaging.forward.identify import for_deblurring

        return for_deblurring(task, watch)

    def set_aside(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        from fairpd_cli.imaging.forward.setting_aside import set_aside

        return (task, None) if task.classic else set_aside(task)

    def operator(self, task: Task) -> Operator:
        from fairpd_cli.core.operators.blur import blur

        return blur(task.restored_shape, self.psf(task), task.boundary, task.factor, margins_of(task))

    def psf(self, task: Task) -> Array:
        assert task.psf is not None
        return task.psf

    def has_margin(self, task: Task) -> bool:
        return task.boundary == "open"

    def in_frame(self, task: Task, x: Array) -> Array:
        from fairpd_cli.core.operators.blur import frame

        return frame(x, reach) if (reach := margins_of(task)) else x

    def tolerance(self, task: Task, stop: str) -> float | None:
        if task.classic or task.named_method:
            return 2e-4 if stop == "residual" else None
        if task.estimates_psf and task.observed[0].size > _LARGE and not task.is_volume and stop == "gap":
            return _ROUGH_GAP
        return {"gap": 3e-3, "residual": 2e-3}.get(stop)

    def reach(self, task: Task, prior: Reach) -> tuple[float, list[float]]:
        from fairpd_cli.imaging.forward.echoes import echoes

        return prior.pull, [0.0] * 3 if task.psf is None else echoes(task.psf, prior.stiffness)


def margins_of(task: Task) -> Margins | None:
    """How far the unknown reaches past the frame, if it does. Named methods and old configs take the whole scene."""
    from fairpd_cli.core.operators.blur import margins, short_margins

    if task.psf is None or not task.forward.has_margin(task):
        return None
    return margins(task.psf) if task.classic or task.named_method else short_margins(task.psf, task.restored_shape)
