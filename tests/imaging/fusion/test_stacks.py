import nibabel
import numpy as np
import pytest
from fusion_scenes import psnr, stacks, tissue
from scipy import ndimage
from scipy.spatial.transform import Rotation

from fairpd_cli import FairpdWarning, fuse

TRUTH, INNER = tissue(), (slice(5, -5),) * 3
WORLD = np.eye(4)
WORLD[:3] = np.c_[Rotation.from_rotvec([0.4, -0.3, 0.5]).as_matrix() * [-0.8, 0.8, 0.8], [30, -50, 10]]


def fused(given, **options):
    result = fuse([nibabel.Nifti1Image(data, affine) for data, affine, *_ in given], **options)
    return psnr(result.x[INNER], TRUTH[INNER]), result.summary


@pytest.fixture(scope="module")
def plain():
    return fused(stacks(TRUTH, WORLD))


def test_oblique_left_handed_stacks_give_cubes_in_the_right_place_and_their_motion(plain):
    score, summary = plain
    given = stacks(TRUTH, WORLD)
    spline = ndimage.zoom(given[0][0], (1, 1, 4), mode="nearest", grid_mode=True)
    assert score > psnr(spline[INNER], TRUTH[INNER]) + 7
    np.testing.assert_allclose(summary["affine"], WORLD, atol=1e-5)
    for one, (*_, shift) in zip(summary["inputs"], given, strict=True):
        assert one["motion"]["shift"] == pytest.approx(WORLD[:3, :3] @ shift, abs=0.1)
        assert one["thickness"] == pytest.approx(3.2 * np.sqrt(8 * np.log(2) / 12), rel=0.2)


def test_a_spoilt_slice_is_weighed_down_and_moved_slices_are_put_back():
    given, rng = stacks(TRUTH, WORLD), np.random.default_rng(0)
    given[0][0][:, :, 5] = rng.random((48, 48))
    for index in range(12):
        given[1][0][:, index] = 1.4 * ndimage.shift(given[1][0][:, index], rng.normal(0, 1, 2), mode="nearest")
    score, summary = fused(given)
    weights = summary["inputs"][0]["slices"]["weight"]
    assert weights[5] < 0.1 < 0.7 < min(weights[3], weights[7])
    assert summary["inputs"][1]["gain"] == pytest.approx(1.4, abs=0.05)
    assert score > fused(given, motion="rotation")[0] + 3


def test_dark_slices_in_two_stacks_are_not_aligned_with_each_other(plain):
    given = stacks(TRUTH, WORLD)
    given[0][0][:, :, 6] *= 0.1
    given[1][0][:, 6] *= 0.1
    assert fused(given)[0] > plain[0] - 2


def test_another_subject_is_left_out_and_a_wrong_origin_is_found(plain):
    given = stacks(TRUTH, WORLD)
    given[2][1][:3, 3] += 30, -20, 10
    with pytest.warns(FairpdWarning, match="input 4 cannot be aligned"):
        score, _ = fused([*given, stacks(tissue(seed=1), WORLD)[1]])
    assert score == pytest.approx(plain[0], abs=0.3)
