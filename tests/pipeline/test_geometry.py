import math

import numpy as np
import pytest

from fairpd_cli.io import Image
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.psf.described import described_psf
from fairpd_cli.pipeline.load.psf.measured import from_array, ready

FLAT = Layout("YX", (64, 64))


@pytest.mark.parametrize("axes", ["YX", "YXS", "XYZT", "TZCYX", "CYXS", "BYX"])
def test_planes_hold_each_value_where_its_letters_say(axes):
    shape = tuple(range(2, 2 + len(axes)))
    layout = Layout(axes, shape)
    data = np.arange(math.prod(shape)).reshape(shape)
    planes = layout.to_planes(data)
    for index in np.ndindex(shape):
        at = dict.fromkeys("TCSBZ", 0) | dict(zip(axes, index, strict=True))
        assert planes[at["T"] * layout.size("C") + at["C"], at["S"] + at["B"], at["Z"], at["Y"], at["X"]] == data[index]
    np.testing.assert_array_equal(layout.to_file(planes), data)


def test_a_companion_in_another_axis_order_is_turned():
    data = np.arange(27).reshape(3, 3, 3)
    np.testing.assert_array_equal(Layout("XYZ", (3, 3, 3)).fit(Image(data, "ZYX"), "it"), data.T)
    fitted = Layout("XYZT", (3, 3, 3, 2)).fit(Image(data[0], "YX"), "it", broadcast=True)
    np.testing.assert_array_equal(fitted, data[0].T[..., None, None])


def test_a_bare_psf_has_the_images_axis_order():
    psf = np.arange(1.0, 7).reshape(2, 3)
    layout = Layout("XYZ", (8, 8, 8))
    (found,), _ = ready(from_array(psf, layout, "it"), layout, (None,) * 3, as_given=False)
    np.testing.assert_allclose(found, psf.T[None] / 21)


@pytest.mark.parametrize("radius", [2, 3.3])
def test_a_disk_has_the_area_of_a_circle(radius):
    psf = described_psf("disk", [radius], FLAT)[0]
    assert 1 / psf.max() == pytest.approx(math.pi * radius**2, rel=3e-3)
    np.testing.assert_allclose(psf, np.rot90(psf), atol=1e-12)


def test_a_straight_motion_is_a_box():
    np.testing.assert_allclose(described_psf("motion", [5], FLAT), np.full((1, 1, 5), 0.2))
    np.testing.assert_allclose(described_psf("motion", [4, 90], FLAT).ravel(), np.array([1, 2, 2, 2, 1]) / 8)


def test_a_motion_rises_to_the_right_at_its_angle():
    psf = described_psf("motion", [31, 30], FLAT)[0]
    rows, columns = np.indices(psf.shape) - np.array(psf.shape)[:, None, None] // 2
    assert (psf * rows).sum() == pytest.approx(0, abs=1e-12) == (psf * columns).sum()
    assert (psf * -rows * columns).sum() / (psf * columns**2).sum() == pytest.approx(math.tan(math.pi / 6), rel=0.02)
    assert (psf * (rows**2 + columns**2)).sum() == pytest.approx(31**2 / 12, rel=0.02)
