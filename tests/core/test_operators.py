"""Operators and terms against SciPy, and the adjoint and Moreau identities."""

import numpy as np
import pytest
from core_reference import convolve, differences, lopsided, matrix_of, shrink
from hypothesis import given
from hypothesis import strategies as st

from fairpd_cli.core.operators.blur import FourierBlur, blur
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.operators.separable import Separable
from fairpd_cli.core.terms.nuclear import NuclearNorm
from fairpd_cli.core.terms.variation import GroupNorm, TotalVariation
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.psf.downsampling import gaussian_psf

shapes = st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 7), st.integers(1, 9))
boundaries = st.sampled_from(["open", "reflect", "periodic"])
seeds = st.integers(0, 1000)


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def check(operator, truth):
    """The operator equals `truth`, its adjoint is the transpose, and its norm is a bound."""
    x, y, back = normal(operator.domain), normal(operator.codomain, 1), np.empty(operator.domain)
    np.testing.assert_allclose(operator(x), truth(x), atol=1e-12)
    np.testing.assert_allclose(operator(x.astype(np.float32)), truth(x), atol=1e-5)
    operator.adjoint(y, back)
    assert np.vdot(operator(x), y) == pytest.approx(np.vdot(x, back), abs=1e-10)
    norm = np.linalg.norm(matrix_of(truth, operator.domain), 2)
    assert norm <= operator.norm * (1 + 1e-9)
    return norm


@given(shapes, st.tuples(*[st.floats(0.5, 4)] * 3))
def test_gradient(shape, spacing):
    check(Gradient(shape, spacing), lambda x: differences(x, spacing))
    x = normal(shape)
    lengths = np.sqrt((differences(x, spacing) ** 2).sum(axis=(0, 1)))
    assert TotalVariation(shape, 0.3, spacing).value(x) == pytest.approx(0.3 * lengths.sum())


@given(shapes, st.tuples(st.integers(1, 2), st.integers(1, 4), st.integers(1, 5)), boundaries, seeds)
def test_both_blurs(shape, taps, boundary, seed):
    taps = np.minimum(taps, shape[1:])
    psf = lopsided(taps, seed)
    check(FourierBlur(shape, psf, boundary), lambda x: convolve(x, psf, boundary))
    product = np.einsum("i,j,k", *(lopsided(n, seed) for n in taps))
    operator = blur(shape, product, boundary)
    assert isinstance(operator, Separable)
    check(operator, lambda x: convolve(x, product, boundary))


@given(
    st.tuples(st.just(1), st.integers(1, 2), st.integers(1, 3), st.integers(1, 7)), st.tuples(*[st.integers(1, 3)] * 3)
)
def test_down_sampling(coarse, factor):
    shape = (1, *(n * f for n, f in zip(coarse[1:], factor, strict=True)))
    operator = blur(shape, gaussian_psf(factor), "reflect", factor)
    assert check(operator, lambda x: shrink(x, factor)) == pytest.approx(operator.norm)


def test_down_sampling_after_any_psf():
    psf, shape = lopsided((1, 3, 3)), (1, 1, 6, 8)
    operator = blur(shape, psf, "reflect", (1, 2, 2))
    check(operator, lambda x: convolve(x, psf, "reflect").reshape(1, 1, 3, 2, 4, 2).mean((3, 5)))


def test_a_point_becomes_the_psf_about_its_centre():
    point, psf = np.zeros((1, 1, 9, 9)), lopsided((1, 3, 4))
    point[0, 0, 4, 4] = 1
    np.testing.assert_allclose(Blur(psf).simulate(point)[0, :, 3:6, 2:6], psf, atol=1e-15)


@given(shapes, st.floats(0.1, 10), st.sampled_from([0, 1, 2, 3]), seeds)
def test_moreau_identity(shape, step, axis, seed):
    term = NuclearNorm(0.7, axis) if axis else GroupNorm(0.7)
    x = normal(shape, seed)
    primal, dual = x.copy(), x / step
    term.prox(primal, step)
    term.prox_conjugate(dual, 1 / step)
    np.testing.assert_allclose(primal + step * dual, x, atol=1e-7)


@given(shapes, st.sampled_from([1, 2, 3]), seeds)
def test_nuclear_norm_equals_the_svd(shape, axis, seed):
    x, term = normal(shape, seed), NuclearNorm(0.7, axis)
    moved = np.moveaxis(x, axis, 1)
    u, s, vt = np.linalg.svd(moved.reshape(len(x), shape[axis], -1), full_matrices=False)
    expected = np.moveaxis((u * np.maximum(s - 1.4, 0)[:, None] @ vt).reshape(moved.shape), 1, axis)
    assert term.value(x) == pytest.approx(0.7 * s.sum())
    term.prox(x, 2)
    np.testing.assert_allclose(x, expected, atol=1e-8)


@given(shapes, seeds)
def test_group_projection(shape, seed):
    p = normal((2, *shape), seed)
    expected = p / np.maximum(1, np.sqrt((p**2).sum(axis=(0, 1))) / 1.2)
    GroupNorm(1.2).prox_conjugate(p, 3)
    np.testing.assert_allclose(p, expected, atol=1e-12)
