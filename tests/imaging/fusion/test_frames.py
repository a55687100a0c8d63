import tracemalloc

import numpy as np
import pytest
from fusion_scenes import SIDE, burst, photograph, psnr, view
from scipy import ndimage
from skimage import data

from fairpd_cli import FairpdWarning, fuse
from fairpd_cli.core.kernels.resampling import warp
from fairpd_cli.imaging.fusion.frames import burst as gathering
from fairpd_cli.imaging.fusion.frames.frame import Frame, scaling

GREY = photograph().mean(2)


def test_each_frame_gets_the_simplest_motion_that_fits_and_its_own_exposure():
    rng = np.random.default_rng(0)
    moves = [{}, {"shift": (7.3, -3.6)}, {"degrees": 4}, {"tilt": 6e-4}, {"degrees": -130}]
    views, gains = [view(GREY, **move) for move in moves], [1, 0.7, 1.2, 1, 1]
    frames = [gain * one + rng.normal(0, 0.02, one.shape) for (one, _), gain in zip(views, gains, strict=True)]
    inputs = fuse(frames, prior="tv").summary["inputs"]
    assert [one["motion"]["model"] for one in inputs] == ["none", "shift", "rotation", "homography", "rotation"]
    corners = np.array([[0, 0, SIDE, SIDE], [0, SIDE, 0, SIDE], [1, 1, 1, 1]])
    for one, (_, truth) in zip(inputs, views, strict=True):
        found, true = one["motion"]["matrix"] @ corners, truth @ corners
        np.testing.assert_allclose(found / found[2], true / true[2], atol=0.2)
    assert inputs[1]["motion"]["shift"] == pytest.approx([7.3, -3.6], abs=0.05)
    assert inputs[2]["motion"]["rotation"] == pytest.approx(4, abs=0.05)
    assert [one["gain"] for one in inputs] == pytest.approx(gains, abs=0.02)


def aliased(count):
    rng, truth = np.random.default_rng(0), GREY[40:136, 48:144]
    shifts = rng.uniform(-2, 2, (count, 2)) * (np.arange(count) > 0)[:, None]
    moved = [ndimage.shift(GREY, 2 * shift)[40:136, 48:144].reshape(48, 2, 48, 2).mean((1, 3)) for shift in shifts]
    return truth, [one + rng.normal(0, 0.01, one.shape) for one in moved], shifts


def test_aliased_frames_give_detail_that_one_frame_lacks():
    truth, frames, _ = aliased(8)
    assert (
        psnr(fuse(frames, factor=2).x, truth)
        > psnr(ndimage.zoom(frames[0], 2, mode="nearest", grid_mode=True), truth) + 3
    )


def test_the_gathered_problem_has_the_gradient_of_the_sum_over_frames():
    _, values, shifts = aliased(3)
    frames = [
        Frame(one[None], motion=scaling(1, 1, *shift), sigma=s)
        for one, shift, s in zip(values, shifts, (1, 2, 4), strict=True)
    ]
    scene, direction = np.random.default_rng(0).random((2, 1, 96, 96), "f")
    finer = scaling(2, 2, 0.5, 0.5)

    def misfit(u):
        parts = (warp(u, finer @ np.linalg.inv(one.motion), one.shape) - one.stored for one in frames)
        return sum(np.nansum(part**2) * weight / 2 for part, weight in zip(parts, (4, 1, 1 / 4), strict=True))

    z, density, sigma = gathering._gathered(frames, scene, finer, 0.1, measuring=False)
    slope = (misfit(scene + direction) - misfit(scene - direction)) / 2
    assert sigma == 2 and np.vdot(density * (scene - z), direction) == pytest.approx(slope, rel=1e-3)


def test_a_passer_by_leaves_no_ghost_even_from_the_first_frame_or_among_clipped_highlights():
    truth, frames = burst(photograph(), 5, 0.02)
    for index, frame in enumerate(frames):
        frame[30:70, 16 * index : 16 * index + 22] = (0.1, 0.3, 0.6)
    stored = [
        np.uint8(np.rint(255 * (one * gain).clip(0, 1)))
        for one, gain in zip(frames, (1, 0.9, 0.7, 1.3, 1), strict=True)
    ]
    result = fuse(stored)
    assert psnr(result.x[30:70], truth[30:70]) > 36
    assert np.abs(ndimage.uniform_filter(result.x - truth, (5, 5, 1)))[8:-8, 8:-8].max() < 0.06


def test_of_two_frames_that_disagree_the_first_is_kept_whole():
    truth, frames = burst(GREY, 2, 0.01)
    truth[20:50, 10:30] = frames[0][20:50, 10:30] = frames[1][40:80, 60:80] = 0.05
    assert psnr(fuse(frames, prior="tv").x, truth) > 39


def test_a_noisy_frame_counts_for_less_and_a_soft_one_gets_its_own_blur():
    truth, frames = burst(GREY, 5, 0.01)
    frames[1] += np.random.default_rng(1).normal(0, 0.05, truth.shape)
    frames[2] = ndimage.gaussian_filter(frames[2], 1.5) + np.random.default_rng(2).normal(0, 0.01, truth.shape)
    result = fuse(frames, prior="tv")
    inputs = result.summary["inputs"]
    assert inputs[1]["weight"] < inputs[3]["weight"] / 10 and sum(one["weight"] for one in inputs) == pytest.approx(1)
    assert inputs[2]["blur"] == pytest.approx(1.5, abs=0.25) and inputs[3]["blur"] < 0.4
    assert psnr(result.x, truth) > psnr(frames[0], truth)


@pytest.mark.parametrize("place", [0, 2])
def test_a_stranger_is_left_out_by_name(place):
    truth, frames = burst(GREY, 3, 0.02)
    frames.insert(place, data.camera()[100:292:2, 200:392:2] / 255)
    with pytest.warns(FairpdWarning, match=f"input {place + 1} cannot be aligned"):
        result = fuse(frames, prior="tv")
    assert [one["used"] for one in result.summary["inputs"]] == [index != place for index in range(4)]
    assert psnr(result.x, truth) > 36


def test_nan_is_filled_from_other_frames_and_stays_where_none_has_a_value():
    truth, frames = burst(GREY, 4, 0.01)
    frames[0][10:30, 10:30] = np.nan
    for frame in frames:
        frame[60:84, 60:84] = np.nan
    x = fuse(np.stack(frames), prior="tv").x
    assert psnr(x[10:30, 10:30], truth[10:30, 10:30]) > 34
    assert np.isnan(x[66:78, 66:78]).all() and np.isfinite(x[:60]).all()


def test_the_scale_of_the_values_does_not_matter():
    frames = burst(GREY, 3, 0.02)[1]
    faint = fuse([one * np.float32(2**-60) for one in frames], prior="tv").x
    np.testing.assert_allclose(faint * 2.0**60, fuse(frames, prior="tv").x, atol=2e-3)


def test_memory_does_not_grow_with_the_number_of_frames(monkeypatch):
    monkeypatch.setattr("fairpd_cli.imaging.fusion.frames.consensus._VALUES_AT_ONCE", 1 << 14)
    frames, peaks = [np.uint8(255 * one.clip(0, 1)) for one in burst(GREY, 19, 0.02, side=160)[1]], []
    for count in (3, 3, 19):
        tracemalloc.start()
        fuse(frames[:count], prior="tv", motion="shift")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 16 * frames[0].nbytes
