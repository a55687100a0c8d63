"""Cartesian MRI: the data are some of the Fourier coefficients of what each coil sees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.task import Shape, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.settings import Callbacks
    from fairpd_cli.imaging.mri.encoding import Encoding

# The weight over the noise in a pixel of the zero-filled image, for a slice and for a volume. On brains simulated with
# noise from 0.003 to 0.025, the best weights lie within a factor of 2 of these.
_WEIGHTS = (0.45, 0.22)
# Against the noise-free brain, with noise of 0.02 and 0.06, the best weight is 1.5 to 2.2 times that.
_DENOISING = 2
# The maps are never exact, so even a simulation has this much noise, as a share of the peak.
_LEAST_NOISE = 1e-3
# Running on from this residual moves PSNR by under 0.1 dB; docs/reconstruction.md has the figures.
_RESIDUAL = 0.03


@dataclass(frozen=True, eq=False)
class Mri(Forward):
    """Reconstruct MRI from Cartesian k-space.

    The sampling pattern, the coil maps, the noise and the weight are found from the data. It reads ISMRMRD, fastMRI's
    .h5, BART's .cfl, and complex .npy and .mat, in which the centre is at index n // 2 and a zero marks a sample that
    was not taken. This is a research tool, not a medical device.

    \b
    Example:
      fairpd mri kspace.h5 -o image.nii.gz
    """

    name, unknown_type, measures_noise = "mri", complex, False
    example: ClassVar[Mapping[str, Any]] = {"input": "sample:phantom", "simulate.noise": 0.005}

    encoding: Encoding | None = None
    complex: bool = False
    """Whether the picture keeps its phase."""

    def operator(self, shape: Shape) -> Operator:
        return self._scan.operator

    def image_shape(self, data: Shape) -> Shape:
        return (1, *self._scan.field)

    def embed(self, image: Array) -> Array:
        return self._scan.unknown(image[0])

    def present(self, x: Array, shape: Shape) -> Array:
        return self._scan.picture(x, self.complex)[None]

    def first_estimate(self, task: Task, smooth: bool = True) -> Array:
        """The zero-filled image."""
        import numpy as np

        x = np.empty(self._scan.operator.domain, task.observed.dtype)
        self._scan.operator.adjoint(task.observed, x)
        return x

    def sensitivity(self, task: Task) -> float:
        return math.sqrt(self._scan.share)

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        sigma = self._scan.sigma if task.model.sigma is None else task.model.sigma
        return task.with_model(sigma=max(sigma, _LEAST_NOISE))

    def variation_weight(self, task: Task) -> float | None:
        if self._scan.is_complete:
            return 0.0
        gain = _WEIGHTS[task.is_volume] * (_DENOISING if self._scan.denoise else 1)
        return gain * (task.model.sigma or 0.0) * self.sensitivity(task)

    def record(self) -> dict[str, Any]:
        return {"sampled": self._scan.share, "map_sets": len(self._scan.operator.maps)}

    def tolerance(self, task: Task, stop: str) -> float | None:
        return _RESIDUAL if stop == "residual" else None

    @property
    def _scan(self) -> Encoding:
        assert self.encoding
        return self.encoding
