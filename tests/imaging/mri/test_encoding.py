import numpy as np
import pytest
from mri_data import fft, lines, noise, phantom, scan, sensitivities

from fairpd_cli.core.operators.base import lanczos_norm
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.mri import coils
from fairpd_cli.imaging.mri.encoding import Encoding
from fairpd_cli.imaging.mri.kspace import calibration_region, unpadded_shape

IMAGE = phantom(63, 56)


def test_espirit_finds_the_true_maps_and_the_noise():
    encoding = Encoding((scan(IMAGE) * lines(56, 3, 24))[:, None], denoise=True)
    x = np.zeros(encoding.operator.domain, np.float32)
    x[0] = 1
    seen = np.linalg.norm(encoding.coil_images(x)[:, 0], axis=0)
    mixing = coils.principal_coils(scan(IMAGE) * lines(56, 3, 24))
    agreement = np.abs(np.vecdot(encoding.operator.maps[0, :, 0], coils.mixed(mixing, sensitivities((63, 56))), axis=0))
    assert seen[IMAGE > 0.1] == pytest.approx(1, abs=1e-4)
    assert agreement[IMAGE > 0.1].min() > 0.995
    assert encoding.sigma == pytest.approx(0.002, rel=0.25)


@pytest.mark.parametrize("scattered", [False, True])
def test_the_operator_has_an_exact_adjoint_and_a_norm_of_one(scattered):
    rng = np.random.default_rng(0)
    taken = lines(56) | (scattered & (rng.random((63, 56)) < 0.2))
    phi = Encoding((scan(IMAGE) * taken)[:, None]).operator
    x, y, back = rng.standard_normal(phi.domain), rng.standard_normal(phi.codomain), np.empty(phi.domain)
    phi.adjoint(y, back)
    assert np.vdot(phi(x), y) == pytest.approx(np.vdot(x, back), rel=1e-10)
    assert lanczos_norm(phi) == pytest.approx(1.01, abs=0.005)


def test_a_second_set_covers_what_folds_over():
    wide = np.pad(1 + np.random.default_rng(0).random((40, 72)), ((12, 12), (12, 12)))
    folded = fft(sensitivities(wide.shape, 8) * wide)[..., ::2] + noise((8, 64, 48), 0.002)
    maps = Encoding((folded * lines(48, 2, 24))[:, None]).operator.maps
    second = np.abs(maps[1, :, 0, 32]).any(axis=0)
    assert second[:10].all() and second[-10:].all() and not second[22:26].any()


def test_padding_is_told_from_skipped_lines_and_partial_fourier():
    def columns(taken):
        return unpadded_shape(np.broadcast_to(taken, (1, 8, 64)))[2]

    index = np.arange(64)
    assert columns((index >= 12) & (index < 52)) == 40
    assert columns(index >= 20) == columns(lines(64, 7)) == 64


def test_the_calibration_region_is_the_fully_sampled_middle():
    assert calibration_region(np.broadcast_to(lines(64, 5, 12), (1, 40, 64)), 32)[1:] == (slice(4, 36), slice(26, 38))
    with pytest.raises(InputError, match=r"no calibration region.*it has 1\. "):
        Encoding((scan(IMAGE) * lines(56, 2, 0))[:, None])
    with pytest.raises(InputError, match=r"no calibration region.*it has 0\. "):
        Encoding((scan(IMAGE) * ~lines(56, 2, 0))[:, None])


def test_whitening_leaves_equal_and_independent_noise_even_with_a_dead_coil():
    samples = noise((4, 4), 1) @ noise((4, 500), 1, seed=1) * np.array([[1], [5], [1], [0]])
    white = coils.mixed(coils.whitening(samples), samples)[:3]
    covariance = white @ white.conj().T
    assert covariance / covariance[0, 0] == pytest.approx(np.eye(3), abs=1e-9)
