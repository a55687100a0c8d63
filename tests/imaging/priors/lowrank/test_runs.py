import tracemalloc

import nibabel
import numpy as np
import pytest
import tifffile

import fairpd_cli
from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.policy.resolve import make_task


@pytest.fixture
def frames(film):
    return np.float32(film + np.random.default_rng(1).normal(0, 0.04, film.shape))


def save(name, series, axes="TYX"):
    tifffile.imwrite(name, series, imagej=True, metadata={"axes": axes})


def test_it_is_the_default_and_claims_no_certificate(fairpd, frames, film):
    save("in.tif", frames)
    np.save("clean.npy", film)
    summary = fairpd.summary("denoise in.tif -o out.tif --strict --reference clean.npy --removed gone.npy")
    assert (summary["prior"], summary["gap"], summary["stop_reason"]) == ("lowrank", None, "rounds")
    x = tifffile.imread("out.tif")
    assert summary["psnr"] == pytest.approx(-10 * np.log10(np.mean(np.square(x - film))), abs=0.01)
    np.testing.assert_array_equal(x, fairpd_cli.denoise(frames, axes="TYX").x)
    np.testing.assert_allclose(np.load("gone.npy"), frames - x, atol=1e-6)


@pytest.mark.parametrize(
    ("count", "options"),
    [(4, {}), (5, {"weight": 0.02}), (5, {"method": "fpdfp"}), (5, {"stop": "gap"}), (5, {"noise_model": "impulse"})],
)
def test_few_frames_and_named_choices_keep_the_frames_apart(frames, count, options):
    summary = fairpd_cli.denoise(frames[:count, :16, :16], axes="TYX", **options).summary
    assert len(summary["planes"]) == count
    assert PRIORS[summary["prior"]].convex


def test_the_first_format_keeps_the_frames_apart(fairpd, frames):
    save("in.tif", frames[:5, :16, :16])
    (fairpd.folder / "old.yaml").write_text("format_version: 1\nproblem: denoise\ninput: in.tif\n")
    assert [plane["prior"] for plane in fairpd.summary("run old.yaml -o old")["planes"]] == ["tv"] * 5


def test_the_written_config_repeats_the_run(fairpd, frames):
    save("in.tif", frames)
    (fairpd.folder / "job.yaml").write_text("problem: denoise\ninput: in.tif\nmodel:\n  strength: 0.8\n")
    assert fairpd.summary("run job.yaml -o first --report")["weight"] == 0.8
    assert fairpd.summary("run first/config.yaml -o second")["prior"] == "lowrank"
    np.testing.assert_array_equal(tifffile.imread("second/restored.tif"), tifffile.imread("first/restored.tif"))


def test_each_channel_is_a_series_of_its_own_whatever_the_axis_order(frames):
    both = np.stack([frames, 3 * frames[::-1]], axis=1)
    x = fairpd_cli.denoise(both, axes="TCYX").x
    np.testing.assert_array_equal(x[:, 1], fairpd_cli.denoise(both[:, 1], axes="TYX").x)
    last = fairpd_cli.denoise(np.moveaxis(frames, 0, -1), channel_axis=-1, prior="lowrank").x
    np.testing.assert_array_equal(np.moveaxis(last, -1, 0), x[:, 0])


def test_tiles_and_folders_agree_with_the_whole(fairpd, frames):
    (fairpd.folder / "films").mkdir()
    save("films/in.tif", np.stack([frames, frames[::-1]], axis=1), "TCYX")
    fairpd("denoise films/in.tif -o whole.tif")
    summary = fairpd.summary("denoise films/in.tif -o tiled.tif --tile 32 --jobs 1 --strict --report page.html")
    fairpd("denoise films -o all/ --jobs 1")
    whole = tifffile.imread("whole.tif")
    assert (summary["prior"], summary["gap"], summary["tiles"]["count"]) == ("lowrank", None, 8)
    assert np.sqrt(np.mean(np.square(tifffile.imread("tiled.tif") - whole))) < 0.05 * 0.04
    np.testing.assert_array_equal(tifffile.imread("all/in.tif"), whole)


def test_what_it_cannot_do_is_refused(fairpd, frames):
    np.save("stack.npy", frames)
    fairpd.refuses("denoise stack.npy -o out.npy --prior lowrank", "several frames", "TYX")
    fairpd.refuses("denoise stack.npy -o out.npy --prior lowrank --axes TYX --method fpdfp", "no method")
    fairpd.refuses("deblur stack.npy -o out.npy --prior lowrank --axes TYX --psf gaussian:1", "does not go with deblur")


@pytest.mark.parametrize("shape", [(5, 1, 400, 400), (40, 1, 140, 140)])
def test_its_memory_is_as_it_says(frames, shape):
    series = np.random.default_rng(2).random(shape, np.float32)
    fairpd_cli.denoise(frames, axes="TYX", noise_model="rician")
    tracemalloc.start()
    try:
        fairpd_cli.denoise(series, axes="TZYX", noise_model="rician", threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 + peak / series.nbytes < PRIORS["lowrank"].copies(make_task("denoise", series)) + 20e6 / series.nbytes


def test_a_real_frame_moves_closer_to_its_repeats_and_the_perfusion_stays(shared_data):
    series = nibabel.load(shared_data / "real" / "mri" / "pcasl.nii.gz").get_fdata()[:, :, 6:14]
    used, held, brain = series[..., 4:], series[..., :4], series.mean(axis=-1) > 500
    x = fairpd_cli.denoise(used, axes="XYZT").x
    repeats = held[..., ::2].mean(axis=-1)
    assert np.linalg.norm(x[..., 0] - repeats) < 0.98 * np.linalg.norm(used[..., 0] - repeats)
    after, before, other = ((one[..., 1::2] - one[..., ::2]).mean(axis=-1)[brain] for one in (x, used, held))
    assert after.mean() == pytest.approx(before.mean(), rel=0.02)
    assert np.cov(after, other)[0, 1] > 0.9 * np.cov(before, other)[0, 1]
