"""A convolution with a PSF, which may vary across a flat picture."""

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
    """Along (depth, row, column). With four axes it is a grid of flat ones, as `psf.grid` describes."""
    extent: tuple[int, int] | None = None
    corner: tuple[int, ...] = (0, 0)
    """For a tile: the rows and columns of the picture that the grid covers, and where the tile starts in it."""
    boundary: str = "open"
    blind: bool = False
    """Whether the PSF is found from the picture."""
    inexact: bool = False
    """Whether the picture has shown that the PSF only comes near its blur."""
    saturation: float | None = None
    """The value from which highlights are clipped; infinite if the user says that none are."""
    gamma: str | float = "auto"
    """How the values encode light: "srgb", a power, or "none". What `estimated` leaves "auto" is "none"."""
    background: str = "auto"
    """With "fit", the scene is held above a smooth background. "none" also tells a prior not to look for one."""
    binning: int | None = None
    """The picture is deblurred this many times smaller. What `estimated` leaves `None` is 1."""
    shortcuts: bool = True
    """Whether a large scene may be cut short, and a solve may stop once the picture has settled."""

    @property
    def kernel(self) -> Array | None:
        return None if self.varies else self.psf

    @property
    def varies(self) -> bool:
        return self.psf is not None and self.psf.ndim == 4

    @property
    def typical_psf(self) -> Array | None:
        """The PSF, or one that stands for the grid."""
        if self.psf is None or not self.varies:
            return self.kernel
        from fairpd_cli.imaging.psf.grid import typical

        return typical(self.psf)

    @property
    def window(self) -> tuple[tuple[int, ...], tuple[int, int]] | None:
        return self.extent and (self.corner, self.extent)

    @property
    def curve(self) -> str | float | None:
        """The `gamma` of values that are not linear light."""
        return None if self.gamma in ("auto", "none", 1) else self.gamma

    def is_reflected(self) -> bool:
        return self.boundary == "reflect"

    def operator(self, shape: Shape) -> Operator:
        from fairpd_cli.core.operators.blur import blur

        if self.psf is not None and self.varies:
            from fairpd_cli.core.operators.varying_blur import VaryingBlur
            from fairpd_cli.imaging.psf.grid import parts

            return VaryingBlur(shape, parts(self.psf, shape[2:], self.window), self.boundary)
        assert self.kernel is not None
        return blur(shape, self.kernel, self.boundary, self.decimation or (1, 1, 1), self.margins(shape))

    def margins(self, shape: Shape) -> list[tuple[int, int]] | None:
        from fairpd_cli.core.operators.blur import margins, short_margins

        if self.psf is None or self.boundary != "open":
            return None
        if self.varies:
            return margins(self.psf[0, :1])
        return short_margins(self.psf, shape) if self.shortcuts else margins(self.psf)

    def embed(self, image: Array) -> Array:
        import numpy as np

        return np.pad(image, margins, "edge") if (margins := self.margins(image.shape)) else image

    def present(self, x: Array, shape: Shape) -> Array:
        from fairpd_cli.core.operators.blur import frame

        return frame(x, margins) if (margins := self.margins(shape)) else x

    def simulate(self, image: Array) -> Array:
        """Past an open frame the scene is taken to be its reflection."""
        from fairpd_cli.imaging.gamma import encoded, linear

        if curve := self.curve:
            return encoded(replace(self, gamma="none").simulate(linear(image, curve)), curve)
        return replace(self, boundary="reflect").simulate(image) if self.boundary == "open" else super().simulate(image)

    def sensitivity(self, task: Task) -> float:
        from fairpd_cli.imaging.weights import sharpness

        task = task.with_forward(psf=self.typical_psf) if self.varies else task
        return float(sharpness(task) ** _SHARPNESS_POWER * math.prod(self.decimation or ()) ** _FACTOR_POWER)

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        from fairpd_cli.imaging.forward.deblurring import for_deblurring

        return for_deblurring(self, task, callbacks)

    def record(self) -> dict[str, Any]:
        found: dict[str, Any] = {"psf": self.psf.tolist()} if self.blind and self.psf is not None else {}
        found |= {"gamma": self.gamma} if self.curve else {}
        found |= {"binning": self.binning} if (self.binning or 1) > 1 else {}
        found |= {"background": "fit"} if self.background == "fit" else {}
        return found | ({"saturation": self.saturation} if self.saturation not in (None, math.inf) else {})

    def masked(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        from fairpd_cli.imaging.forward.masking import masked

        task = task.with_forward(corner=task.measured.origin.corner[1:])
        is_asked = self.curve or self.binning or self.background == "fit"
        return masked(task) if task.asked.policy.models_real_blur or is_asked else (task, None)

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

        psf = None if self.psf is None else self.typical_psf
        return prior.width, [0.0] * 3 if psf is None else ringing_radius(psf, prior.stiffness)
