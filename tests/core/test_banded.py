"""A band applied by dense blocks, against SciPy's filters."""

import numpy as np
import pytest
from scipy import ndimage

from fairpd_cli.core.operators.blur import blur


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("shape", [(2, 4, 70, 202), (1, 2, 2, 2)])
def test_one_application_is_a_convolution_and_a_block_mean(shape, boundary, mode):
    random = np.random.default_rng(0)
    x, psf = random.random(shape), np.einsum("i,j,k", *(random.random(taps) for taps in (3, 5, 3)))
    blurred = ndimage.convolve(x, psf[None], mode=mode)
    means = blurred.reshape(shape[0], *(part for size in shape[1:] for part in (size // 2, 2))).mean(axis=(2, 4, 6))
    np.testing.assert_allclose(blur(shape, psf, boundary, (2, 2, 2)).once(x), means, rtol=1e-10)
