import subprocess
import sys
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, signal, sparse

from fairpd_cli.core.kernels import threads
from fairpd_cli.core.solvers.registry import METHOD_NAMES
from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.errors import InputError
from fairpd_cli.regression.columns import Columns
from fairpd_cli.regression.model import generate, solve_lasso
from fairpd_cli.regression.rows import Rows

MATRICES = {
    "normal": lambda A, random: A,
    "correlated": lambda A, random: A + 5 * random.standard_normal((len(A), 1)),
    "badly scaled": lambda A, random: A * 10 ** random.uniform(-3, 3, A.shape[1]),
    "low rank": lambda A, random: A[:, :7] @ random.standard_normal((7, A.shape[1])),
    "repeated and empty columns": lambda A, random: np.c_[A[:, :20], A[:, :20], 0 * A[:, 40:]],
    "blur": lambda A, random: np.exp(-200 * np.subtract.outer(*(np.linspace(0, 1, size) for size in A.shape)) ** 2),
    "sparse": lambda A, random: sparse.coo_matrix(A * (random.random(A.shape) < 0.1)),
}
TALL, WIDE = (101, 43), (37, 90)


def value(A, b, weight, x):
    return np.square(A @ x - b).sum() / 2 + weight * np.abs(x).sum()


@cache
def instance(kind, shape, weight):
    A, _, truth = generate(*shape)
    random = np.random.default_rng(1)
    A = MATRICES[kind](A, random)
    b = A @ truth + 0.05 * random.standard_normal(shape[0])
    x = cp.Variable(shape[1], nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + weight * cp.sum(x)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return A, b, value(A, b, weight, np.maximum(x.value, 0))


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize(("kind", "shape", "weight"), [("normal", TALL, 0.01), ("sparse", WIDE, 0.5)])
def test_every_method_reaches_the_minimum(method, kind, shape, weight):
    A, b, minimum = instance(kind, shape, weight)
    solution = solve_lasso(A, b, weight, Settings(method=method))
    assert (solution.converged, solution.stop_reason) == (True, "gap")
    assert solution.x.min() >= 0
    assert solution.objective == pytest.approx(value(A, b, weight, solution.x), rel=1e-12)
    assert solution.objective == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize(("shape", "once"), [(TALL, False), (TALL, True), (WIDE, False)])
@pytest.mark.parametrize("weight", [1e-4, 1])
def test_auto_certifies_hard_matrices(kind, shape, once, weight):
    A, b, minimum = instance(kind, shape, weight)
    solution = solve_lasso(A, b, weight, once=once)
    assert solution.converged
    assert solution.iterations < 300
    assert solution.x.min() == 0
    assert value(A, b, weight, solution.x) <= minimum * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore:progress stopped")
@pytest.mark.parametrize("method", ["auto", "cv", "afba", "fpd3o"])
@pytest.mark.parametrize("kind", ["normal", "correlated", "badly scaled"])
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_the_gap_bounds_the_error_at_every_iteration(method, kind, precision, shape):
    A, b, minimum = instance(kind, shape, 1)
    steps = []
    callbacks = Callbacks(log=lambda step: steps.append((value(A, b, 1, step.x.astype(float)), step.gap)))
    solution = solve_lasso(A, b, 1, Settings(method=method, tol=1e-2, max_iter=200, precision=precision), callbacks)
    assert all(objective - minimum <= gap + 1e-9 * minimum for objective, gap in steps)
    assert not solution.converged or steps[-1][0] - minimum <= 1e-2 * steps[-1][0]


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_weight_zero_is_non_negative_least_squares(kind, shape):
    A, b, _ = instance(kind, shape, 1)
    solution = solve_lasso(A, b, 0)
    x, _ = optimize.nnls(A.toarray() if kind == "sparse" else A, b, maxiter=10_000)
    assert (solution.converged, solution.gap) == (True, None)
    assert solution.objective <= value(A, b, 0, x) * (1 + 1e-5) + 1e-14 * (b @ b)


@pytest.mark.parametrize("method", ["cv", "pdfp", "afba", "pd3o"])
def test_each_fair_method_needs_fewer_iterations(method):
    A, b, _ = generate(600, 300)
    original, fair = (
        solve_lasso(A, b, 0.01, Settings(method=name, delta=0.35, inner=1, stop="change"))
        for name in (method, f"f{method}")
    )
    assert fair.converged
    assert fair.iterations < 0.8 * original.iterations
    assert fair.objective <= original.objective * 1.001


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("m", "n", "chain", "last"), [(1001, 403, 0, "descent"), (9001, 41, 0.95, "pivoting"), (503, 503, 0, "")]
)
def test_a_large_matrix_is_solved_exactly_through_rough_products(dtype, m, n, chain, last, monkeypatch):
    A, b, truth = generate(m, n)
    chained = signal.lfilter([1], [1, -chain], A)
    b += (chained - A) @ truth
    A = (chained * np.geomspace(1e-2, 1e2, n)).astype(dtype)
    monkeypatch.setattr(threads, "_ELEMENTS_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_limit", 1)
    solution = solve_lasso(A, b, 0.1, Settings(tol=1e-8))
    # With A = QR, completing the square turns the problem into non-negative least squares.
    Q, R = np.linalg.qr(A.astype(float))
    x, _ = optimize.nnls(R, Q.T @ b - np.linalg.solve(R.T, np.full(n, 0.1)))
    assert solution.converged and solution.details["algorithm"].endswith(last)
    np.testing.assert_allclose(solution.x, x, atol=1e-6)
    monkeypatch.setattr(threads, "_limit", 3)
    again = solve_lasso(A, b, 0.1, Settings(tol=1e-8), Callbacks(log=lambda step: None))
    np.testing.assert_array_equal(again.x, solution.x)


