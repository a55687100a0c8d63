import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import fairpd_cli


def page(size):
    sheet = Image.new("L", (160, 160), 255)
    text = "The quick brown fox jumps over the lazy dog\n" * 12
    ImageDraw.Draw(sheet).text((8, 8), text, fill=0, font=ImageFont.load_default(size))
    return np.array(sheet)


@pytest.mark.parametrize("size", [10, 14, 24])
def test_clean_print_is_not_taken_for_noise(size):
    result = fairpd_cli.denoise(page(size))
    assert result.summary["sigma"] == 0
    assert np.array_equal(result.image, page(size))


@pytest.mark.parametrize("size", [10, 14, 24])
def test_light_print_on_black_is_not_taken_for_photons(size):
    assert np.array_equal(fairpd_cli.denoise(255 - page(size)).image, 255 - page(size))


def test_noisy_print_is_still_denoised():
    clean = page(14)
    noisy = np.clip(np.rint(clean + np.random.default_rng(0).normal(0, 25, clean.shape)), 0, 255).astype(np.uint8)
    summary = fairpd_cli.denoise(noisy, reference=clean).summary
    assert summary["psnr"] > summary["observed_psnr"]
