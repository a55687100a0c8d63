"""Parallel-beam CT: the data are the line integrals of each slice."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.task import Shape, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.problem import Problem
    from fairpd_cli.core.solvers.settings import Callbacks, Settings
    from fairpd_cli.imaging.tomography.geometry import Geometry
    from fairpd_cli.imaging.tomography.tuning import CrossValidation

TUNED_SLICES = 4
"""The noise and the weight are found on this many slices."""
# At this relative change the filtered iteration is within 1 % of its limit; docs/reconstruction.md has the figures.
_CHANGE = 1e-4


@dataclass(frozen=True, eq=False)
class Tomography(Forward):
    """Data are sinograms (channel, slice, view, column), and `Measurement.noise_weights` is the open beam."""

    name, measures_noise = "ct", False
    example: ClassVar[Mapping[str, Any]] = {
        "input": "sample:phantom",
        "simulate.projections": 60,
        "simulate.photons": 1e4,
    }
    copies, copies_for_method = (14, 15), (9, 11)

    geometry: Geometry | None = None
    size: int | None = None
    """The width of a slice, if not the detector's."""
    coupled: bool = True
    """Whether the prior links each slice to its neighbours."""
    growth: float | None = None
    """The rate at which the logarithm of a ray's variance grows with its value, where that is known."""
    focus: int = 0
    """The slice that shows the most."""
    ray_noise: Mapping[str, float] | None = None
    """The fields of a `RayNoise`."""
    found: Mapping[str, Any] = field(default_factory=dict)
    """What the summary says of the scan."""
    scales: Array | None = None
    """The roots of the rays' weights, once they are in the operator and the data."""

    def image_shape(self, data: Shape) -> Shape:
        return (*data[:2], *[self.size or data[3]] * 2)

    def operator(self, shape: Shape) -> Operator:
        from fairpd_cli.core.operators.base import Weighted

        projector = self._rays.projector((*shape[:2], *[self._rays.grid(shape[3])] * 2))
        return projector if self.scales is None else Weighted(projector, self.scales)

    def embed(self, image: Array) -> Array:
        import numpy as np

        margin = (self._rays.grid(image.shape[3]) - image.shape[3]) // 2
        return np.pad(image, [(0, 0)] * 2 + [(margin, margin)] * 2)

    def present(self, x: Array, shape: Shape) -> Array:
        margin = (x.shape[3] - shape[3]) // 2
        return x[..., margin : margin + shape[3], margin : margin + shape[3]]

    def first_estimate(self, task: Task, smooth: bool = True) -> Array:
        import numpy as np

        slices = self.back_projected(task, self._rays.grid(task.shape[3]), smooth)
        return np.clip(slices, *task.model.bounds, out=slices) if task.model.bounds else slices

    def back_projected(self, task: Task, size: int, smooth: bool) -> Array:
        """Filtered back projection."""
        from fairpd_cli.imaging.tomography.geometry import filtered_back_projection

        return filtered_back_projection(self._sinograms(task), self._rays, size, smooth)

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        from fairpd_cli.imaging.tomography.tuning import measure_noise

        if not task.model.noise.squared:
            raise InputError(f"ct weighs each ray by its own noise, and takes no {task.model.noise.name} noise model.")
        if task.model.prior and not task.model.prior.weighs_data:
            return task
        few = self._few(task)
        noise = self._trials(few).with_floor(measure_noise(few.observed, self.growth, _beam(few)))
        return task.with_forward(ray_noise=noise._asdict()).with_model(sigma=task.model.sigma or noise.typical**0.5)

    def record(self) -> dict[str, Any]:
        return {**self.found, "ray_noise": self.ray_noise}

    def masked(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        """The rays' weights go into the operator and the data, so that every prior sees white noise."""
        import numpy as np

        from fairpd_cli.imaging.tomography.tuning import RayNoise

        task = task.with_data(spacing=self._spacing(task))
        if self.ray_noise is None or self.scales is not None:
            return task, None
        scales = np.sqrt(RayNoise(**self.ray_noise).weights(task.observed, None, _beam(task)))
        return task.with_forward(scales=scales).with_data(values=task.observed * scales), None

    def variation_weight(self, task: Task) -> float | None:
        from fairpd_cli.imaging.tomography.tuning import RayNoise

        assert self.ray_noise
        return self._trials(self._few(task)).weight(RayNoise(**self.ray_noise))

    def tv_shortcut(self, task: Task, problem: Problem, settings: Settings) -> tuple[Problem, Settings]:
        import numpy as np

        from fairpd_cli.imaging.tomography.iteration import Filtered

        weights = np.ones_like(task.observed) if self.scales is None else self.scales**2
        if task.mask is not None:
            weights *= ~task.mask
        projector = self._rays.projector(problem.start.shape)
        fastest = partial(Filtered, projector=projector, observed=self._sinograms(task), weights=weights)
        if settings.stop in (None, "change"):
            settings = replace(settings, stop="change", tol=_CHANGE if settings.tol is None else settings.tol)
        return replace(problem, fastest=fastest), settings

    @property
    def _rays(self) -> Geometry:
        assert self.geometry
        return self.geometry

    def _sinograms(self, task: Task) -> Array:
        return task.observed if self.scales is None else task.observed / self.scales

    def _spacing(self, task: Task) -> tuple[float, float, float]:
        return task.measured.spacing if self.coupled else (math.inf, *task.measured.spacing[1:])

    def _few(self, task: Task) -> Task:
        rows = tuned_rows(self.focus, task.observed.shape[1])
        arrays = {"values": task.observed, "mask": task.mask, "noise_weights": task.measured.noise_weights}
        return task.with_data(**{name: one[:, rows].copy() for name, one in arrays.items() if one is not None})

    def _trials(self, few: Task) -> CrossValidation:
        from fairpd_cli.core.terms.constraints import Box
        from fairpd_cli.imaging.tomography.tuning import CrossValidation

        box = Box(*few.model.bounds or ())
        return CrossValidation(self._rays, few.observed, few.mask, _beam(few), box, self._spacing(few))


def tuned_rows(focus: int, rows: int) -> slice:
    """The slices around the one that shows the most."""
    first = max(min(focus - TUNED_SLICES // 2, rows - TUNED_SLICES), 0)
    return slice(first, min(first + TUNED_SLICES, rows))


def _beam(task: Task) -> Array | float:
    return 1.0 if task.measured.noise_weights is None else task.measured.noise_weights