@pytest.mark.parametrize("shape", [(1, 1), (3, 9), (4, 1), (131, 17), (519, 401)])
def test_products_equal_numpy(shape):
    A, b, x = generate(*shape)
    design = Rows(A, b)
    np.testing.assert_allclose(design.lengths, np.linalg.norm(A, axis=0))
    np.testing.assert_allclose(design.correlations, b @ A)
    np.testing.assert_allclose(design.at(2 * x).gradient, (2 * A @ x - b) @ A)
    design.use_rough()
    error = np.linalg.norm(design.curvature(x)[0] - A @ x)
    assert error <= 4 * design.rounding * np.linalg.norm(x * design.lengths)
    for stored in (A, np.asfortranarray(A), sparse.csc_array(A)):
        design = Columns(stored, b)
        np.testing.assert_allclose(design.lengths, np.linalg.norm(A, axis=0))
        np.testing.assert_allclose(design.at(2 * x).gradient, (2 * A @ x - b) @ A)


def test_every_layout_gives_the_same_answer_and_is_left_as_it_was():
    A, b, _ = instance("sparse", TALL, 1)
    dense, stored = A.toarray(), A.tocsc()
    halves = sparse.csc_array((np.repeat(stored.data, 2) / 2, np.repeat(stored.indices, 2), 2 * stored.indptr), A.shape)
    expected = solve_lasso(dense, b, 1).x
    for other in (np.asfortranarray(dense), np.repeat(dense, 2, 1)[:, ::2], A.tocsr(), A.tolil(), halves):
        np.testing.assert_allclose(solve_lasso(other, b, 1).x, expected, atol=1e-5)
    assert halves.nnz == 2 * stored.nnz


@pytest.mark.parametrize("once", [False, True])
def test_the_change_rule_does_not_stop_short(once):
    A, b, minimum = instance("correlated", TALL, 1)
    assert solve_lasso(A, b, 1, Settings(stop="change", tol=1e-9), once=once).objective <= minimum * (1 + 1e-6)


