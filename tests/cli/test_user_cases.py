"""Kinds of fault that users of other restoration tools report, each with its right outcome."""

import tracemalloc

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import fairpd_cli

TV = "--prior tv --weight 0.05"


def read(path):
    return imagecodecs.imread(path)


def chambolle(image):
    return denoise_tv_chambolle(image, weight=0.05, eps=0, max_num_iter=4000)


def test_type_does_not_change_the_result(fairpd, noisy):
    forms = {"uint8": noisy, "uint16": noisy * np.uint16(257), "float32": (noisy / 255).astype(np.float32)}
    results = []
    for (name, data), scale in zip(forms.items(), (255, 65535, 1), strict=True):
        tifffile.imwrite(f"{name}.tif", data)
        fairpd(f"denoise {name}.tif -o out.tif")
        assert read("out.tif").dtype == name
        results.append(read("out.tif") / scale)
    assert np.abs(results[0] - results[1]).max() < 1.5 / 255
    assert np.abs(results[1] - results[2]).max() < 1 / 255


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (4095, 0), (4000, -2000), (1e-25, 0), (1, 1e9)])
def test_defaults_follow_the_range(fairpd, scene, noisy, scale, offset):
    results = []
    for data in (noisy / 255, noisy / 255 * scale + offset):
        tifffile.imwrite("in.tif", data)
        fairpd("denoise in.tif -o out.tif --strict")
        results.append(read("out.tif"))
    assert np.std(results[0] - scene) < 0.02
    np.testing.assert_allclose((results[1] - offset) / scale, results[0], atol=5e-3)


