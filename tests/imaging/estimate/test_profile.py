"""The noise profile against noise whose law is known."""

import json

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from fairpd_cli.imaging.estimate.noise.measure import measure
from fairpd_cli.imaging.estimate.noise.record import from_record, to_record
from fairpd_cli.imaging.profile import Profile, effective_sigma

GREY = data.camera().reshape(1, 1, 256, 2, 256, 2).mean(axis=(3, 5)) / 255
COLOUR = data.astronaut().transpose(2, 0, 1).reshape(3, 1, 256, 2, 256, 2).mean(axis=(3, 5)) / 255


@pytest.fixture
def random():
    return np.random.default_rng(0)


def smooth_noise(random, shape, sigma, width=0.8):
    noise = ndimage.gaussian_filter(random.standard_normal(shape), (0, 0, width, width))
    return sigma * noise / noise.std()


@pytest.mark.parametrize("clean", [GREY, COLOUR])
@pytest.mark.parametrize(("sigma", "clipped"), [(0.02, False), (0.1, False), (0.1, True)])
def test_white_noise(random, clean, sigma, clipped):
    noisy = clean + random.normal(0, sigma, clean.shape)
    profile = measure(noisy.clip(0, 1) if clipped else noisy)
    assert profile.kind == "white"
    assert profile.sigma == pytest.approx(sigma, rel=0.15)


def test_a_lawn_does_not_raise_the_level_of_white_noise(random):
    profile = measure(data.camera()[None, None, ::2, ::2] / 255 + random.normal(0, 0.03, GREY.shape))
    assert profile.even and profile.sigma == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize("levels", [np.linspace(0.03, 0.12, 256), 0.1 * (np.arange(256) > 127)])
def test_white_noise_whose_level_follows_place_is_not_even(random, levels):
    assert not measure(GREY + random.normal(0, 1, GREY.shape) * levels).even


def test_correlated_noise_has_its_level_and_correlation(random):
    noise = smooth_noise(random, GREY.shape, 0.05)
    profile = measure(GREY + noise)
    assert profile.kind == "camera"
    assert profile.sigma == pytest.approx(0.05, rel=0.15)
    assert profile.neighbour_correlation() == pytest.approx(
        np.mean(noise[..., 1:] * noise[..., :-1]) / 0.05**2, abs=0.06
    )


def test_noise_that_is_correlated_along_rows_only(random):
    noise = ndimage.gaussian_filter1d(random.normal(0, 0.1, GREY.shape), 1.0)
    power = measure(GREY + noise).components[0].power(np.array([0, 0.4]), np.array([0, 0.4]))
    assert power[1, 0] > 10 * power[0, 1]


def test_channels_that_share_their_noise(random):
    noise = smooth_noise(random, GREY.shape, 0.04) + smooth_noise(random, COLOUR.shape, 0.03, 1.2)
    profile = measure(COLOUR + noise)
    assert profile.kind == "camera" and profile.opponent
    luma, red, _ = (np.median(part.level) for part in profile.components)
    assert (luma, red) == pytest.approx((np.sqrt(3 * 0.04**2 + 0.03**2), 0.03), rel=0.25)


@pytest.mark.parametrize(("offset", "read_noise", "photons"), [(0, 0, 2), (0, 0, 50), (400, 0, 50), (0, 12, 50)])
def test_photon_noise(random, offset, read_noise, photons):
    clean = ndimage.gaussian_filter(GREY, 1)
    profile = measure(4.0 * random.poisson(photons * clean) + random.normal(offset, read_noise, GREY.shape))
    assert profile.kind == "photon"
    assert profile.gain == pytest.approx(4, rel=0.15)
    assert profile.read_noise**2 - profile.gain * profile.offset == pytest.approx(
        read_noise**2 - 4 * offset, rel=0.2, abs=photons / 2
    )


@pytest.mark.parametrize("looks", [1, 16])
def test_speckle(random, looks):
    profile = measure(GREY * random.gamma(looks, 1 / looks, GREY.shape))
    assert profile.kind == "speckle" and profile.looks == pytest.approx(looks, rel=0.2)


@pytest.mark.parametrize("share", [0.02, 0.5])
@pytest.mark.parametrize("extremes", [True, False])
def test_impulses(random, share, extremes):
    values = random.integers(2, size=GREY.shape) if extremes else random.random(GREY.shape)
    hit = random.random(GREY.shape) < (share if extremes else share / 2 + 0.02)
    assert measure(np.where(hit, values, GREY)).kind == "impulse"


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "text", "page", "horse", "checkerboard"])
def test_texture_and_print_are_not_noise(name):
    picture = getattr(data, name)()[None, None].astype(np.float32)
    profile = measure(picture)
    assert profile.kind in ("white", "camera") and profile.sigma < 0.03 * np.ptp(picture)


