"""The ready-made parts of `solve()`, against other solvers."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import aslinearoperator
from skimage.restoration import denoise_tv_chambolle

import fairpd_cli as fp

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(12, 20)), RANDOM.normal(size=12)


def solve(**parts):
    return fp.solve(fp.Problem(start=np.zeros(20), **parts))


def differences(size, adjoint=lambda y: -np.diff(y, prepend=0, append=0)):
    return fp.linear_operator(np.diff, adjoint, domain=size)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_least_squares_with_l1_reaches_the_minimum(form, dtype):
    x = cp.Variable(20)
    least = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + 0.5 * cp.norm1(x))).solve()
    problem = fp.Problem(start=np.zeros(20, dtype), f=fp.least_squares(B, form(A)), h=fp.l1(0.5))
    assert fp.solve(problem, tol=1e-5).summary["objective"] == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("shape", [(30,), (9, 7), (4, 5, 6)])
def test_total_variation_is_that_of_scikit_image(shape):
    b = np.random.default_rng(1).random(shape)
    problem = fp.Problem(start=b, f=fp.least_squares(b), blocks=[fp.total_variation(shape, 0.1)])
    expected = denoise_tv_chambolle(b, 0.1, eps=0, max_num_iter=3000)
    np.testing.assert_allclose(fp.solve(problem, tol=1e-6).x, expected, atol=2e-3)


@pytest.mark.parametrize("method", ["auto", "pdfp", "fpdfp"])
def test_a_box_on_differences_gives_the_isotonic_fit(method):
    b = np.linspace(-0.2, 1, 60) + np.random.default_rng(0).normal(0, 0.1, 60)
    rising = fp.Block(fp.box(0), differences(60))
    problem = fp.Problem(start=np.zeros(60), f=fp.least_squares(b), h=fp.box(0), blocks=[rising])
    assert fp.solve(problem, method=method, tol=1e-6).x == pytest.approx(isotonic_regression(b).x.clip(0), abs=1e-4)


@pytest.mark.parametrize("where", ["block 0", "f"])
def test_an_adjoint_that_is_wrong_at_one_end_is_refused(where):
    wrong = differences(5000, lambda y: np.append(-np.diff(y, prepend=0), 0))
    parts = {"f": fp.least_squares(np.ones(4999), wrong)} if where == "f" else {"blocks": [fp.Block(fp.l1(), wrong)]}
    problem = fp.Problem(start=np.zeros(5000, np.float32), **parts)
    with pytest.raises(fp.InputError, match=f"operator of {where} has a wrong adjoint"):
        fp.solve(problem)
    assert fp.solve(problem, check_adjoints=False, tol=0, max_iter=2).summary["iterations"] == 2


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: fp.least_squares(np.ones(5), A), "the operator gives"),
        (lambda: fp.least_squares([1, np.nan]), "NaN"),
        (lambda: fp.linear_operator(np.diff), "its adjoint"),
        (lambda: fp.linear_operator(A, domain=(3, 3)), "cannot take the shape"),
        (lambda: fp.total_variation((2, 2, 2, 2), 1), "one to three axes"),
        (lambda: fp.l1(-1), "from 0 up"),
        (lambda: fp.l1(B), "one number"),
        (lambda: fp.box(0, None), "two numbers"),
        (lambda: fp.least_squares(A, B), "b first"),
        (lambda: fp.total_variation(A, 1), "image.shape"),
        (lambda: solve(h=fp.total_variation(20, 1)), "goes in blocks"),
        (lambda: solve(blocks=fp.total_variation(20, 1)), "takes a list"),
        (lambda: solve(blocks=[fp.l1()]), "blocks takes"),
        (lambda: solve(blocks=[fp.Block(fp.l1(), A)]), "makes one of a matrix"),
        (lambda: solve(blocks=[fp.Block(differences(20), fp.l1())]), "prox first"),
        (lambda: solve(f=fp.least_squares(B, fp.linear_operator(lambda x: A @ x.__imul__(2), A.T.dot, 20))), "a copy"),
        (lambda: fp.box(1, 0), "a low end"),
        (lambda: fp.solve(fp.Problem(start=np.zeros(7), blocks=[fp.total_variation(8, 1)])), "the start has"),
        (lambda: fp.solve(fp.Problem(start=np.zeros(7), f=fp.least_squares(np.ones(8)))), "the start has"),
        (
            lambda: fp.solve(fp.Problem(start=np.zeros(7), blocks=[fp.Block(fp.l1(), differences(7, abs))])),
            "adjoint gives",
        ),
    ],
)
def test_parts_that_do_not_fit_are_refused(make, reason):
    with pytest.raises(fp.InputError, match=reason):
        make()
