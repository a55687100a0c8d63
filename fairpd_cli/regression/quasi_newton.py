"""Projected limited-memory BFGS with continuation in the weight. An iteration reads A once."""

from __future__ import annotations

import numpy as np

from fairpd_cli.core.kernels.lasso import projected_gradient, propose
from fairpd_cli.regression.design import Design, Point

# These three gave the fewest iterations on Gaussian matrices with m/n from 0.6 to 3; the optimum is flat.
_MEMORY = 6
_SHRINK = 0.3
"""The factor between one weight of the continuation and the next."""
_STAGE_ACCURACY = 1.0
"""A stage ends when the projected gradient is this small, relative to the stage's weight."""

_LAST_STAGE = 1e-9
"""Below this fraction of the first weight the continuation jumps to its end, which may be 0."""
_DRIFT_MARGIN = 3.0
"""The running gradient is recomputed when it is within this factor of its estimated rounding error."""
_FEWEST_ROUGH_STEPS = 3
"""Rough products save nothing if an exact one is needed more often than this."""


class QuasiNewton:
    """Steps on the variables that are not held at zero, scaled by the lengths of the columns.

    F is quadratic on x ≥ 0, so the product AᵀAd of a step gives the new gradient, the curvature pair and an exact line
    search at once. The products may be rough: their errors shrink with the steps, and an exact product now and then
    removes their sum.
    """

    def __init__(self, design: Design, weight: float, point: Point, *, continuation: bool = True) -> None:
        self.design, self.weight, self.point = design, weight, point
        first = -_SHRINK * float(point.gradient.min())
        self._stage = max(weight, first) if continuation else weight
        self._last_stage = _LAST_STAGE * first
        self._steps, self._bends = np.zeros((2, _MEMORY, len(point.x)))
        self._pairs = self._refreshed = 0
        self._curvature = 1.0
        self._drift = 0.0

    def step(self) -> None:
        """Move to a point with a lower objective at the stage's weight."""
        lengths = self.design.lengths
        self._review()
        x, residual, gradient = self.point.x, self.point.residual, self.point.gradient
        d, descent, size = propose(
            x, gradient, lengths, self._stage, self._steps, self._bends, self._pairs, self._curvature
        )
        if not descent > 0:
            return
        there, back = self.design.curvature(d)
        bend = float(np.einsum("i,i", there, there))
        # The whole step is taken whenever it helps, because only that puts variables exactly on zero.
        t = 1.0 if bend < 1.9 * descent else descent / bend
        self.point = Point(np.maximum(x + t * d, 0), residual + t * there, gradient + t * back)
        self._drift += self.design.rounding * t * size**0.5
        if bend > 0 and size > 0:
            self._curvature = bend / size
            slot = self._pairs % _MEMORY
            self._steps[slot], self._bends[slot] = d * lengths, back / lengths
            self._pairs += 1

    def _review(self) -> None:
        """Lower the weight once its stage is solved well enough, and refresh once rounding has caught up."""
        design = self.design
        error, scale = projected_gradient(self.point.x, self.point.gradient, design.lengths, self._stage)
        if error < _DRIFT_MARGIN * self._drift:
            if self._pairs - self._refreshed < _FEWEST_ROUGH_STEPS:
                design.use_exact()
            self.point, self._drift, self._refreshed = design.at(self.point.x), 0.0, self._pairs
        if self._stage > self.weight and error <= _STAGE_ACCURACY * scale:
            lower = _SHRINK * self._stage
            self._stage = max(self.weight, lower if lower > self._last_stage else 0.0)
