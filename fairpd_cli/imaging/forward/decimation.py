"""A blur, and then the mean of each block of pixels."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.task import Halo, Shape, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.solvers.settings import Callbacks

# Tiles overlap by this many observed pixels: six times the radius of the default blur.
_COARSE_PIXELS = 12


@dataclass(frozen=True, eq=False)
class Decimation(Blur):
    """Without a PSF, the blur is a Gaussian of σ = factor/2. An open frame is taken as a mirror."""

    name, copies, needs, finds, dual_share = "upscale", (12, 15), ("factor",), (), 1 / 10
    example = {"input": "sample:camera", "factor": 2, "simulate.seed": 0}  # noqa: RUF012

    factor: tuple[int, int, int] = (1, 1, 1)
    fallback: str = "auto"
    """With "bicubic", the answer gives way to that where the picture is smooth. `estimated` decides "auto"."""

    def __post_init__(self) -> None:
        if self.boundary == "open":
            object.__setattr__(self, "boundary", "reflect")

    @property
    def kernel(self) -> Array:
        from fairpd_cli.imaging.psf.downsampling import gaussian_psf

        return gaussian_psf(self.factor) if self.psf is None else self.psf

    @property
    def decimation(self) -> tuple[int, int, int]:
        return self.factor

    def image_shape(self, data: Shape) -> Shape:
        return (data[0], *(size * times for size, times in zip(data[1:], self.factor, strict=True)))

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        from fairpd_cli.imaging.forward.enlarging import for_enlarging

        return for_enlarging(task, self.factor, callbacks) if self.blind else task

    def record(self) -> dict[str, Any]:
        return super().record() | ({"fallback": self.fallback} if self.fallback == "bicubic" else {})

    def masked(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        inner, put_back = super().masked(task)
        if self.fallback != "bicubic":
            return inner, put_back
        import numpy as np

        from fairpd_cli.imaging.enlarging import fallback

        bounds = task.model.bounds
        of_light = bounds == (0, math.inf)  # Merely clipping the ring around a bright spot would add to its flux.

        def finished(x: Array) -> Array:
            small = self.operator(x.shape).once(x)
            x = fallback.tempered(
                x, small, inner.observed if inner.mask is None else np.where(inner.mask, small, inner.observed)
            )
            if bounds:
                x = fallback.without_negatives(x, self.factor) if of_light else x.clip(*bounds, out=x)
            return put_back(x) if put_back else x

        return inner.with_model(bounds=None), finished

    def tolerance(self, task: Task, stop: str) -> float | None:
        return 1e-3 if stop == "gap" else None

    def halo(self, prior: Halo) -> tuple[float, list[float]]:
        return super().halo(prior._replace(width=max(prior.width, _COARSE_PIXELS * max(self.factor))))
