import tracemalloc

import numpy as np
import pytest
import skimage.data
import skimage.util
from numpy.testing import assert_allclose, assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import InputError
from fairpd_cli.io.samples import sample_files


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "uint32"])
def test_unsigned_scale_is_scikit_images(dtype, rng):
    image = io.from_array(rng.integers(0, np.iinfo(dtype).max, (9, 7), dtype, endpoint=True))
    floats = io.to_working(image, np.float64)
    assert_allclose(floats, skimage.util.img_as_float64(image.data))
    assert io.default_bounds(image) == (0, 1)
    assert_array_equal(io.with_working(image, floats).data, image.data)


@pytest.mark.parametrize("dtype", ["int16", ">i4", "float32"])
def test_other_types_keep_their_values(dtype):
    image = io.from_array(np.array([[-1000, 3000]], dtype))
    assert image.data.dtype.isnative
    assert io.to_working(image).tolist() == [[-1000, 3000]]
    assert io.default_bounds(image) is None


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "uint32", "int32", "int64", "uint64"])
def test_overshoot_is_clipped_and_never_wraps(dtype):
    low, high = io.with_working(io.from_array(np.zeros((1, 2), dtype)), np.float32([[-1e30, 1e30]])).data[0]
    assert low == np.iinfo(dtype).min
    assert high >= np.iinfo(dtype).max * (1 - 1e-15)


def test_rounding_makes_no_float_copy():
    floats = np.zeros((1000, 1000), np.float32).T
    image = io.from_array(np.zeros(floats.shape, np.uint8))
    tracemalloc.start()
    io.with_working(image, floats)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < floats.nbytes * 0.6


@pytest.mark.parametrize(
    ("shape", "axes"), [((4, 3), "YX"), ((4, 5, 3), "YXS"), ((4, 5, 4), "ZYX"), ((2, 4, 5, 3), "ZYXS")]
)
def test_bare_arrays_are_guessed(shape, axes):
    np.save("a.npy", np.zeros(shape))
    assert io.probe("a.npy") == io.Header(shape, np.dtype(float), axes, axes_stated=False)


def test_a_mask_is_aligned_to_a_volume_in_another_order(rng):
    mask = io.Image(rng.random((4, 4, 4)) < 0.5, "ZYX")
    assert_array_equal(io.aligned(mask, io.Image(np.zeros((4, 4, 4)), "XYZ")), mask.data.T)
    assert_array_equal(io.aligned(io.from_array(mask.data), io.Image(np.zeros((4, 4, 4)), "XYZ")) > 0, mask.data)


@pytest.mark.parametrize("name", sorted(set(sample_files()) - {"phantom", "retina", "hubble_deep_field"}))
def test_samples_are_scikit_images(name):
    ours, theirs = io.read_image(f"sample:{name}"), getattr(skimage.data, name)()
    if name == "horse":
        assert_array_equal(ours.data > 127, theirs)
    else:
        assert_allclose(
            ours.data / 255, skimage.util.img_as_float(theirs[..., :3] if name == "logo" else theirs), atol=1e-3
        )


def test_the_cube_sample_has_bands():
    assert io.probe("sample:cube").axes == "YXB"


@pytest.mark.parametrize(("name", "hint"), [("camra", "sample:camera"), ("brain", "astronaut"), ("../x", "camera")])
def test_other_samples_are_refused_with_a_hint(name, hint):
    with pytest.raises(InputError, match=hint):
        io.read_image(f"sample:{name}")
