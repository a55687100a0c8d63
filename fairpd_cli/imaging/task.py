"""One restoration on bare arrays: what was measured, what was asked, and what was decided.

Images are C-contiguous floats of shape (channel, depth, row, column) on the working scale. A flat picture has depth 1,
and channels are restored together. The help imports this module, so it loads no NumPy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from fairpd_cli.errors import InputError

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.imaging.forward.base import Forward
    from fairpd_cli.imaging.noise.base import NoiseModel
    from fairpd_cli.imaging.policy.defaults import Policy
    from fairpd_cli.imaging.priors.base import Prior
    from fairpd_cli.imaging.profile import Profile

Shape = tuple[int, ...]
Copies = tuple[int, int]
"""Arrays of one restored plane's size that a run holds at its peak, for a flat picture and for a volume. They are
tracemalloc's figures on 400,000 values or more, with the input, rounded up."""


class Origin(NamedTuple):
    """What is known of a picture beyond its values."""

    photograph: bool = False
    """It comes in a format for ordinary pictures, or as a bare array of three colours."""
    magnitude_mri: bool = False
    """Its format allows that it is a magnitude MRI."""
    quantisation: Any = None
    """A JPEG's `io.Quantisation`."""
    corner: tuple[int, ...] = (0, 0, 0)
    """Where a tile's window starts within the whole observation."""
    series: bool = False
    """Its channels are the frames of a series, which were put together for a prior that works across them."""

    def jpeg_blocks(self, channels: int) -> tuple[float, tuple[int, ...]]:
        """How coarse a grey or YCbCr JPEG is, or 0, and the corner as seen from where its blocks start.

        The coarseness is half the mean of the 4 × 4 lowest steps of the luma table, on the working scale.
        """
        stored, (front, top, left) = self.quantisation, self.corner
        if stored is None or stored.colour not in ("grey", "YCbCr") or len(stored.tables) != channels:
            return 0.0, self.corner
        steps = sum(int(step) for row in stored.tables[0][:4] for step in row[:4])
        return steps / 16 / 510, (front, top - stored.offset[0], left - stored.offset[1])


class Halo(NamedTuple):
    """How far a prior carries the effect of a tile's edge, in pixels, and its stiffness when taken as a quadratic.

    The default width spans the non-local prior's search window and patch.
    """

    width: float = 32
    stiffness: float = 0.02


@dataclass(frozen=True)
class Measurement:
    """What was measured."""

    values: Array
    """Finite everywhere. What stands under the mask has no effect."""
    mask: Array | None = None
    """Boolean, true where a value is missing, with the shape of `values` or with one channel."""
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The voxel size of the restored image, in any unit."""
    noise_weights: Array | None = None
    """The W of a cube, if the user has one; it broadcasts against `values`."""
    origin: Origin = Origin()  # noqa: RUF009


@dataclass(frozen=True)
class Request:
    """What was asked, besides the parts of the model that were stated."""

    policy: Policy
    strength: float = 1.0
    """A factor on the automatic weights. `resolve` applies it, but a prior that finds its own as it runs must too."""
    network: str | None = None
    """The file of the user's own denoiser."""
    seed: int = 0
    finds_noise: bool = False
    """Whether the noise model is still to be chosen. Until then it is the Gaussian."""
    named_method: bool = False
    wants_gap: bool = False
    simulated: bool = False
    """Whether the data were made by the forward model, which is then exact."""


@dataclass(frozen=True)
class Model:
    """What is minimised. `None` means "automatic" until `resolve` has decided it."""

    noise: NoiseModel
    prior: Prior | None = None
    weight: float | None = None
    """With holes to fill, 0 is the limit of small weights: known pixels stay as they are, whatever the bounds."""
    rank_weight: float | None = None
    sigma: float | None = None
    profile: Profile | None = None
    """The noise as it was measured. It stays `None` where no choice needs it."""
    bounds: tuple[float, float] | None = None
    decided: bool = False


@dataclass(frozen=True)
class Task:
    """A measurement, the forward model that made it, and the model to restore it with."""

    forward: Forward
    measured: Measurement
    asked: Request
    model: Model

    @property
    def observed(self) -> Array:
        return self.measured.values

    @property
    def mask(self) -> Array | None:
        return self.measured.mask

    @property
    def shape(self) -> Shape:
        """The shape of the answer."""
        return self.forward.image_shape(self.observed.shape)

    @property
    def is_volume(self) -> bool:
        return self.shape[1] > 1

    @property
    def is_noise_free(self) -> bool:
        """Whether the known values are taken to be exact, as they are in inpainting unless a noise is stated."""
        return not self.forward.measures_noise and self.model.noise.squared and not self.model.sigma

    def operator(self) -> Operator | None:
        """Φ without the mask, or `None` if that is the identity."""
        phi = self.forward.operator(self.shape)
        if phi and phi.codomain != self.observed.shape:
            shapes = (" × ".join(str(n) for n in shape if n > 1) for shape in (phi.codomain, self.observed.shape))
            raise InputError("With these settings {} expects {} values, not {}.".format(self.forward.name, *shapes))
        return phi

    def present(self, x: Array) -> Array:
        """The answer that an unknown stands for."""
        return self.forward.present(x, self.shape)

    def with_forward(self, **changes: Any) -> Task:
        return replace(self, forward=replace(self.forward, **changes))

    def with_data(self, **changes: Any) -> Task:
        return replace(self, measured=replace(self.measured, **changes))

    def with_request(self, **changes: Any) -> Task:
        return replace(self, asked=replace(self.asked, **changes))

    def with_model(self, **changes: Any) -> Task:
        return replace(self, model=replace(self.model, **changes))
