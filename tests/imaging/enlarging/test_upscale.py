import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import fairpd_cli
from fairpd_cli.imaging.enlarging import filters, resampling

FACE, COAT = data.astronaut()[60:156, 170:266], data.camera()[100:196, 200:296]


def resized(picture, side, kind="BICUBIC"):
    return np.asarray(Image.fromarray(picture).resize((side, side), Image.Resampling[kind]))


@pytest.mark.parametrize("side", [40, 150])
@pytest.mark.parametrize(("kernel", "kind"), [(resampling.CUBIC, "BICUBIC"), (resampling.LANCZOS, "LANCZOS")])
def test_resampling_is_pillows(side, kernel, kind):
    picture = np.float32(COAT)
    assert_allclose(
        resampling.resample(picture[None], (1, side, side), kernel)[0], resized(picture, side, kind), atol=1e-3
    )


def test_the_filters_are_told_apart_at_any_scale():
    box, lanczos = (resized(data.astronaut(), 256, kind).mean(axis=2) for kind in ("BOX", "LANCZOS"))
    assert filters.chances(box)[0] > 0.5 > 0.2 > filters.chances(lanczos)[0]
    assert_allclose(filters.chances(1e-12 * box), filters.chances(box), atol=1e-3)


@pytest.mark.parametrize("kind", ["BOX", "LANCZOS"])
@pytest.mark.parametrize("blur", [1, 2, 4])
@pytest.mark.parametrize("scene", [FACE, COAT], ids=["colour", "grey"])
def test_a_soft_original_is_not_behind_bicubic(scene, blur, kind):
    truth = np.uint8(ndimage.gaussian_filter(scene * 1.0, blur, axes=(0, 1)).round())
    small = resized(truth, 48, kind)
    assert psnr(truth, fairpd_cli.upscale(small, 2).image) > psnr(truth, resized(small, 96)) - 0.2


@pytest.mark.parametrize("scene", [FACE, COAT], ids=["colour", "grey"])
def test_a_fractional_factor_beats_bicubic(scene):
    small = resized(scene, 64)
    assert psnr(scene, fairpd_cli.upscale(small, 1.5).image) > psnr(scene, resized(small, 96)) + 0.5


@pytest.mark.parametrize("flags", ["", "--tile 16 -j 1"])
def test_a_fractional_factor_keeps_each_voxel_in_its_place(flags, fairpd):
    def height(volume):
        return nibabel.affines.apply_affine(volume.affine, np.moveaxis(np.indices(volume.shape), 0, -1)) @ [1, 2, 3]

    volume = nibabel.Nifti1Image(np.zeros((21, 20, 9), "f4"), np.diag([2, 2, 3, 1]))
    nibabel.Nifti1Image(np.float32(height(volume)), volume.affine).to_filename("in.nii")
    assert fairpd.summary(f"upscale in.nii --factor 1.5,1.2,1 -o out.nii --report r.html {flags}")["shape"] == [
        32,
        24,
        9,
    ]
    result = nibabel.load("out.nii")
    assert_allclose(result.get_fdata()[5:-5, 5:-5], height(result)[5:-5, 5:-5], atol=0.2)


@pytest.mark.parametrize("factor", [3, 1.5])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_tiling_texture_has_no_seam(channels, factor):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(0.5, 0.3, (32, 32, 3)), 1, mode="wrap")
    tile = field if channels == 3 else field[..., 0]
    whole, rolled = (
        fairpd_cli.upscale(np.roll(tile, by, (0, 1)), factor, boundary="periodic", psf="sharp", sigma=0.002).x
        for by in (0, 16)
    )
    assert_allclose(np.roll(whole, round(16 * factor), (0, 1)), rolled, atol=0.004)


def test_a_panoramas_sky_is_not_joined_to_its_ground():
    panorama = np.linspace(0.9, 0.1, 24)[:, None] + 0.05 * np.cos(np.arange(48) * np.pi / 12 + 1)
    result = fairpd_cli.upscale(panorama, 2, boundary="periodic").x
    assert_allclose(result[[0, -1]].mean(axis=1), [0.9, 0.1], atol=0.02)


@pytest.mark.parametrize("flags", ["--factor 3", "--factor 2.5", "--factor 3 --prior tgv"])
def test_a_bright_spot_gets_no_ring_below_zero(flags, fairpd):
    sky = np.random.default_rng(0).normal(100, 3, (32, 32)).astype("f4")
    sky[15, 17] = 1e5
    tifffile.imwrite("in.tif", sky)
    fairpd(f"upscale in.tif -o out.tif {flags}")
    result = tifffile.imread("out.tif")
    assert result.min() >= 0
    assert result.mean() == pytest.approx(sky.mean(), rel=0.05)


@pytest.mark.parametrize("name", ["small.png", "small.tif", "small.nii"])
def test_a_file_that_degrade_shrank_says_so(name, fairpd):
    Image.fromarray(COAT[:32, :32]).save("truth.png")
    fairpd(f"degrade truth.png --factor 2 -o {name}")
    for output, flags in (("found.npy", ""), ("told.npy", "--psf gaussian:1")):
        fairpd(f"upscale {name} --factor 2 -o {output} {flags}")
    assert_allclose(np.load("found.npy"), np.load("told.npy"), atol=1)


@pytest.mark.parametrize("flags", ["--factor 3", "--factor 3 --tile 16 -j 1", "--factor 2.5"])
def test_labels_keep_their_values_and_lose_their_steps(flags, fairpd):
    def rings(side):
        radius = np.hypot(*(np.indices((side, side)) + 0.5 - side / 2)) / side
        return np.select([radius < 0.2, radius < 0.4], [2**30 + 1, -7], 2**30).astype("i4")

    labels = rings(32)
    labels[1, 1] = 5
    tifffile.imwrite("in.tif", labels)
    fairpd(f"upscale in.tif -o out.tif --labels {flags}")
    result = tifffile.imread("out.tif")
    assert_array_equal(np.unique(result), np.unique(labels))
    truth, nearest = rings(len(result)), resized(labels, len(result), "NEAREST")
    assert (result != truth).sum() < 0.8 * (nearest != truth).sum()
