from pathlib import Path

import numpy as np
import pytest
import yaml
from parallel.helpers import as_bytes, camera
from scipy import ndimage
from skimage import data, metrics

from fairpd_cli.parallel.tiles.geometry import Grid

LEVEL = 1 / 255


def both(fairpd, line, tile):
    """The whole and the tiled result, and the tiled summary."""
    whole = fairpd.summary(f"{line} -o whole.npy")
    tiled = fairpd.summary(f"{line} -o tiled.npy --tile {tile}")
    assert tiled["tiles"]["count"] > 1
    assert tiled["weight"] == whole["weight"]
    return np.load("whole.npy"), np.load("tiled.npy"), tiled


def seam(picture, tile):
    """The mean step across the tiles' edges, over that between the lines next to them."""
    ratios = []
    for axis in (0, 1):
        steps = np.moveaxis(np.abs(np.diff(picture, axis=axis)), axis, 0)
        edges = np.arange(tile - 1, len(steps) - 3, tile)
        ratios.append(steps[edges].mean() / steps[np.add.outer(edges, [-3, -2, 2, 3])].mean())
    return max(ratios)


def test_tiles_cover_every_pixel_once():
    grid, counts = Grid(2, (5, 33, 70), (16, 16, 32)), np.zeros((2, 5, 33, 70))
    for tile in range(len(grid)):
        counts[(grid.plane(tile), *(slice(*span) for span in grid.core(tile)))] += 1
    assert (counts == 1).all()


@pytest.mark.parametrize("weight", ["auto", 0.02, 0.2])
def test_denoising_agrees_with_the_whole(fairpd, weight):
    np.save("in.npy", camera(250, 277))
    whole, tiled, _ = both(fairpd, f"denoise in.npy --weight {weight}", 64)
    assert np.abs(whole - tiled).max() < LEVEL


def test_volumes_and_colour_agree_with_the_whole(fairpd):
    random = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(random.normal(size=(60, 70, 66)), 4) > 0
    for clean in (0.2 + 0.6 * blobs, data.astronaut()[:120, 150:280] / 255):
        np.save("in.npy", (clean + random.normal(0, 0.05, clean.shape)).astype(np.float32))
        whole, tiled, _ = both(fairpd, "denoise in.npy", 32)
        assert np.abs(whole - tiled).max() < LEVEL


@pytest.mark.parametrize(("boundary", "mode"), [("open", "nearest"), ("reflect", "reflect"), ("periodic", "wrap")])
def test_deblurring_agrees_with_the_whole(fairpd, boundary, mode):
    psf = np.random.default_rng(0).random((5, 6))
    np.save("psf.npy", psf)
    blurred = ndimage.convolve(camera(180, 200, 0), psf / psf.sum(), mode=mode)
    np.save("in.npy", blurred + np.random.default_rng(1).normal(0, 0.01, blurred.shape).astype(np.float32))
    whole, tiled, _ = both(fairpd, f"deblur in.npy --psf psf.npy --prior tv --boundary {boundary}", 64)
    assert np.abs(whole - tiled).max() < LEVEL


def test_the_overlap_follows_the_weight_and_the_psf_but_not_the_scale(fairpd):
    np.save("in.npy", camera())
    np.save("dim.npy", camera() * 1e-6)

    def overlap(line):
        return fairpd.summary(f"{line} -o out.npy --tile 96 --max-iter 1 --tol 0 --prior tv")["tiles"]["overlap"][0]

    small = overlap("denoise in.npy --weight 0.02")
    assert small == overlap("denoise dim.npy --weight 2e-8") < overlap("denoise in.npy --weight 0.2")
    assert (
        small
        < overlap("deblur in.npy --weight 0.02 --psf disk:2")
        < overlap("deblur in.npy --weight 0.02 --psf disk:5")
    )


@pytest.mark.parametrize("prior", ["tv", "auto"])
def test_a_hole_wider_than_a_tile_is_filled_from_all_sides(fairpd, prior):
    picture, mask = np.full((140, 150), 0.2, np.float32), np.zeros((140, 150), bool)
    picture[30:110] = 0.8  # A band, which is continued only if both of its ends are seen.
    mask[20:120, 50:100] = True
    np.save("in.npy", np.where(mask, np.nan, picture))
    whole, tiled, summary = both(fairpd, f"inpaint in.npy --prior {prior}", 32)
    assert (tiled == picture)[~mask].all()
    assert np.abs(whole - tiled).mean(where=mask) < 0.01
    assert summary["missing"] == pytest.approx(mask.mean())
    if prior == "tv":
        assert "--memory" in fairpd("inpaint in.npy --prior tv -o x.npy --tile 16 --memory 50kB", 1).stderr
        assert not Path("x.npy").exists()


def test_no_data_stays_and_may_fill_whole_tiles(fairpd):
    picture = camera()
    picture[:100, :110] = -9999
    np.save("in.npy", picture)
    whole, tiled, _ = both(fairpd, "denoise in.npy --nodata -9999", 32)
    assert ((tiled == -9999) == (picture == -9999)).all()
    # TV joins pixels across a hole, however wide, and a tile sees only a part of it. So its rim may differ.
    assert np.abs(whole - tiled).max(where=~ndimage.binary_dilation(picture == -9999, iterations=8), initial=0) < LEVEL


