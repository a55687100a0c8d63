"""Whether a picture was blurred in linear light and then encoded, as a camera's is, or blurred as it stands."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import pyramid
from fairpd_cli.imaging.estimate.blur.grey import brightness
from fairpd_cli.imaging.estimate.blur.likelihood import VIEWS, MarginalLikelihood
from fairpd_cli.imaging.gamma import linear

_WINDOW, _KERNELS_PER_WINDOW = 384, 4


def is_srgb(image: Array, mask: Array | None, psf: Array) -> bool:
    """Whether the PSF explains more of a flat picture once the sRGB curve is undone.

    A curve after a blur fills in the waves that the blur removed. One that removes none wholly, such as a Gaussian,
    cannot tell, and the answer is then no.
    """
    if min(image.shape[2:]) < max(_KERNELS_PER_WINDOW * max(psf.shape), 64) or psf.size == 1:
        return False
    (grey,), (known,) = brightness(image, mask)
    part = pyramid.busiest_part(grey, known, max(_WINDOW, _KERNELS_PER_WINDOW * max(psf.shape)))
    values, gains = image[:, 0, part[0], part[1]], []
    for picture in (values, linear(values, "srgb")):
        window = np.where(known[part], picture.mean(axis=0), picture.mean()).astype(np.float32)
        cost = MarginalLikelihood(window, known[part], *VIEWS[0], max(psf.shape))
        gains.append(cost(np.ones((1, 1))) - cost(psf[0]))
    return gains[1] > gains[0]
