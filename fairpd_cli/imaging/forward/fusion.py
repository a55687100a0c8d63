"""Several frames or stacks of one subject, each with its own motion, blur, sampling and noise."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.task import Shape, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.views import Views
    from fairpd_cli.core.solvers.problem import Problem
    from fairpd_cli.core.solvers.settings import Callbacks, Settings

# Running on to a tenth of this residual gains 0.06 dB on stacks of BrainWeb.
_RESIDUAL = 0.03
_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Fusion(Forward):
    """Make one sharper, cleaner picture from several frames or scans of one subject.

    The inputs are aligned with the first and matched to its brightness. What only a few of them show, such as a
    passer-by, a satellite or a spoilt slice, is left out. Volumes come out with cubic voxels. Frames keep their size
    unless you give --factor. This is a research tool, not a medical device.

    \b
    Examples:
      fairpd fuse ax.nii.gz cor.nii.gz sag.nii.gz -o head.nii.gz
      fairpd fuse frames/ -o stacked.fits
      fairpd fuse burst/*.jpg --factor 2 -o large.png
    """

    name, measures_noise, takes_several = "fuse", False, True
    example: ClassVar[Mapping[str, Any]] = {"input": "sample:camera", "factor": 2, "simulate.noise": 0.02}
    copies = (14, 16)

    views: Views | None = None
    """The weights of the samples are in these and in the data, so that every prior sees white noise."""
    noise: float = 0.0
    """The level of that noise."""
    found: Mapping[str, Any] = field(default_factory=dict)
    """What the summary says of the inputs."""

    def operator(self, shape: Shape) -> Views:
        assert self.views
        return self.views

    def image_shape(self, data: Shape) -> Shape:
        return self.views.domain if self.views else data

    def first_estimate(self, task: Task, smooth: bool = True) -> Array:
        """The weighted mean."""
        from fairpd_cli.imaging.fusion.fit import weighted_mean

        mean = weighted_mean(self.operator(task.shape), task.observed)
        return mean.clip(*task.model.bounds, out=mean) if task.model.bounds else mean

    def sensitivity(self, task: Task) -> float:
        views = self.operator(task.shape)
        squares = sum(float((view.scales**2).sum(dtype=float) * (view.blur.weights**2).sum()) for view in views.views)
        return math.sqrt(squares / math.prod(views.domain[1:]))

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        return task if task.model.sigma is not None else task.with_model(sigma=self.noise)

    def variation_weight(self, task: Task) -> float | None:
        from fairpd_cli.imaging.fusion.fit import variation_weight

        return variation_weight(self.operator(task.shape), self.first_estimate(task), task.model.sigma or 0.0)

    def record(self) -> dict[str, Any]:
        return dict(self.found)

    def tv_shortcut(self, task: Task, problem: Problem, settings: Settings) -> tuple[Problem, Settings]:
        from fairpd_cli.imaging.fusion.iteration import Fista

        if settings.stop == "gap":
            return problem, settings
        settings = replace(settings, stop=settings.stop or "residual")
        if task.model.rank_weight:
            return problem, settings
        return replace(problem, fastest=Fista), replace(settings, max_iter=settings.max_iter or _MOST_STEPS)

    def tolerance(self, task: Task, stop: str) -> float | None:
        return _RESIDUAL if stop == "residual" else None
