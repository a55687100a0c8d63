import numpy as np
import pytest
from core_reference import matrix_of
from scipy import ndimage

from fairpd_cli.core.kernels.resampling import cut, splat, warp
from fairpd_cli.core.operators.adjoint import check_adjoint
from fairpd_cli.core.operators.views import Taps, View, Views

HOMOGRAPHY = np.array([[0.9, 0.1, 2.3], [-0.1, 1.05, 3.1], [1e-3, -2e-3, 1]])


def test_cubic_samples_of_a_quadratic_are_exact_and_nan_outside():
    def quadratic(y, x):
        return y * y / 50 - x * y / 40 + x / 3

    seen = warp(quadratic(*np.mgrid[:20, :20]).astype(np.float32)[None], HOMOGRAPHY, (30, 10))[0]
    y, x, depth = np.tensordot(HOMOGRAPHY, [*np.mgrid[:30, :10], np.ones((30, 10))], 1)
    np.testing.assert_allclose(seen[:12], quadratic(y / depth, x / depth)[:12], atol=1e-4)
    assert np.isnan(seen[22:]).all()


def test_splat_is_the_adjoint_of_warp_and_keeps_the_weights():
    rng = np.random.default_rng(0)
    x, y, weights = rng.random((2, 12, 14), "f"), rng.random((2, 13, 13), "f"), rng.random((13, 13), "f")
    sums, density, seen = np.zeros_like(x), np.zeros_like(x[0]), warp(x, HOMOGRAPHY, (13, 13))
    splat(y, weights, HOMOGRAPHY, sums, density)
    assert np.vdot(sums, x) == pytest.approx(np.nansum(seen * y * weights), rel=1e-5)
    assert density.sum() == pytest.approx(weights[np.isfinite(seen[0])].sum(), rel=1e-5)


def test_views_match_scipy_and_have_a_true_adjoint_and_a_bound_on_their_norm():
    rng = np.random.default_rng(0)
    x, psf, planes = rng.random((1, 5, 6, 7), "f"), rng.random((3, 3, 3)), rng.uniform(-0.3, 1.3, (3, 3, 3))
    points = np.einsum("sab,bij->asij", planes, [*np.mgrid[:4, :5], np.ones((4, 5))])
    expected = ndimage.map_coordinates(x[0], points, order=1, mode="nearest")
    np.testing.assert_allclose(cut(x[0], planes, np.empty((3, 4, 5), "f")), expected, atol=1e-5)
    blurred = ndimage.convolve(x[0], psf / psf.sum(), mode="constant")
    np.testing.assert_allclose(Taps.of(psf).apply(x)[0], blurred, atol=1e-5)
    views = Views(x.shape, [View(Taps.of(psf), rng.random((3, 4, 5), "f"), one.copy()) for one in (planes, 2 * planes)])
    check_adjoint(views, np.float32, "views")
    assert np.linalg.norm(matrix_of(lambda v: views(v.astype("f")), x.shape), 2) <= views.norm * (1 + 1e-5)
    twice = np.empty_like(x)
    views.adjoint(y := views(x), twice)
    views.add_adjoint(y, 1, once := np.zeros_like(x))
    np.testing.assert_allclose(once, twice, rtol=1e-6)
