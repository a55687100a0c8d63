"""A blur, and then the mean of each block of pixels."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.task import Reach, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.settings import Watch

# Tiles overlap by this many observed pixels: six times the radius of the default blur.
_COARSE_PIXELS = 12


class Decimation(Blur):
    """The scene is mirrored at the frame."""

    name, copies, needs, enlarges = "upscale", (12, 15), ("factor",), True

    def identified(self, task: Task, watch: Watch) -> Task:
        from fairpd_cli.imaging.forward.identify import for_enlarging

        return for_enlarging(task, watch, upscaling_psf(task.factor)) if task.estimates_psf else task

    def operator(self, task: Task) -> Operator:
        return super().operator(replace(task, boundary="reflect"))

    def psf(self, task: Task) -> Array:
        return upscaling_psf(task.factor) if task.psf is None else task.psf

    def has_margin(self, task: Task) -> bool:
        return False

    def tolerance(self, task: Task, stop: str) -> float | None:
        return 1e-3 if stop == "gap" else None

    def reach(self, task: Task, prior: Reach) -> tuple[float, list[float]]:
        return super().reach(task, prior._replace(pull=max(prior.pull, _COARSE_PIXELS * max(task.factor))))


def upscaling_psf(factor: tuple[int, ...]) -> Array:
    """A Gaussian of σ = factor/2 fine pixels along each enlarged axis, cut where SciPy's is."""
    import numpy as np

    from fairpd_cli.imaging.forward.shapes import bell

    return np.einsum("i,j,k", *(bell(step / 2) if step > 1 else np.ones(1) for step in factor))


def degrade(
    clean: Array, psf: Array | None = None, boundary: str = "open", factor: tuple[int, int, int] = (1, 1, 1)
) -> Array:
    """Blur and down-sample a (channel, depth, row, column) image. Past an `open` frame the scene is its reflection."""
    from fairpd_cli.core.operators.blur import blur

    psf = upscaling_psf(factor) if psf is None else psf
    return blur(clean.shape, psf, "reflect" if boundary == "open" else boundary, factor)(clean.copy(order="C"))
