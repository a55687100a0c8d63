"""Mistakes that users make, each of which gets a word, and their innocent neighbours, which get none."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

QUICK = "--prior tv --max-iter 3 --tol 0 -q"
TILED = pytest.mark.parametrize("tile", ["", "--tile 16"])


@pytest.fixture(autouse=True)
def files(fairpd, noisy, monkeypatch):
    monkeypatch.setenv("FAIRPD_THREADS", "1")
    Image.fromarray(noisy).save("in.png")
    np.save("unit.npy", noisy / np.float32(255))
    np.save("levels.npy", noisy.astype(np.float32))


@TILED
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise in.png -o out.png --weight 25", "give 0.098"),
        ("denoise unit.npy -o out.npy --weight 25", "flattens"),
        ("denoise unit.npy -o out.npy --weight 0.1 --sigma 25", "whole range"),
        ("denoise in.png -o out.png --strength 50", "give 0.5"),
        ("denoise in.png -o out.png --weight 0.5", None),
        ("denoise levels.npy -o out.npy --weight 25", None),
    ],
)
def test_a_number_on_the_wrong_scale(fairpd, line, words, tile):
    said = fairpd(f"{line} {QUICK} {tile}").stderr
    assert said.count("Warning") == bool(words)
    assert (words or "") in said


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("upscale --factor 1,5", True),
        ("deblur --psf gaussian:1,5", True),
        ("upscale --factor 2,2", False),
        ("upscale --factor [1,5]", False),
        ("deblur --psf gaussian:1.0,5.0", False),
        ("deblur --psf motion:7,5", False),
    ],
)
def test_a_decimal_comma_that_makes_two_numbers(fairpd, line, warns):
    said = fairpd(f"{line} in.png -o out.png --weight 0.01 {QUICK}").stderr
    assert (said.count("Warning"), "1.5" in said) == (warns, warns)


def test_a_decimal_comma_in_a_config(fairpd):
    Path("c.yaml").write_text("problem: upscale\ninput: in.png\nfactor: 1,5\nmodel: {prior: tv, weight: 0.01}")
    assert "1.5" in fairpd("run c.yaml -o out/ --format png --set solver.max_iter=2 -q").stderr


@TILED
def test_an_inverted_mask_but_not_a_picture_that_lost_most_pixels(fairpd, noisy, tile):
    mask = np.random.default_rng(0).random(noisy.shape) < 0.8
    np.save("mask.npy", mask)
    Image.fromarray(np.where(mask, 0, noisy)).save("lost.png")
    assert "inverted" in fairpd(f"inpaint in.png --mask mask.npy -o out.png {QUICK} {tile}").stderr
    assert fairpd(f"inpaint lost.png --mask mask.npy -o out.png {QUICK} {tile}").stderr == ""


@TILED
@pytest.mark.parametrize("mask", ["", "--mask erased.png", "--mask mask.npy"])
def test_erased_holes_are_filled_and_show(fairpd, mask, tile):
    rgba = np.full((40, 40, 4), (200, 90, 30, 255), np.uint8)
    rgba[19:27, 9:15, 3] = 60
    rgba[20:26, 10:14] = 0
    Image.fromarray(rgba).save("erased.png")
    np.save("mask.npy", rgba[..., 3] == 0)
    fairpd(f"inpaint erased.png -o out.png --prior tv {mask} {tile}")
    np.testing.assert_allclose(Image.open("out.png"), np.broadcast_to((200, 90, 30, 255), rgba.shape), atol=1)


def test_a_mask_across_a_sprite_leaves_its_background_clear(fairpd):
    sprite, mask = np.zeros((30, 30, 2), np.uint8), np.zeros((30, 30), bool)
    sprite[:, 10:20] = (120, 128)
    whole, mask[14] = sprite[..., 1].copy(), True
    sprite[14] = 0
    Image.fromarray(sprite).save("sprite.png")
    np.save("mask.npy", mask)
    fairpd("inpaint sprite.png --mask mask.npy -o out.png --prior tv")
    np.testing.assert_array_equal(np.array(Image.open("out.png"))[..., 1], whole)
