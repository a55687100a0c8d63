import cvxpy
import numpy as np
import pytest

from fairpd_cli import (
    InputError,
    Problem,
    Proximable,
    Smooth,
    box,
    l1,
    least_squares,
    linear_operator,
    solve,
    total_variation,
)

RANDOM = np.random.default_rng(0)
A, B = RANDOM.standard_normal((20, 12, 2)) @ [1, 1j], RANDOM.standard_normal((20, 2)) @ [1, 1j]
START = np.zeros(12, complex)


@pytest.mark.parametrize("method", ["auto", "pdfp", "fcv"])
def test_the_ready_made_parts_find_the_minimum_that_cvxpy_does(method):
    x = cvxpy.Variable(12, complex=True)
    cost = cvxpy.sum_squares(A @ x - B) / 2 + 2 * cvxpy.norm1(x) + 3 * cvxpy.norm1(x[1:] - x[:-1])
    cvxpy.Problem(cvxpy.Minimize(cost)).solve("CLARABEL")
    problem = Problem(start=START, f=least_squares(B, A), h=l1(2), blocks=[total_variation(12, 3)])
    result = solve(problem, method=method, tol=1e-7)
    assert result.x == pytest.approx(x.value, abs=1e-4)
    assert result.summary["objective"] == pytest.approx(cost.value, rel=1e-6)


def test_own_terms_see_complex_arrays():
    class Distance(Smooth):
        lipschitz = 1.0

        def value(self, x):
            return np.vdot(x - B, x - B) / 2

        def gradient(self, x, out):
            out[...] = x - B

    class Disc(Proximable):
        def value(self, x):
            return 0.0

        def prox(self, x, step):
            x /= np.maximum(np.abs(x), 1)

    x = solve(Problem(start=np.zeros(20, np.complex64), f=Distance(), h=Disc()), tol=1e-5).x
    assert x.dtype == np.complex64 and x == pytest.approx(B / np.maximum(np.abs(B), 1), abs=1e-4)


def test_a_real_start_keeps_the_unknown_real_under_complex_data():
    x = solve(Problem(start=START.real, f=least_squares(B, A)), tol=1e-6).x
    assert x == pytest.approx(np.linalg.lstsq(np.vstack([A.real, A.imag]), np.r_[B.real, B.imag])[0], abs=1e-6)


def test_a_transpose_without_the_conjugate_and_a_box_are_refused():
    with pytest.raises(InputError, match="wrong adjoint"):
        solve(Problem(start=START, f=least_squares(B, linear_operator(A.dot, A.T.dot, 12))))
    with pytest.raises(InputError, match="box bounds real numbers"):
        solve(Problem(start=START, f=least_squares(B, A), h=box(0, 1)))
