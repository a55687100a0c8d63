"""One restoration on bare arrays, and the three kinds of part that state it: forward model, noise model and prior.

The schema and the help are made from these parts, so their modules import NumPy only within their methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
    from fairpd_cli.core.terms.base import Proximable
    from fairpd_cli.imaging.profile import Profile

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


@dataclass(frozen=True)
class Task:
    """An observation, how it was made, and the model to restore it with.

    Images are C-contiguous floats of shape (channel, depth, row, column) on the working scale; a flat picture has
    depth 1. Channels are restored together. `None` means "automatic" until `resolve` has filled it in.
    """

    forward: Forward
    noise: NoiseModel
    observed: Array
    """Finite everywhere. What stands under the mask has no effect."""
    mask: Array | None = None
    """Boolean, true where a value is missing, with the shape of `observed` or with one channel."""
    psf: Array | None = None
    """Shape (depth, row, column), sum 1."""
    boundary: str = "open"
    factor: tuple[int, int, int] = (1, 1, 1)
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The voxel size of the restored image, in any unit."""
    bounds: tuple[float, float] | None = None
    prior: Prior | None = None
    weight: float | None = None
    """With holes to fill, 0 is the limit of small weights: known pixels stay as they are, whatever the bounds."""
    rank_weight: float | None = None
    sigma: float | None = None
    profile: Profile | None = None
    """The noise as it was measured. It is `None` where no choice needs it."""
    finds_noise: bool = False
    """Whether the noise model is still to be chosen. Until then `noise` is the Gaussian."""
    noise_weights: Array | None = None
    """The W of a cube, if the user has one; it broadcasts against `observed`."""
    strength: float = 1.0
    """A factor on the automatic weights. `resolve` applies it, but a prior that finds its own as it runs must too."""
    network: str | None = None
    """The file of the user's own denoiser."""
    origin: Origin = Origin()  # noqa: RUF009
    estimates_psf: bool = False
    """Whether the blur is to be found from the picture."""
    inexact: bool | None = None
    """Whether the blur is a real one, which the PSF only comes near. A simulation knows that it is not."""
    saturation: float | None = None
    """The value from which highlights are clipped; infinite if the user says that none are."""
    classic: bool = False
    """Whether automatic choices are made as configs of format version 1 expect."""
    named_method: bool = False
    wants_gap: bool = False
    decided: bool = False

    @property
    def restored_shape(self) -> tuple[int, ...]:
        """The shape of the answer."""
        channels, *sizes = self.observed.shape
        return (channels, *(size * factor for size, factor in zip(sizes, self.factor, strict=True)))

    @property
    def is_volume(self) -> bool:
        """Whether the answer has depth."""
        return self.restored_shape[1] > 1


