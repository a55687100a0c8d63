import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import fairpd_cli
from fairpd_cli import InputError

EXACT = {"prior": "tv", "weight": 0.05, "tol": 1e-6}


def noise(*shape, dtype=np.float32):
    return np.random.default_rng(0).random(shape).astype(dtype)


def chambolle(image):
    return denoise_tv_chambolle(image, weight=0.05, eps=1e-9, max_num_iter=1000)


def test_integers_come_back_as_scikit_image_gives_them():
    image = (noise(12, 14) * 255).astype(np.uint8)
    result = fairpd_cli.denoise(image, **EXACT)
    np.testing.assert_allclose(result.x, chambolle(image), atol=2e-3)
    assert result.image.dtype == np.uint8
    assert np.abs(result.image - result.x * 255).max() <= 0.5001


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_keep_their_type_and_the_input_is_not_touched(dtype):
    image = noise(12, 14, dtype=dtype)
    for weight in (0.05, 0):
        x = fairpd_cli.denoise(image, weight=weight).x
        assert x.dtype == dtype
        assert not np.shares_memory(x, image)
    np.testing.assert_array_equal(image, noise(12, 14, dtype=dtype))


def test_read_only_and_strided_arrays_are_taken():
    image = noise(12, 14)
    expected = fairpd_cli.denoise(image, **EXACT).x
    image.flags.writeable = False
    for form in (image, np.asfortranarray(image), image.astype(">f4"), image.tolist()):
        np.testing.assert_allclose(fairpd_cli.denoise(form, **EXACT).x, expected, atol=1e-6)


def test_channel_axis_overrides_the_guess():
    image = noise(10, 9, 3)
    colour = fairpd_cli.denoise(image, **EXACT).x
    first = fairpd_cli.denoise(np.moveaxis(image, 2, 0), channel_axis=0, **EXACT).x
    np.testing.assert_array_equal(np.moveaxis(first, 0, 2), colour)
    np.testing.assert_allclose(fairpd_cli.denoise(image, channel_axis=None, **EXACT).x, chambolle(image), atol=2e-3)


def test_planes_add_up_in_the_summary():
    frames = noise(2, 10, 9)
    whole = fairpd_cli.denoise(frames, axes="TYX", **EXACT)
    parts = [fairpd_cli.denoise(frame, **EXACT) for frame in frames]
    np.testing.assert_array_equal(whole.x, [part.x for part in parts])
    assert whole.summary["objective"] == sum(part.summary["objective"] for part in parts)
    assert [row["plane"] for row in whole.history] == [i for i, part in enumerate(parts) for _ in part.history]


def test_history_is_the_same_whenever_it_is_recorded():
    image = noise(12, 14)
    late, early = (fairpd_cli.denoise(image, reference=image / 2, history=flag, **EXACT) for flag in (False, True))
    assert len(late.history) == late.summary["iterations"]
    assert [row["psnr"] for row in late.history] == [row["psnr"] for row in early.history]


@pytest.mark.parametrize("image", [noise(12, 14, dtype=float), (noise(12, 14, dtype=float) * 2e9).astype(np.int32)])
def test_inpainting_keeps_every_digit_of_the_known_pixels(image):
    mask = noise(12, 14)[::-1] > 0.7
    np.testing.assert_array_equal(fairpd_cli.inpaint(image, mask).image[~mask], image[~mask])


def test_nan_marks_a_pixel_to_fill_and_what_is_masked_has_no_effect():
    image, mask = noise(12, 14), noise(12, 14)[::-1] > 0.7
    expected = fairpd_cli.inpaint(image, mask).x
    np.testing.assert_array_equal(fairpd_cli.inpaint(np.where(mask, np.nan, image)).x, expected)
    np.testing.assert_array_equal(fairpd_cli.inpaint(np.where(mask, np.inf, image), mask).x, expected)


def test_a_flat_psf_acts_within_each_slice():
    volume = np.zeros((4, 16, 16), np.float32)
    volume[1, 5:10, 4:12] = 1
    psf = np.array([[4, 1, 0], [0, 2, 0], [0, 0, 1]])
    x = fairpd_cli.deblur(ndimage.convolve(volume, psf[None] / 8), psf, weight=1e-3).x
    np.testing.assert_allclose(x, volume, atol=0.05)


def test_spacing_sets_an_isotropic_factor():
    assert fairpd_cli.upscale(np.ones((4, 5, 6)), "isotropic", spacing=(2, 1, 1)).x.shape == (8, 5, 6)


def test_a_capped_run_warns():
    with pytest.warns(fairpd_cli.FairpdWarning, match="not converged"):
        fairpd_cli.denoise(noise(12, 14), weight=1, max_iter=2)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (noise(5, 5), {"wieght": 1}, "Did you mean weight"),
        (noise(5, 5), {"psf": "disk:1"}, "no option 'psf'"),
        (noise(5, 5), {"weight": True}, "weight takes"),
        (noise(5, 5), {"spacing": (1, 0)}, "spacing takes"),
        (noise(0, 5), {}, "no pixels"),
        (noise(5), {}, r"\(5,\)"),
        (noise(5, 5) * 1j, {}, "real numbers"),
        ([[1, 2], [3]], {}, "rectangular"),
        (np.ma.masked_less(noise(5, 5), 0.5), {}, "masked array"),
    ],
)
def test_bad_arguments_are_refused(image, options, message):
    with pytest.raises(InputError, match=message):
        fairpd_cli.denoise(image, **options)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_denoising_holds_at_most_eight_copies(dtype):
    board = (np.indices((700, 700, 1)) // 30).sum(axis=0) % 2
    image = (noise(700, 700, 3) * 20 + 200 * board).astype(dtype)
    fairpd_cli.denoise(image[:64, :64])  # Compiling takes memory of its own.
    tracemalloc.start()
    fairpd_cli.denoise(image, tol=0, max_iter=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak + image.nbytes <= 8 * 4 * image.size


def test_every_public_name_exists():
    assert all(getattr(fairpd_cli, name) is not None for name in fairpd_cli.__all__)
