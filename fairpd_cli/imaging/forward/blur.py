"""A convolution with a PSF."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fairpd_cli.imaging.task import Forward, Reach, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator


class Blur(Forward):
    """Past an open frame the scene goes on, so the unknown is larger than the observation."""

    name, copies, needs, blurs = "deblur", (19, 22), ("psf",), True

    def operator(self, task: Task) -> Operator:
        from fairpd_cli.core.operators.blur import blur

        return blur(task.restored_shape, self.psf(task), task.boundary, task.factor)

    def psf(self, task: Task) -> Array:
        assert task.psf is not None
        return task.psf

    def has_margin(self, task: Task) -> bool:
        return task.boundary == "open"

    def in_frame(self, task: Task, x: Array) -> Array:
        from fairpd_cli.core.operators.blur import frame

        return frame(x, self.psf(task)) if self.has_margin(task) else x

    def tolerance(self, task: Task, stop: str) -> float | None:
        return 2e-4 if stop == "residual" else None

    def reach(self, task: Task, prior: Reach) -> tuple[float, list[float]]:
        from fairpd_cli.imaging.forward.echoes import echoes

        return prior.pull, [0.0] * 3 if task.psf is None else echoes(task.psf, prior.stiffness)