@pytest.mark.parametrize(
    ("line", "tile"),
    [("denoise in.npy --prior nonlocal", 48), ("upscale in.npy --factor 2 --rank-weight 0.01 --weight 0.002", 48)],
)
def test_models_that_tiles_change_show_no_seam(fairpd, line, tile):
    np.save("in.npy", camera(110, 120, 0.04))
    whole, tiled, _ = both(fairpd, line, tile)
    assert metrics.peak_signal_noise_ratio(whole, tiled, data_range=1) > 42
    assert seam(tiled - whole, tile * len(tiled) // 110) < 1.5


def test_a_cube_in_tiles_is_nearly_as_clean(fairpd):
    fairpd("degrade sample:cube -o in.npy --noise 0.05")
    line = "hsi in.npy --reference sample:cube -o out.npy"
    assert fairpd.summary(f"{line} --tile 32")["psnr"] > fairpd.summary(line)["psnr"] - 1


def test_the_summary_claims_only_what_is_certified(fairpd):
    np.save("in.npy", camera())
    summary = fairpd.summary("denoise in.npy -o out.npy --tile 64 --strict")
    assert [summary[key] for key in ("converged", "stop_reason", "gap", "objective")] == [False, "tiles", None, None]
    assert summary["tiles"]["largest_relative_gap"] <= summary["tol"]
    capped = fairpd.summary("denoise in.npy -o out.npy --tile 64 --prior tv --strict --max-iter 2", 3)
    assert (capped["stop_reason"], capped["tiles"]["unconverged"]) == ("max_iter", 9)


def test_whole_planes_keep_their_certificate_and_their_own_weights(fairpd):
    np.save("in.npy", np.stack([camera(48, 48, 0.01 * (1 + seed % 7), seed) for seed in range(20)]))
    whole = fairpd.summary("denoise in.npy --axes TYX --prior tv -o whole.npy")
    tiled = fairpd.summary("denoise in.npy --axes TYX --prior tv -o tiled.npy --memory 400kB")
    assert (tiled["tiles"]["count"], tiled["converged"]) == (20, True)
    assert (tiled["gap"], tiled["objective"]) == pytest.approx((whole["gap"], whole["objective"]))
    np.testing.assert_array_equal(np.load("tiled.npy"), np.load("whole.npy"))


@pytest.mark.parametrize("convert", [as_bytes, lambda picture: 900 * picture - 100])
def test_scores_are_those_of_the_whole_output(fairpd, convert):
    truth = convert(camera(131, 150, 0))
    np.save("in.npy", convert(camera(131, 150)))
    np.save("truth.npy", truth)
    summary = fairpd.summary("denoise in.npy -o out.npy --tile 64 --reference truth.npy")
    result, peak = np.load("out.npy"), 255 if truth.dtype == np.uint8 else float(np.ptp(truth))
    wang = {"gaussian_weights": True, "use_sample_covariance": False}
    assert summary["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(truth, result, data_range=peak), abs=1e-3)
    assert summary["ssim"] == pytest.approx(
        metrics.structural_similarity(truth, result, data_range=peak, **wang), abs=1e-4
    )


def test_a_plane_too_large_to_tune_whole_gets_about_the_same_weight(fairpd):
    clean = np.pad(np.tile(data.camera() / 255, (3, 3)), ((0, 900), (0, 0)))
    noise = np.random.default_rng(0).normal(0, 0.05, clean.shape) * (clean > 0)
    np.save("in.npy", (clean + noise).astype(np.float32))
    line = "denoise in.npy -o out.npy --prior tv --max-iter 1 --tol 0"
    assert fairpd.summary(f"{line} --memory 30MB")["weight"] == pytest.approx(fairpd.summary(line)["weight"], rel=0.15)


def test_run_keeps_a_config_that_repeats_it(fairpd):
    np.save("in.npy", camera())
    Path("job.yaml").write_text("problem: denoise\ninput: in.npy\n")
    summary = fairpd.summary("run job.yaml -o out --tile 64")
    assert yaml.safe_load(Path("out/config.yaml").read_text())["model"]["weight"] == summary["weight"]
    fairpd("run out/config.yaml -o again --tile 64")
    assert Path("again/restored.npy").read_bytes() == Path("out/restored.npy").read_bytes()


def test_bad_input_leaves_nothing_behind(fairpd):
    picture = camera()
    np.save("mask.npy", np.ones((9, 9)))
    np.save("clean.npy", picture)
    picture[150, 170] = np.nan
    np.save("in.npy", picture)
    fairpd.refuses("denoise in.npy -o out.tif --tile 64", "NaN")
    fairpd.refuses("inpaint in.npy --mask mask.npy -o out.tif --tile 64", "(9, 9)", "(160, 176)")
    fairpd.refuses("inpaint clean.npy -o out.tif --tile 64", "Nothing marks")
    fairpd.refuses("denoise clean.npy -o out.xyz --tile 64", ".xyz")
    assert "8GB" in fairpd("denoise in.npy -o out.tif --memory 8", 2).stderr
