import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat

import fairpd_cli
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.core.terms.adaptive_variation import WeightedAbsolute, WeightedSquares
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.proximal_term import ProximalTerm
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.hsi.mixture import fit_weights
from fairpd_cli.imaging.hsi.synthetic import make_cube
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore

CLEAN = np.ascontiguousarray(make_cube(40, 44, 32).transpose(2, 0, 1))
SIGMA = 0.05
NOISY = CLEAN + np.random.default_rng(0).normal(0, SIGMA, CLEAN.shape).astype(np.float32)


def run(cube, settings=None, **options):
    """Restore a (band, row, column) cube."""
    options = {key: value[:, None] if np.ndim(value) else value for key, value in options.items()}
    solution = restore(make_task("hsi", np.ascontiguousarray(cube[:, None]), **options), settings or Settings())
    solution.x = solution.x[:, 0]
    return solution


def error(x, clean=CLEAN):
    return float(np.sqrt(np.mean(np.square(x - clean))))


@pytest.fixture(scope="module")
def plain():
    return run(NOISY)


def test_it_beats_the_best_truncated_svd(plain):
    u, s, vt = np.linalg.svd(NOISY.reshape(32, -1), full_matrices=False)
    best = min(error(((u[:, :k] * s[:k]) @ vt[:k]).reshape(CLEAN.shape)) for k in range(1, 9))
    assert error(plain.x) < 0.6 * best
    assert plain.details["median_sigma"] == pytest.approx(SIGMA, rel=0.1)
    assert (plain.gap, plain.stop_reason, plain.converged) == (None, "rounds", True)


def test_the_reported_weights_repeat_the_run(plain):
    weights = {key: plain.details[key] for key in ("weight", "rank_weight")}
    np.testing.assert_array_equal(run(NOISY, plain.settings, **weights).x, plain.x)


def test_impulses_stripes_and_dead_lines_cost_little(plain):
    random, cube = np.random.default_rng(1), NOISY.copy()
    hit = random.random(cube[::3].shape) < 0.15
    cube[::3][hit] = random.integers(2, size=hit.sum())
    cube[1::4, :, 3::7] += random.uniform(-0.25, 0.25, cube[1::4, :1, 3::7].shape)
    cube[2::8, 11] += 0.2
    cube[5:9, :, 20:22] = 0
    assert error(run(cube).x) < 1.35 * error(plain.x)


def test_stripes_on_every_column_of_every_band_are_removed():
    stripes = np.random.default_rng(8).normal(0, 0.1, (32, 1, 44)).astype(np.float32)
    assert error(run(NOISY + stripes).x) < 0.4 * stripes.std()


