"""The fused kernels equal their NumPy forms, on any number of threads."""

import numpy as np
import pytest
from core_reference import differences
from scipy import ndimage

from fairpd_cli.core.kernels import threads, vector
from fairpd_cli.core.kernels.tv_gap import gap_sums
from fairpd_cli.core.kernels.tv_sweep import Sweeper, Window
from fairpd_cli.core.operators.gradient import Gradient

SHAPES = [
    (1, 1, 1, 1),
    (1, 1, 1, 7),
    (1, 1, 7, 1),
    (1, 1, 45, 19),
    (3, 1, 17, 41),
    (1, 13, 4, 9),
    (1, 5, 1, 1),
    (1, 1, 2, 1100),
]


@pytest.fixture
def use_threads(monkeypatch):
    monkeypatch.setattr(threads, "_ELEMENTS_PER_THREAD", 1)
    yield threads.set_threads
    threads.set_threads(None)


def transposed(p):
    return -sum(np.diff(part, axis=axis, prepend=0) for part, axis in zip(p, (3, 2, 1), strict=False))


@pytest.mark.parametrize("form", ["plain", "masked", "local", "linear"])
@pytest.mark.parametrize("shape", SHAPES)
def test_sweeps_and_gap_sums(shape, form, use_threads):
    rng = np.random.default_rng(0)
    x, b = rng.random((2, *shape), np.float32)
    missing = rng.random((1, *shape[1:])) < 0.3 if form in ("masked", "local") else None
    steps = rng.uniform([0.1, 0.1, 1, 0.2, 0], [0.3, 0.3, 1.9, 0.9, 0.2], (7, 5))
    weights, sweepers = Gradient(shape).weights, []
    for count in (1, 2, 3):
        use_threads(count)
        sweepers.append(Sweeper(x, weights, 0.1, (0.2, 0.9)))
        if form == "local":
            sweepers[-1].localise(missing, 2.0, 0.2)
        sweepers[-1].run(steps, b, missing, linear=form == "linear")
        np.testing.assert_array_equal(sweepers[-1].x, sweepers[0].x)
        np.testing.assert_array_equal(sweepers[-1].p, sweepers[0].p)
    x, p, holes = x.astype(float), np.zeros(sweepers[0].p.shape), False if missing is None else missing
    s, t = sweepers[0].local if form == "local" else (1, 1)
    for sigma, tau, rho, gain, hole_gain in steps:
        v, pull = x - sigma * s * transposed(p), s * np.where(holes, hole_gain / (1 - hole_gain), gain / (1 - gain))
        hat = np.clip(v - sigma * b if form == "linear" else (v + pull * b) / (1 + pull), 0.2, 0.9)
        q = p + tau * t * differences(2 * hat - x)
        q /= np.maximum(1, np.sqrt((q**2).sum(axis=(0, 1))) / 0.1)
        x, p = x + rho * (hat - x), p + rho * (q - p)
    np.testing.assert_allclose(sweepers[0].x, x, atol=1e-5)
    np.testing.assert_allclose(sweepers[0].p, p, atol=1e-5)

    r = transposed(p)
    best = np.where(holes, np.where(r > 0, 0.2, 0.9), np.clip(b - r, 0.2, 0.9))
    known = 1 - np.broadcast_to(holes, shape)
    expected = (known * (x - b) ** 2).sum() / 2, (known * (best - b) ** 2 / 2 + r * best).sum(), (r * x).sum()
    actual = gap_sums(sweepers[0].x, sweepers[0].p, b, missing, weights, (0.2, 0.9), False)
    variation = np.sqrt((differences(x) ** 2).sum(axis=(0, 1))).sum()
    np.testing.assert_allclose(actual, [*expected, variation], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1, 9), (1, 1, 9, 20), (3, 1, 5, 6), (1, 4, 5, 6)])
def test_local_steps_follow_the_picture_and_keep_the_step_condition(shape):
    rng = np.random.default_rng(0)
    x, missing, gradient = rng.random(shape, np.float32) ** 12, rng.random(shape) < 0.5, Gradient(shape)
    sweeper = Sweeper(x, gradient.weights, 0.1, (0, 1))
    sweeper.localise(missing, 0.01, 0.17)
    s, t = sweeper.local
    lengths = ndimage.convolve(
        np.sqrt((differences(x) ** 2).sum(axis=(0, 1))), np.outer([1, 2, 1], [1, 2, 1])[None] / 16, mode="nearest"
    )
    np.testing.assert_allclose(s, (0.17 + lengths / 0.01) * 1.5 ** missing.mean(axis=0), rtol=1e-5)
    columns = [np.sqrt(t) * differences(np.sqrt(s) * unit) for unit in np.eye(s.size).reshape(-1, 1, *s.shape)]
    assert 0.7 < np.linalg.norm(np.reshape(columns, (s.size, -1)), 2) / gradient.norm <= 1


@pytest.mark.parametrize("channels", [1, 3])
def test_a_window_moves_as_the_whole_does_and_leaves_the_rest(channels):
    x, b = np.random.default_rng(0).random((2, channels, 1, 20, 70), np.float32)
    whole, part = (Sweeper(x, Gradient(x.shape).weights, 0.1, (0, 1)) for _ in range(2))
    steps = np.array([[0.3, 0.3, 1.9, 0.2, 0]] * 3)
    whole.run(steps, b)
    part.run(steps, b, within=Window(range(2, 18), range(16, 53)))
    np.testing.assert_allclose(part.x[..., 5:15, 19:50], whole.x[..., 5:15, 19:50], atol=1e-6)
    x[..., 2:18, 16:53], part.p[..., 2:18, 16:53] = part.x[..., 2:18, 16:53], 0
    np.testing.assert_array_equal(part.x, x)
    assert not part.p.any()


def test_differences_too_small_to_square_do_no_harm():
    x = np.zeros((1, 1, 8, 32), np.float32)
    x[..., ::2] = 1e-20
    sweeper = Sweeper(x, Gradient(x.shape).weights, 0.1, (0, 1))
    sweeper.run(np.array([[0.3, 0.3, 1.9, 0.2, 0]] * 3), x)
    assert np.abs(sweeper.x).max() < 1e-19


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 7, 3 * vector.CHUNK + 5])
def test_vector_arithmetic(size, dtype, use_threads):
    x, y, z, u, v = np.random.default_rng(0).standard_normal((5, size)).astype(dtype)
    use_threads(1)
    alone = vector.dot(x, y)
    use_threads(3)
    assert vector.dot(x, y) == alone == pytest.approx(x.astype(float) @ y)
    assert vector.distance(x, y) == pytest.approx(np.linalg.norm((x - y).astype(float)))
    assert vector.box_slack(x, y, -1, 2) == pytest.approx(np.maximum(y * (x + 1), y * (x - 2)).sum(dtype=float))
    missing = y > y[0]
    assert vector.known_range(x, missing) == (x[~missing].min(), x[~missing].max())
    expected = 2 * x - y + 3 * z + u / 2 - v
    np.testing.assert_allclose(vector.combine(x, (-1, y), (2, x), (3, z), (0.5, u), (-1, v)), expected, atol=1e-5)
    x[0] = np.nan
    expected = x.clip(-1, 1)
    vector.clip(x, -1, 1)
    np.testing.assert_array_equal(x, expected)