def test_overshoot_is_clipped(fairpd):
    board = (np.indices((32, 32)) // 8).sum(axis=0) % 2 == 1
    Image.fromarray(board * np.uint8(255)).save("board.png")
    line = "deblur board.png --psf gaussian:1 --max-iter 200"
    fairpd(f"{line} -o out.png")
    assert read("out.png")[board].min() > 127 > read("out.png")[~board].max()
    fairpd(f"{line} -o out.png --bounds none")
    fairpd(f"{line} -o out.npy --bounds none --dtype float32")
    floats = np.load("out.npy")
    assert floats.min() < -0.1 and floats.max() > 1.1
    np.testing.assert_allclose(read("out.png"), 255 * floats.clip(0, 1), atol=0.501)


@pytest.mark.parametrize("colour", [False, True])
def test_depth_is_kept(fairpd, noisy, colour):
    dark = noisy.astype(np.uint16)
    data = np.dstack([dark, dark + 300, dark + 7]) if colour else dark
    imagecodecs.imwrite("in.png", data)
    fairpd("denoise in.png -o out.png")
    assert read("out.png").dtype == np.uint16
    np.testing.assert_allclose(read("out.png").mean(axis=(0, 1)), data.mean(axis=(0, 1)), atol=1)


@pytest.mark.parametrize("shape", [(12, 12), (1, 1), (1, 20), (20, 1)])
@pytest.mark.parametrize("value", [0, 0.3])
@pytest.mark.parametrize("command", ["denoise", "upscale --factor 2", "deblur --psf gaussian:0.8"])
def test_a_constant_stays_that_constant(fairpd, command, shape, value):
    np.save("in.npy", np.full(shape, value, np.float32))
    fairpd(f"{command} in.npy -o out.npy --strict")
    np.testing.assert_allclose(np.load("out.npy"), value, atol=1e-4)


def test_one_noisy_row_is_restored(fairpd, noisy):
    np.save("in.npy", noisy[12:13] / 255)
    fairpd(f"denoise in.npy -o out.npy {TV} --tol 1e-6")
    np.testing.assert_allclose(np.load("out.npy")[0], chambolle(noisy[12] / 255), atol=2e-3)


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA"])
def test_colour_is_restored_and_alpha_is_untouched(fairpd, scene, mode):
    sharp = np.dstack([scene, scene[::-1], 1 - scene][: len(mode.rstrip("A"))]) * 255
    blurred = np.rint(ndimage.gaussian_filter(sharp, (1, 1, 0))).astype(np.uint8)
    alpha = np.random.default_rng(0).integers(256, size=(*scene.shape, mode.count("A")), dtype=np.uint8)
    Image.fromarray(np.dstack([blurred, alpha])).save("in.png")
    fairpd("deblur in.png --psf gaussian:1 -o out.png")
    colours, kept = np.split(read("out.png"), [sharp.shape[2]], axis=2)
    np.testing.assert_array_equal(kept, alpha)
    np.testing.assert_allclose(colours.mean(axis=(0, 1)), sharp.mean(axis=(0, 1)), atol=0.6)
    assert (np.std(colours - sharp, axis=(0, 1)) < 0.6 * np.std(blurred - sharp, axis=(0, 1))).all()


@pytest.mark.parametrize("shape", [(45, 45), (17, 19)])
@pytest.mark.parametrize(("boundary", "mode"), [("open", "reflect"), ("reflect", "reflect"), ("periodic", "wrap")])
def test_odd_sizes_and_a_lopsided_psf_do_not_shift(fairpd, shape, boundary, mode):
    sharp = np.zeros(shape, np.float32)
    sharp[5:11, 6:10] = 1
    psf = np.array([[5, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 2]])
    np.save("psf.npy", psf)
    np.save("in.npy", ndimage.convolve(sharp, psf / psf.sum(), mode=mode))
    fairpd(f"deblur in.npy --psf psf.npy --boundary {boundary} -o out.npy --weight 1e-3")
    np.testing.assert_allclose(np.load("out.npy"), sharp, atol=0.05)


@pytest.mark.parametrize(
    ("line", "shape"),
    [
        ("deblur --psf", (3, 3, 3)),
        ("deblur --psf", (49, 5)),
        ("inpaint --mask", (40, 48)),
        ("denoise --reference", (4, 4)),
    ],
)
def test_shapes_that_do_not_fit_are_both_named(fairpd, noisy, line, shape):
    np.save("in.npy", noisy)
    np.save("other.npy", np.ones(shape))
    fairpd.refuses(f"{line} other.npy in.npy -o out.npy", str(shape), "(48, 40)")


def test_a_large_hole_is_filled_in_linear_memory():
    image = np.full((512, 512), 0.6, np.float32)
    hole = np.zeros(image.shape, bool)
    hole[100:300, 200:400] = True
    image[hole] = 0
    image[400:] = 0.2
    fairpd_cli.inpaint(image[90:130, 190:230], hole[90:130, 190:230], prior="tv")  # Compiling takes memory of its own.
    tracemalloc.start()
    result = fairpd_cli.inpaint(image, hole, prior="tv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * image.nbytes
    np.testing.assert_allclose(result.x[hole], 0.6, atol=0.01)


def test_a_full_mask_is_refused(fairpd, noisy):
    np.save("in.npy", noisy)
    np.save("mask.npy", np.ones_like(noisy))
    fairpd.refuses("inpaint in.npy --mask mask.npy -o out.npy", "mask.npy", "covers all")


@pytest.mark.parametrize(
    ("mode", "ground", "ink"),
    [
        ("1", 0, 1),
        ("L", 0, 1),
        ("I;16", 0, 65535),
        ("RGB", (0, 0, 0), (255, 0, 0)),
        ("RGBA", (0, 0, 0, 255), (255, 255, 255, 255)),
        ("RGBA", (0, 0, 0, 0), (0, 0, 0, 255)),
    ],
)
def test_painted_masks_are_read_as_meant(fairpd, noisy, mode, ground, ink):
    drawn = Image.new(mode, noisy.shape[::-1], ground)
    drawn.paste(ink, (10, 0, 12, 48))
    drawn.save("mask.png")
    damaged = np.dstack([noisy] * 3)
    damaged[:, 10:12] = 0
    Image.fromarray(damaged).save("in.png")
    assert "5 % of the pixels" in fairpd("inpaint in.png --mask mask.png -o out.png").stderr
    np.testing.assert_array_equal(read("out.png") != damaged, damaged == 0)


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
@pytest.mark.parametrize("axes", ["ZYX", "TYX", "CYX", "TZCYX"])
def test_stacks_are_restored_along_the_right_axes(fairpd, flavour, axes):
    shape = [{"T": 2, "Z": 3, "C": 2, "Y": 9, "X": 8}[axis] for axis in axes]
    stack = np.random.default_rng(0).random(shape, np.float32)
    extra = {"finterval": 2.5} if flavour == "imagej" else {"Name": "embryo"}
    tifffile.imwrite("in.tif", stack, **{flavour: True}, photometric="minisblack", metadata={"axes": axes, **extra})
    fairpd(f"denoise in.tif -o out.tif {TV} --tol 1e-6")
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == axes
        assert file.imagej_metadata["finterval"] == 2.5 if flavour == "imagej" else "embryo" in file.ome_metadata
        restored = file.asarray()
    for index in np.ndindex(*(1 if axis in "ZYX" else size for axis, size in zip(axes, shape, strict=True))):
        part = tuple(slice(None) if axis in "ZYX" else at for axis, at in zip(axes, index, strict=True))
        np.testing.assert_allclose(restored[part], chambolle(stack[part]), atol=2e-3)


def test_physical_values_are_kept(fairpd, noisy):
    scan = nibabel.Nifti1Image(np.dstack([noisy] * 4).astype(np.int16), np.eye(4))
    scan.header.set_slope_inter(2, -1024)
    scan.to_filename("in.nii")
    fairpd("denoise in.nii -o out.nii --sigma 20")
    before, after = nibabel.load("in.nii"), nibabel.load("out.nii")
    assert after.get_data_dtype() == np.int16
    assert after.get_fdata().mean() == pytest.approx(before.get_fdata().mean(), abs=0.5)
    assert after.get_fdata().mean() < -800


def test_step_checks(fairpd, noisy):
    np.save("in.npy", noisy / np.float32(255))
    line = f"denoise in.npy -o out.npy {TV} --tol 1e-2 --quiet --method"
    for method in ("cv", "pdfp", "afba", "pd3o", "fcv", "fpdfp", "fafba", "fpd3o"):
        assert fairpd(f"{line} {method}").stderr == ""
    for share in (0.99, 1):  # ‖K‖² ≤ 8 and L_f = 1.
        assert fairpd(f"{line} pdfp --primal-step 0.5 --dual-step {share / 4}").stderr == ""
    assert "στ‖K‖² ≤ 1" in fairpd(f"{line} pdfp --primal-step 0.5 --dual-step 0.5 --max-iter 50").stderr
    before = fairpd.files()
    assert "diverged" in fairpd(f"{line} cv --primal-step 10", status=1).stderr
    assert fairpd.files() == before


def test_a_capped_run_does_not_look_finished(fairpd, noisy):
    np.save("in.npy", noisy)
    line = "denoise in.npy -o out.npy --prior tv --max-iter 5"
    assert "Warning: in.npy has not converged" in fairpd(f"{line} --quiet").stderr
    summary = fairpd.summary(f"{line} --strict", status=3)
    assert (summary["converged"], summary["iterations"], summary["stop_reason"]) == (False, 5, "max_iter")


def test_the_step_does_not_leak_into_the_model(fairpd, noisy):
    np.save("in.npy", noisy / np.float32(255))
    for step in (0.01, 0.1):
        fairpd(f"denoise in.npy -o out.npy {TV} --method pd3o --primal-step {step} --tol 1e-5 --strict")
        np.testing.assert_allclose(np.load("out.npy"), chambolle(noisy / 255), atol=3e-3)