class Forward:
    """How an observation comes from an image. Its name is that of its command. This one changes nothing."""

    name: str
    copies: Copies
    copies_for_method: Copies = (7, 7)
    """More, for the dual variables of a named method."""
    needs: tuple[str, ...] = ()
    """The config keys that it cannot do without."""
    blurs = enlarges = False
    fills = False
    """Whether what is missing is filled in the answer, instead of being marked as no-data again."""
    spectral = False
    """Whether the channels are the bands of a cube."""

    def identified(self, task: Task, watch: Watch) -> Task:
        """The task with what has to be estimated of Φ, which is the first of the automatic choices."""
        return task

    def set_aside(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        """The task without the parts of the observation that Φ did not make, and what puts them into the answer."""
        return task, None

    def operator(self, task: Task) -> Operator | None:
        """Φ without the mask, or `None` if that is the identity. Its domain is the shape of the unknown."""
        return None

    def psf(self, task: Task) -> Array | None:
        """The blur within Φ."""
        return task.psf

    def has_margin(self, task: Task) -> bool:
        """Whether the unknown is a scene larger than the frame."""
        return False

    def in_frame(self, task: Task, x: Array) -> Array:
        """The restored image within the unknown."""
        return x

    def tolerance(self, task: Task, stop: str) -> float | None:
        """TV's default for a stop rule, where the rule's own would move PSNR by 0.05 dB; see docs/methods.md."""
        return None

    def reach(self, task: Task, prior: Reach) -> tuple[float, list[float]]:
        """How far a tile's edge is felt, in restored pixels: in every direction, and further along each axis."""
        return prior.pull, [0.0] * 3


class NoiseModel(ABC):
    """What the noise is like, which sets the data term."""

    name: str
    summary: str
    misfit: str
    """Its kind of `Likelihood`."""
    squared = False
    """Whether the data term is least squares."""
    finds_holes = False
    """Whether it takes some values as missing that no mask marks."""
    profiled = False
    """Whether a noise profile describes it."""
    has_floor = False
    """Whether it raises the mean of dark parts."""
    copies: Copies = (5, 6)
    """More than least squares takes."""
    steps: tuple[float, float]
    """The natural step in units of (the mean difference between neighbours)/weight: for denoising, and for the other
    problems. On Set12 each reaches a given objective soonest, of values a factor of 3 apart."""
    tolerances: tuple[float, float]
    """At these residuals, running on moves PSNR on Set12 crops by about 0.05 dB. The second is for deblurring."""

    def suits(self, task: Task) -> bool:
        """Whether it is the automatic choice for a task whose profile was measured. If none is, the Gaussian is."""
        return False

    def measured(self, task: Task) -> Task:
        """The task with its profile, if any choice needs one."""
        return task

    def unbiased(self, task: Task) -> Task:
        """The task with an observation whose mean is Φx, for any prior."""
        return task

    def moved(self, task: Task) -> tuple[Task, float]:
        """The task on values that the data term can take, and the constant that was added to get them."""
        return task, 0.0

    def check(self, task: Task) -> None:  # noqa: B027
        """Refuse data that this noise cannot have made."""

    def prepared(self, task: Task) -> Task:
        """The task with the bounds and holes that this noise implies."""
        return task

    def term(self, task: Task, gain: float = 1.0) -> Proximable:
        """The data term, as a function of gain · Φx."""
        from fairpd_cli.core.terms.likelihoods import Likelihood

        return Likelihood(self.misfit, task.observed, task.mask, gain)

    @abstractmethod
    def weighing(self, task: Task) -> Weighing:
        """The noise level, and the weight of a variation against this data term, in closed form."""


class Weighing(NamedTuple):
    """A first weight. With a `level`, the value at which the noise is `sigma`, probes can refine it."""

    weight: float
    sigma: float
    level: float | None = None
    correlation: float = 0.0
    """Of the noise between channels."""


class Reach(NamedTuple):
    """How far a prior carries the effect of a cut, in pixels, and its stiffness when taken as a quadratic.

    The default pull spans the non-local prior's search window and patch.
    """

    pull: float = 32
    stiffness: float = 0.02


class Prior(ABC):
    """What a clean image is taken to look like."""

    name: str
    summary: str
    convex = True
    profiled = False
    """Whether it works from the noise profile, and not from the noise model's data term."""
    classic = False
    """Whether it can be the default in a config of format version 1."""
    across_frames = False
    """Whether it takes the frames of a series as its channels. They are joined if it is the first that is offered."""

    def refusal(self, task: Task) -> str | None:
        """Why it does not go with this forward model, noise model or weight, and `None` if it does."""
        return None

    def offered(self, task: Task) -> bool:
        """Whether it may be the default, judged without the pixels."""
        return False

    def suits(self, task: Task) -> bool:
        """Whether, being offered, it is the default for these pixels. If not, the next in the catalogue is asked."""
        return True

    def tuned(self, task: Task) -> Task:
        """The task with its automatic weights. Those that the prior only finds as it runs stay `None`."""
        return task

    def reach(self, task: Task, spread: float) -> Reach:
        """Its reach across a tile's edge, in an image whose values have this range."""
        return Reach()

    def is_local(self, task: Task) -> bool:
        """Whether neighbouring tiles agree closely enough to be cut instead of faded."""
        return False

    def copies(self, task: Task) -> int:
        """The arrays of one restored plane's size that a run holds at its peak, judged without the pixels."""
        parts = [task.forward.copies, task.noise.copies] + [task.forward.copies_for_method] * task.named_method
        return sum(part[task.is_volume] for part in parts)

    @abstractmethod
    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        """Solve a decided task. `Solution.x` and `Step.x` have its `restored_shape`."""
