"""A tiled run takes the same job as a whole one, so it cleans, warns, scores and repeats alike."""

from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import yaml
from parallel.helpers import as_bytes, camera


@pytest.mark.parametrize("prior", ["auto", "guided", "tv"])
def test_impulses_go_from_tiles_that_have_no_hole(fairpd, prior):
    picture = np.kron([[70, 120], [160, 100]], np.ones((32, 32))).astype(np.uint8)
    random, mask = np.random.default_rng(0), np.zeros((64, 64), np.uint8)
    hit, mask[2:5, 2:5] = random.random(picture.shape) < 0.05, 255
    iio.imwrite("in.png", np.where(hit, random.choice([0, 255], picture.shape), picture).astype(np.uint8))
    iio.imwrite("mask.png", mask)
    fairpd(f"inpaint in.png --mask mask.png --noise-model impulse --prior {prior} --tile 32 -o out.png")
    assert not np.isin(iio.imread("out.png"), (0, 255)).any()


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("problem: inpaint\nmask: mask.png\nmodel: {prior: tv, weight: 0}", "weight", 0),
        ("problem: inpaint\nmask: mask.png", "weight", 0),
        ("problem: upscale\nfactor: 2\nmodel: {prior: tv}\nsolver: {max_iter: 20}", "rank_weight", None),
        ("problem: denoise\nmodel: {strength: 2}", "weight", None),
    ],
)
def test_the_written_config_repeats_the_run(fairpd, text, key, value):
    iio.imwrite("in.png", as_bytes(camera(48, 48)))
    iio.imwrite("mask.png", as_bytes(np.eye(48)))
    Path("job.yaml").write_text(f"input: in.png\n{text}\n")
    first = fairpd.summary("run job.yaml -o first --tile 32")
    stored = yaml.safe_load(Path("first/config.yaml").read_text())["model"][key]
    assert stored == first[key] and (stored > 0 if value is None else stored == value)
    fairpd("run first/config.yaml -o again --tile 32")
    np.testing.assert_array_equal(iio.imread("again/restored.png"), iio.imread("first/restored.png"))


def test_grey_levels_for_sigma_are_warned_of_once(fairpd):
    iio.imwrite("in.png", as_bytes(camera(48, 48)))
    assert fairpd("denoise in.png --sigma 25 --weight 0.05 --tile 16 -o out.png").stderr.count("give 0.098") == 1


def test_the_scores_are_those_of_the_whole(fairpd):
    cube = camera(40, 48, noise=0)[..., None] * np.linspace(0.3, 1, 6, dtype=np.float32)
    np.save("truth.npy", cube)
    np.save("in.npy", cube + np.random.default_rng(0).normal(0, 0.03, cube.shape).astype(np.float32))
    line = "denoise in.npy --channel-axis 2 --weight 0.03 --tol 1e-5 --reference truth.npy"
    whole, tiled = (fairpd.summary(f"{line} -o out.npy {more}") for more in ("", "--tile 16"))
    assert set(whole) <= set(tiled)
    for name in ("psnr", "ssim", "spectral_angle", "observed_snr", "observed_psnr", "observed_ssim"):
        assert tiled[name] == pytest.approx(whole[name], rel=1e-5 if "observed" in name else 2e-3)


def test_an_isotropic_factor_counts_against_the_memory_limit(fairpd):
    volume = np.stack([camera(96, 96, seed=seed) for seed in range(8)], axis=-1)
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([1, 1, 8, 1])), "in.nii.gz")
    line = "upscale in.nii.gz --weight 0.01 --max-iter 1 --memory 30MB -o out.nii"
    tiled = ["tiles" in fairpd.summary(f"{line} --factor {factor}") for factor in ("1,1,1", "1,1,8", "isotropic")]
    assert tiled == [False, True, True]


@pytest.mark.parametrize(("offset", "flags", "tiled"), [(0, "", False), (1e5, "", True), (0, "--tol 1e-7", True)])
def test_a_switch_to_double_precision_counts_against_it_too(fairpd, offset, flags, tiled):
    np.save("in.npy", camera(400, 352).astype(np.float64) + offset)
    line = f"denoise in.npy --weight 0.01 --noise-model gaussian --max-iter 2 --memory 9MB -o out.npy {flags}"
    assert ("tiles" in fairpd.summary(line)) == tiled