def test_padding_masks_and_highlights_do_not_count(random):
    noisy = GREY + smooth_noise(random, GREY.shape, 0.05)
    overexposed = np.minimum(noisy.max() + smooth_noise(random, GREY.shape, 0.05) + 0.05, noisy.max())
    spoilt = np.pad(np.concatenate([noisy, overexposed], axis=3), [(0, 0), (0, 0), (90, 90), (90, 90)])
    mask = np.zeros(spoilt.shape, bool)
    mask[..., 100:140, 100:300] = True
    spoilt[mask] = random.normal(0, 50, mask.sum())
    profile = measure(spoilt, mask)
    assert profile.kind == "camera" and profile.sigma == pytest.approx(measure(noisy).sigma, rel=0.1)


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e20, 0), (100, -1e5)])
def test_the_profile_follows_scale_and_offset(random, scale, offset):
    noisy = GREY + smooth_noise(random, GREY.shape, 0.05)
    assert measure(noisy * scale + offset).sigma == pytest.approx(measure(noisy).sigma * scale, rel=0.01)


def test_slices_that_share_their_noise(random):
    noise = smooth_noise(random, (1, 9, 128, 128), 0.05)
    assert measure(GREY[..., ::2, ::2] + noise).depth_correlation == 0
    assert measure(GREY[..., ::2, ::2] + noise[:, 1:] + noise[:, :-1]).depth_correlation == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (1, 1, 1, 500), (3, 1, 24, 24), (7, 2, 40, 40), (2, 30, 4, 4)])
def test_degenerate_pictures(random, shape):
    assert measure(np.ones(shape)).sigma == 0
    assert measure(random.standard_normal(shape)).kind == "white"


def test_a_blur_lets_through_the_strongest_part_of_smooth_noise(random):
    profile, psf = measure(GREY + smooth_noise(random, GREY.shape, 0.05)), np.full((1, 9, 9), 1 / 81)
    assert effective_sigma(profile) < profile.sigma < effective_sigma(profile, psf)
    assert effective_sigma(Profile.white(0.3), psf) == 0.3


def test_a_record_gives_the_profile_back(random):
    profile = measure(COLOUR + smooth_noise(random, COLOUR.shape, 0.05))
    assert from_record(json.loads(json.dumps(to_record(profile)), parse_float=str)) == profile


def test_a_record_with_fields_that_are_no_longer_measured_opens_whole():
    record = to_record(Profile.white(0.1)) | {"doubtful": True, "detail": 0.2, "soft": True}
    assert to_record(from_record(record)) == record


@pytest.mark.parametrize(
    "change",
    [{"kind": "pink"}, {"sigma": "nan"}, {"components": []}, {"components": "ab"}, {"opponent": True}, {"other": 1}],
)
def test_a_damaged_record_is_refused(change):
    with pytest.raises((ValueError, TypeError)):
        from_record(to_record(Profile.white(0.1)) | change)


def test_a_small_blurred_picture_keeps_its_noise_level(random):
    blurred = ndimage.gaussian_filter(data.gravel()[None, None, :90, :90] / 255, 1)
    assert measure(blurred + random.normal(0, 0.005, blurred.shape)).sigma == pytest.approx(0.005, rel=0.2)


def test_the_background_of_a_magnitude_scan_sets_no_law_for_its_tissue(random):
    tissue = np.pad(300 + 2.5 * data.brick()[None, None, :128, :128], [(0, 0), (0, 0), (64, 64), (64, 64)])
    noise = [smooth_noise(random, tissue.shape, 10, 0.5) for _ in range(2)]
    profile = measure(np.hypot(tissue + noise[0], noise[1]))
    assert profile.kind in ("white", "camera") and 5 < profile.sigma < 13


def test_detail_that_falls_to_the_finest_scale_of_a_volume_is_not_all_noise(random):
    volume = np.stack([data.gravel()[row : row + 64, :64] for row in range(0, 448, 32)])[None] + 0.0
    assert measure(volume + random.normal(0, 1, volume.shape)).sigma < 2


def test_each_channel_has_its_own_gain(random):
    light = ndimage.gaussian_filter(GREY, 1)
    channels = [gain * random.poisson(40 * part) for gain, part in ((1, light), (9, light[..., ::-1]))]
    profile = measure(np.concatenate(channels).astype(float))
    assert [profile.variance(index, 20 * gain) for index, gain in enumerate((1, 9))] == pytest.approx(
        [20, 1620], rel=0.15
    )
