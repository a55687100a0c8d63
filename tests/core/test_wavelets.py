import numpy as np
import pytest

from fairpd_cli.core.operators.base import lanczos_norm
from fairpd_cli.core.operators.wavelets import HaarFrame


@pytest.mark.parametrize("shape", [(2, 1, 13, 10), (1, 5, 6, 9), (1, 1, 1, 7), (1, 2, 3, 1), (1, 1, 1, 1)])
def test_the_adjoint_is_exact_and_the_norm_at_most_one(shape):
    frame, rng = HaarFrame(shape, 3), np.random.default_rng(0)
    x, y, back = rng.standard_normal(shape), rng.standard_normal(frame.codomain), np.empty(shape)
    frame.adjoint(y, back)
    assert np.vdot(frame(x), y) == pytest.approx(np.vdot(x, back), abs=1e-12)
    assert lanczos_norm(frame) <= 1.011


def test_a_coefficient_is_half_the_difference_of_two_block_means():
    x = np.random.default_rng(0).standard_normal((1, 1, 16, 16))
    details, plane = HaarFrame(x.shape, 3)(x), x[0, 0]
    for level, side in enumerate((1, 2, 4)):
        window = plane[3 : 3 + 2 * side, 5 : 5 + 2 * side]
        across, down = window[:, :side] - window[:, side:], window[:side] - window[side:]
        assert details[level, :2, 0, 0, 3, 5] == pytest.approx([across.mean() / 2, down.mean() / 2])


def test_opposite_edges_are_not_compared():
    ramp = np.broadcast_to(np.arange(32.0), (1, 1, 8, 32)).copy()
    assert np.abs(HaarFrame(ramp.shape, 3)(ramp)).max(axis=(1, 2, 3, 4, 5)) == pytest.approx([0.5, 1, 2])