def test_oblique_stripes_that_bands_share_are_removed():
    rows, columns = np.indices(CLEAN.shape[1:])
    cube = NOISY.copy()
    cube[10:14] += np.random.default_rng(2).normal(0, 0.15, 100)[rows - columns // 2 + 30]
    with pytest.warns(FairpdWarning, match="4 of 32 bands"):
        solution = run(cube)
    assert solution.details["striped_bands"] == [10, 11, 12, 13]
    assert error(solution.x[10:14], CLEAN[10:14]) < SIGMA


def test_a_rare_material_is_not_taken_for_noise():
    cube, spectrum = NOISY.copy(), 0.5 + 0.4 * np.cos(np.arange(32) * 1.3)
    cube[:, 20, 20] += spectrum - CLEAN[:, 20, 20]
    assert error(run(cube).x[:, 20, 20], spectrum) < 0.4 * error(CLEAN[:, 20, 20], spectrum)


def test_dead_bands_and_blank_margins_come_back_as_they_were(plain):
    cube = NOISY.copy()
    cube[3], cube[17] = 0, 0.7
    cube[:, :, :8] = -9999
    x = run(cube).x
    np.testing.assert_array_equal(x[[3, 17]], cube[[3, 17]])
    np.testing.assert_array_equal(x[:, :, :8], cube[:, :, :8])
    live = np.delete(np.arange(32), [3, 17])
    assert error(x[live, :, 8:], CLEAN[live, :, 8:]) < 1.25 * error(plain.x)


def test_masked_values_have_no_effect_and_are_filled(plain):
    mask = np.random.default_rng(3).random(CLEAN.shape) < 0.2
    mask[:, 5:7, 5:7] = mask[20] = True
    x = run(np.where(mask, 0, NOISY), mask=mask).x
    np.testing.assert_array_equal(run(np.where(mask, 1e6, NOISY), mask=mask).x, x)
    assert error(x) < 1.5 * error(plain.x)


def test_the_users_weights_replace_the_mixture(plain):
    bad = np.random.default_rng(4).random(CLEAN.shape) < 0.1
    cube = NOISY + np.float32(0.5) * bad
    assert error(run(cube, noise_weights=np.where(bad, 0.01, 1.0)).x) < 1.3 * error(plain.x)
    assert error(run(cube, noise_weights=np.ones((32, 1, 1))).x) > 3 * error(plain.x)
    with pytest.raises(InputError, match="negative"):
        run(cube, noise_weights=-np.ones((32, 1, 1)))


def test_each_band_may_have_its_own_units(plain):
    scales = np.geomspace(1e-6, 1e4, 32, dtype=np.float32)[:, None, None]
    assert error(run((NOISY - 2) * scales).x / scales + 2, plain.x) < 0.1 * error(plain.x)


def test_a_clean_cube_is_left_alone():
    assert error(run(CLEAN).x) < 1e-3


def test_the_constant_lines_of_a_drawing_are_not_dead():
    drawing = np.tile(np.linspace(0.2, 0.25, 20), (24, 1))
    drawing[8:, 3:] = 0.8
    cube = np.linspace(0.5, 1, 8)[:, None, None] * drawing
    mask = np.zeros(cube.shape, bool)
    mask[:, :2, :2] = True
    np.testing.assert_allclose(run(cube, mask=mask).x[~mask], cube[~mask], atol=1e-3)


@pytest.mark.parametrize("bands", [1, 2, 4, 11, 12])
def test_a_few_bands_are_enough(bands):
    assert error(run(NOISY[:bands]).x, CLEAN[:bands]) < 0.5 * SIGMA


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1, 1), (20, 1, 1), (20, 1, 30), (3, 2, 2), (40, 3, 3), (14, 17, 16)])
def test_tiny_and_constant_cubes_stay_finite(shape):
    assert np.isfinite(run(np.random.default_rng(0).normal(size=shape)).x).all()
    for value in (0, -2.5):
        np.testing.assert_array_equal(run(np.full(shape, value, np.float32)).x, value)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_cube(method):
    cube = NOISY[:16, :20, :20]
    solution = run(cube, Settings(method=method))
    assert solution.settings.method == method
    assert error(solution.x, run(cube).x) < 0.04 * SIGMA


def test_the_convex_problem_agrees_with_cvxpy():
    cp = pytest.importorskip("cvxpy")
    random, shape = np.random.default_rng(5), (1, 3, 4, 5)
    data, centre, weights = random.random((3, *shape))
    sizes = 0.2 * random.random((3, *shape))
    block = Block(WeightedAbsolute(sizes), Gradient(shape))
    problem = Problem(start=centre, f=WeightedSquares(data, weights), h=ProximalTerm(centre, 1.0), blocks=[block])

    x, index = cp.Variable(data.size), np.arange(data.size).reshape(shape)
    cost = weights.ravel() @ cp.square(x - data.ravel()) / 2 + cp.sum_squares(x - centre.ravel()) / 2
    for size, axis in zip(sizes, (3, 2, 1), strict=True):
        before, after = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
        cost += size.ravel()[before] @ cp.abs(x[after] - x[before])
    least = cp.Problem(cp.Minimize(cost)).solve()
    assert solve(problem, Settings(tol=1e-7)).objective == pytest.approx(least, rel=1e-5)


def test_the_mixture_trusts_gaussian_noise_and_not_impulses():
    residual = np.random.default_rng(6).normal(size=(2, 80, 80)).astype(np.float32)
    residual[1, :10] = 12
    weights = np.empty_like(residual)
    fit_weights(residual, np.ones(2), np.ones((80, 80)), np.ones(residual.shape, bool), np.ones(2, bool), weights)
    assert weights[0].mean() > 0.98
    assert weights[1, 10:].mean() > 0.95
    assert weights[1, :10].max() < 0.02


def test_memory_stays_under_ten_copies(plain):
    cube = np.ascontiguousarray(make_cube(104, 104, 60).transpose(2, 0, 1))
    cube += np.random.default_rng(7).normal(0, SIGMA, cube.shape)
    tracemalloc.start()
    try:
        run(cube, Settings(max_iter=2))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 + peak / cube.nbytes < 10


def test_real_diagonal_stripes_go(shared_data):
    cube = loadmat(shared_data / "hsi" / "real_noise_texas_coast.mat")["data"][:, :, 130:160].astype(np.float32)
    with pytest.warns(FairpdWarning, match="striped"):
        x = fairpd_cli.hsi(cube).x
    # Band 149 is stripes alone, and band 135 is a good picture with a few very bright pixels.
    assert x[..., 19].std() < 0.1 * cube[..., 19].std()
    assert error(x[..., 5], cube[..., 5]) < 0.05 * cube[..., 5].std()
