"""A convolution with a PSF."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from fairpd_cli.imaging.forward.base import Forward, OnGrid
from fairpd_cli.imaging.task import Halo, Shape, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.settings import Callbacks

# An estimated kernel is far less exact than this gap, which on a shaken photograph takes a third of the steps and moves
# the answer by 0.7 grey levels in 255. It is used above so many pixels, where time matters.
_ROUGH_GAP, _LARGE = 0.1, 2_000_000
# Fitted with the other constants of `weights.gaussian_weight`.
_SHARPNESS_POWER, _FACTOR_POWER = 0.86, -0.22


@dataclass(frozen=True, eq=False)
class Blur(OnGrid):
    """Past an open frame the scene goes on, so the unknown is larger than the data."""

    name = "deblur"
    finds: ClassVar[tuple[str, ...]] = ("psf",)
    example = {"input": "sample:camera", "psf": "motion:15,30", "simulate.noise": 0.01}  # noqa: RUF012

    psf: Array | None = None
    boundary: str = "open"
    blind: bool = False
    """Whether the PSF is found from the picture."""
    inexact: bool = False
    """Whether the picture has shown that the PSF only comes near its blur."""
    saturation: float | None = None
    """The value from which highlights are clipped; infinite if the user says that none are."""
    shortcuts: bool = True
    """Whether a large scene may be cut short, and a solve may stop once the picture has settled."""

    @property
    def kernel(self) -> Array | None:
        return self.psf

    def is_reflected(self) -> bool:
        return self.boundary == "reflect"

    def operator(self, shape: Shape) -> Operator:
        from fairpd_cli.core.operators.blur import blur

        assert self.kernel is not None
        return blur(shape, self.kernel, self.boundary, self.decimation or (1, 1, 1), self.margins(shape))

    def margins(self, shape: Shape) -> list[tuple[int, int]] | None:
        from fairpd_cli.core.operators.blur import margins, short_margins

        if self.psf is None or self.boundary != "open":
            return None
        return short_margins(self.psf, shape) if self.shortcuts else margins(self.psf)

    def embed(self, image: Array) -> Array:
        import numpy as np

        return np.pad(image, margins, "edge") if (margins := self.margins(image.shape)) else image

    def present(self, x: Array, shape: Shape) -> Array:
        from fairpd_cli.core.operators.blur import frame

        return frame(x, margins) if (margins := self.margins(shape)) else x

    def simulate(self, image: Array) -> Array:
        """Past an open frame the scene is taken to be its reflection."""
        return replace(self, boundary="reflect").simulate(image) if self.boundary == "open" else super().simulate(image)

    def sensitivity(self, task: Task) -> float:
        from fairpd_cli.imaging.weights import sharpness

        return float(sharpness(task) ** _SHARPNESS_POWER * math.prod(self.decimation or ()) ** _FACTOR_POWER)

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        from fairpd_cli.imaging.forward.identify import for_deblurring

        return for_deblurring(self, task, callbacks)

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {"psf": self.psf.tolist()} if self.blind and self.psf is not None else {}
        return found | ({"saturation": self.saturation} if self.saturation not in (None, math.inf) else {})

    def masked(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        from fairpd_cli.imaging.forward.masking import masked

        return masked(task, self.saturation) if task.asked.policy.models_real_blur else (task, None)

    def refitter(self, task: Task) -> Callable[[Array], Forward] | None:
        from fairpd_cli.imaging.estimate.blur.refit import Refit

        refit = None if task.asked.simulated else Refit.of(task)
        return None if refit is None else lambda scene: replace(self, psf=refit(scene))

    def tolerance(self, task: Task, stop: str) -> float | None:
        if not self.shortcuts:
            return 2e-4 if stop == "residual" else None
        if self.blind and task.observed[0].size > _LARGE and not task.is_volume and stop == "gap":
            return _ROUGH_GAP
        return {"gap": 3e-3, "residual": 2e-3}.get(stop)

    def halo(self, prior: Halo) -> tuple[float, list[float]]:
        from fairpd_cli.imaging.psf.ringing import ringing_radius

        return prior.width, [0.0] * 3 if self.psf is None else ringing_radius(self.psf, prior.stiffness)
