"""The spectrum of correlated noise."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.pilot.cosines import cosines
from fairpd_cli.imaging.profile import FREQUENCIES, rounded

_LEAST_POWER = 1e-4  # as a share of the mean


def of(noise: Array) -> tuple[tuple[float, ...], ...]:
    """A `Component`'s spectrum and stretch, from (block, row, column) noise."""
    side = noise.shape[-1]
    power = np.square(cosines(side) @ noise @ cosines(side).T).mean(axis=0).ravel()
    if not power.any():
        return ()
    logarithm = np.log(np.maximum(power / power.mean(), _LEAST_POWER))[1:] / 2
    down, across = np.square(np.indices((side, side)).reshape(2, -1)[:, 1:] / (2 * side))
    rings = np.abs(np.subtract.outer(np.sqrt(down + across), FREQUENCIES)).argmin(axis=1)
    design = np.stack([np.ones_like(down), (down - across) / (down + across)], axis=1)
    fits = np.array(
        [np.linalg.lstsq(design[rings == ring], logarithm[rings == ring])[0] for ring in range(len(FREQUENCIES))]
    )
    return rounded(np.exp(fits[:, 0]), 3), rounded(fits[:, 1].round(2), 3)
