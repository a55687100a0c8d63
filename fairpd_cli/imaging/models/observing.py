"""How an observation comes from an image: the operator Φ and the data term of a task."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.operators.blur import blur, frame
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.imaging.task import Task

# The default PSF of `upscale` is cut at this many standard deviations, as SciPy's Gaussian filter is.
_GAUSSIAN_REACH = 4


def upscaling_psf(factor: tuple[int, ...]) -> Array:
    """A Gaussian of σ = factor/2 fine pixels along each enlarged axis."""
    filters = []
    for step in factor:
        radius = math.floor(_GAUSSIAN_REACH * step / 2 + 0.5) if step > 1 else 0
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (step / 2)) ** 2)
        filters.append(taps / taps.sum())
    return np.einsum("i,j,k", *filters)


def degrade(
    clean: Array, psf: Array | None = None, boundary: str = "open", factor: tuple[int, int, int] = (1, 1, 1)
) -> Array:
    """Blur and down-sample a (channel, depth, row, column) image. Past an `open` frame the scene is its reflection."""
    psf = upscaling_psf(factor) if psf is None else psf
    return blur(clean.shape, psf, "reflect" if boundary == "open" else boundary, factor)(np.ascontiguousarray(clean))


def observer(task: Task) -> Operator | None:
    """Φ without the mask, or `None` if that is the identity. Its domain is the shape of the unknown."""
    if task.problem == "upscale":
        psf = upscaling_psf(task.factor) if task.psf is None else task.psf
        return blur(task.restored_shape, psf, "reflect", task.factor)
    return None if task.psf is None else blur(task.restored_shape, task.psf, task.boundary)


def data_term(task: Task) -> LeastSquares:
    """½‖Φx − b‖² over the values that are not missing."""
    return LeastSquares(task.observed, observer(task), task.mask)


def has_margin(task: Task) -> bool:
    """Whether the unknown is a scene larger than the frame."""
    return task.problem != "upscale" and task.psf is not None and task.boundary == "open"


def in_frame(task: Task, x: Array) -> Array:
    """The restored image within the unknown."""
    return frame(x, task.psf) if task.psf is not None and has_margin(task) else x
