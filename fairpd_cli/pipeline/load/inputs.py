"""What loading gives for an image problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.substitution import Substitution
from fairpd_cli.imaging.task import Origin
from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.psf.described import Triple
from fairpd_cli.pipeline.load.reference import Reference
from fairpd_cli.pipeline.tasks import forward_of


@dataclass(frozen=True, eq=False)
class ImageInputs:
    """An observation and all that goes with it. Arrays are planes (see `Layout`), or broadcast against them."""

    name: str
    observed: Array
    """Zero under the mask."""
    layout: Layout
    """Of the observation."""
    source: Image
    """The observation's type, axes and metadata. Its pixels are not kept."""
    target: Image
    """Likewise for the answer."""
    bounds: tuple[float, float] | None = None
    """The box that the input's type implies."""
    mask: Array | None = None
    """True where a value is missing, whatever the cause."""
    nodata: Array | None = None
    """The part of the mask that is not filled: it is marked as no-data again in the answer."""
    parameters: Sequence[Mapping[str, Any]] = ({},)
    """The forward model's fields that came from files, such as `psf`. Planes cycle through them, channels first."""
    notes: tuple[str, ...] = ()
    """How they were made."""
    reading: tuple[str, ...] = ()
    """How the input was understood."""
    answer_layout: Layout | None = None
    """Where the answer is not on the observation's grid, made finer by `factor`."""
    factor: Triple = (1, 1, 1)
    reference: Reference | None = None
    start: Array | None = None
    noise_weights: Array | None = None
    exact: Array | None = None
    """For inpainting, the stored values, where the working precision cannot hold them."""
    raw: Image | None = None
    """A simulation's data as a file holds them, where `observed` has another form."""
    uncorrected: Array | None = None
    """The observation with its stripes and spikes, where those were taken out."""
    before: Callable[[], Array] | None = None
    """Makes the plane that a report sets beside the answer, where the data are no picture."""
    origin: Origin = Origin()  # noqa: RUF009
    may_overflow: bool = False
    """Whether the answer can be brighter than the observation's type holds."""
    substitution: Substitution = Substitution()  # noqa: RUF009
    """The change of variables under which each plane is solved."""

    def forward(self, config: Config, plane: int = 0) -> Forward:
        """The forward model of a plane."""
        return forward_of(config, factor=self.factor, **self.parameters[plane % len(self.parameters)])

    @property
    def as_given(self) -> Array:
        """The observation that the answer is compared with."""
        return self.observed if self.uncorrected is None else self.uncorrected

    @property
    def restored_layout(self) -> Layout:
        """The layout of the answer."""
        return self.answer_layout or self.layout.scaled(self.factor)

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        """That of the answer, along depth, rows and columns."""
        return Image(self.target.data, self.restored_layout.axes, spacing=self.target.spacing).voxel_size
