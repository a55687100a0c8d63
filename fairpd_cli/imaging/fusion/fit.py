"""The least-squares problem that registered inputs make, and what is chosen from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.views import Views
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.fusion.iteration import Fista
from fairpd_cli.imaging.interpolation import fill_holes

# Below this share of the usual density, a pixel counts as unseen.
_UNSEEN = 1e-3
# For frames and for volumes, the best on bursts of the training photographs and on stacks of BrainWeb.
_GAINS = (1.0, 2.2)
_MOST = 0.55
"""TV lowers a faint star by this many times the noise, at most."""
_STEPS = (3, 12)
"""With no blur to undo, and with one."""
_BLOCK = 8
_LEAST_CONTRAST = 0.25


class Unaligned(Exception):
    """No two inputs show the same thing."""


@dataclass(frozen=True, eq=False)
class Fit:
    """½‖operator(x) − data‖², in which every value has the noise `sigma`."""

    operator: Views
    data: Array
    sigma: float
    inputs: Sequence[dict[str, Any]]
    """What the summary says of each."""
    blank: Array | None = None
    """True at the pixels for which no input holds a value."""


def weighted_mean(operator: Views, data: Array) -> Array:
    """The mean of the samples around each pixel. Where there are none, it is filled in from the sides."""
    mean, density = np.empty(operator.domain, data.dtype), operator.density
    operator.adjoint(data, mean)
    unseen = density <= _UNSEEN * float(density.mean())
    mean /= np.where(unseen, np.inf, density)
    return fill_holes(mean, unseen).astype(data.dtype, copy=False) if unseen.any() and not unseen.all() else mean


def variation_weight(operator: Views, picture: Array, sigma: float) -> float:
    """The rule of `weights.gaussian_weight`, for the noise that is left in the mean of the samples of a pixel.

    Contrast is the squared mean root of the squares' spreads, which the stars of a sky do not dominate.
    """
    density = float(operator.density.mean())
    left, volume = sigma / math.sqrt(density), picture.shape[1] > 1
    sides = [min(_BLOCK, size) for size in picture.shape[2:]]
    rows, columns = (size // side for size, side in zip(picture.shape[2:], sides, strict=True))
    some = picture[:, :: 1 + picture.shape[1] // 16, : rows * sides[0], : columns * sides[1]]
    spreads = some.reshape(-1, rows, sides[0], columns, sides[1])[:, :: 1 + rows // 64].std(axis=(2, 4))
    contrast = max(float(np.sqrt(spreads).mean()) ** 2, _LEAST_CONTRAST * left)
    gain = _GAINS[volume] * float(np.mean([np.linalg.norm(view.blur.weights) for view in operator.views])) ** 1.5
    most = _MOST / gain
    return gain * density * left * math.sqrt(len(picture)) * min(math.sqrt(left / contrast), most) if left else 0.0


def improved(operator: Views, data: Array, start: Array, weight: float) -> Array:
    """Some steps towards the minimiser under total variation."""
    fista = Fista(Problem(start=start, f=LeastSquares(data, operator), blocks=[TotalVariation(start.shape, weight)]))
    has_blur = any(len(view.blur.weights) > 1 or view.planes is not None for view in operator.views)
    fista.advance(_STEPS[has_blur])
    return fista.x