def test_the_command_solves_a_tall_problem_without_numba(tmp_path):
    A, b, minimum = instance("normal", TALL, 1)
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "b.npy", b)
    script = "import sys; sys.modules['numba'] = None; from fairpd_cli.cli import main; main()"
    arguments = [tmp_path / "A.npy", tmp_path / "b.npy", "-o", tmp_path / "x.npy", "--weight", "1", "--strict"]
    subprocess.run([sys.executable, "-c", script, "lasso", *arguments], check=True)
    assert value(A, b, 1, np.load(tmp_path / "x.npy")) <= minimum * (1 + 1e-6)


@pytest.mark.parametrize(("of_A", "of_b"), [(1e-20, 1), (1e20, 1e-9), (1, 1e30)])
@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_the_automatic_weight_follows_the_scale(of_A, of_b, shape):
    A, b, _ = generate(*shape)
    plain, scaled = solve_lasso(A, b), solve_lasso(of_A * A, of_b * b)
    assert plain.details["weight"] == pytest.approx(0.01 * np.abs(b @ A).max())
    assert scaled.converged
    np.testing.assert_allclose(scaled.x * of_A / of_b, plain.x, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "cv", "fpdfp"])
@pytest.mark.parametrize(
    ("A", "b", "weight", "x"),
    [
        ([[0, 0]], [1], None, [0, 0]),
        (sparse.csr_array((2, 2)), [1, 1], 1, [0, 0]),
        ([[1, 2]], [0], None, [0, 0]),
        ([[1, 2]], [-3], 0, [0, 0]),
        ([[1, 2]], [3], 100, [0, 0]),
        ([[2]], [[3]], 2, [1]),
        ([[0], [0]], [1, 1], None, [0]),
        (sparse.csr_array((3, 2)), [1, 1, 1], 1, [0, 0]),
        ([[1], [2]], [0, 0], None, [0]),
        ([[1], [2]], [-1, -3], 0, [0]),
        ([[1], [2]], [1, 2], 0, [1]),
    ],
)
@pytest.mark.parametrize("once", [False, True])
def test_degenerate_data(method, A, b, weight, x, once):
    solution = solve_lasso(A, b, weight, Settings(method=method), once=once)
    assert solution.converged
    np.testing.assert_allclose(solution.x, x, atol=2e-3)


def test_a_start_is_used_and_the_cap_is_kept():
    A, b, _ = generate(*TALL)
    cold = solve_lasso(A, b, 0.01)
    assert solve_lasso(A, b, 0.01, Settings(init=cold.x)).applications < cold.applications / 3
    long = solve_lasso(A, b, 0.01, Settings(tol=0, max_iter=400))
    assert (long.iterations, long.converged) == (400, False)
    assert long.objective == pytest.approx(cold.objective, rel=1e-12)


@pytest.mark.parametrize(
    ("A", "b", "weight", "message"),
    [
        (np.ones(3), np.ones(3), 1, r"shape \(3,\)"),
        (np.ones((3, 2)), np.ones(2), 1, r"\(2,\).*\(3, 2\)"),
        (np.ones((4, 2)), np.ones((2, 2)), 1, "each row"),
        ([[1, np.nan]], [1], 1, "A holds NaN"),
        ([[1], [np.nan]], [1, 1], 1, "A holds NaN"),
        (sparse.coo_array([[1], [np.inf]]), [1, 1], 1, "A holds NaN"),
        (sparse.csr_array([[1j], [1]]), [1, 1], 1, "real numbers"),
        (sparse.csr_array([[np.inf]]), [1], 1, "A holds NaN"),
        ([[1]], [np.inf], 1, "b holds NaN"),
        ([[1j]], [1], 1, "real numbers"),
        ([[1], [1, 2]], [1, 2], 1, "different lengths"),
        ([[1e200]], [1], 1, "Scale it"),
        ([[1e-200]], [1], 1, "Scale it"),
        ([[1]], [1], -1, "weight"),
    ],
)
def test_bad_input(A, b, weight, message):
    with pytest.raises(InputError, match=message):
        solve_lasso(A, b, weight)
