"""One restoration, stated on bare arrays."""

from dataclasses import dataclass

from fairpd_cli._types import Array


@dataclass(frozen=True)
class Task:
    """An observation, how it was made, and the model to restore it with.

    Images are C-contiguous floats of shape (channel, depth, row, column) on the working scale; a flat picture has
    depth 1. Channels are restored together, and for `hsi` they are the bands. `None` means "automatic" until
    `tuning.resolve` has filled it in.
    """

    problem: str
    observed: Array
    """Finite everywhere. What stands under the mask has no effect."""
    mask: Array | None = None
    """Boolean, true where a value is missing, with the shape of `observed` or with one channel."""
    psf: Array | None = None
    """Shape (depth, row, column), sum 1. For `upscale`, `None` is the default Gaussian."""
    boundary: str = "open"
    factor: tuple[int, int, int] = (1, 1, 1)
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The voxel size of the restored image, in any unit."""
    bounds: tuple[float, float] | None = None
    prior: str | None = None
    noise_model: str = "gaussian"
    weight: float | None = None
    """For `inpaint`, 0 is the limit of small weights: known pixels stay exactly as they are."""
    rank_weight: float | None = None
    sigma: float | None = None
    noise_weights: Array | None = None
    """The W of `hsi`, if the user has one; it broadcasts against `observed`."""

    @property
    def restored_shape(self) -> tuple[int, ...]:
        """The shape of the answer."""
        channels, *sizes = self.observed.shape
        return (channels, *(size * factor for size, factor in zip(sizes, self.factor, strict=True)))
