import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning

STROKES = np.zeros((48, 64), bool)
STROKES[10:14, 5:50] = STROKES[20:41, 31:35] = True


def paint(ink, paper):
    return PIL.Image.fromarray(np.where(STROKES[..., None], np.uint8(ink), np.uint8(paper)).squeeze())


@pytest.mark.parametrize(
    ("ink", "paper", "name"),
    [
        (255, 0, "m.png"),
        (1, 0, "m.png"),
        (255, 0, "m.jpg"),
        (255, 0, "m.webp"),
        ((255, 0, 0), (0, 0, 0), "m.jpg"),
        ((0, 0, 1), (0, 0, 0), "m.bmp"),
        ((0, 200, 0), (0, 0, 0), "m.gif"),
        ((255, 0, 0), (0, 0, 0), "m.tif"),
        ((255, 255, 255, 255), (0, 0, 0, 255), "m.png"),
        ((0, 0, 0, 255), (0, 0, 0, 0), "m.png"),
        ((255, 0, 0, 90), (255, 255, 255, 0), "m.png"),
        ((0, 255), (255, 0), "m.png"),
    ],
)
def test_painted_masks(ink, paper, name):
    paint(ink, paper).save(name)
    mask = io.read_mask(name)
    assert mask.axes == "YX"
    assert_array_equal(mask.data, STROKES, strict=True)


@pytest.mark.parametrize("name", ["m.png", "m.jpg"])
def test_colour_on_white_paper(name):
    paint((255, 0, 0), (255, 255, 255)).save(name)
    with pytest.warns(FairpdWarning, match="background"):
        assert_array_equal(io.read_mask(name).data, STROKES)


def test_parts_erased_from_a_photograph(rng):
    PIL.Image.fromarray(np.dstack([rng.integers(0, 255, (48, 64, 3)), ~STROKES * 255]).astype(np.uint8)).save("m.png")
    with pytest.warns(FairpdWarning, match="erased"):
        assert_array_equal(io.read_mask("m.png").data, STROKES)


def test_the_soft_edge_of_a_brush_is_filled_too():
    soft = paint(255, 0).resize((96, 72), PIL.Image.Resampling.BILINEAR)
    soft.save("m.png")
    assert_array_equal(io.read_mask("m.png").data, np.array(soft) != 0)


@pytest.mark.parametrize(("ink", "paper", "expected"), [(0, 255, ~STROKES), (255, 255, True), (0, 0, False)])
@pytest.mark.parametrize("name", ["m.png", "m.jpg"])
def test_white_always_means_fill(ink, paper, expected, name):
    paint(ink, paper).save(name)
    assert_array_equal(io.read_mask(name).data, expected)


def test_computed_masks(rng):
    np.save("m.npy", STROKES)
    np.savetxt("m.csv", STROKES, "%d", ",")
    tifffile.imwrite("m.tif", STROKES)
    PIL.Image.fromarray(STROKES).save("m.png")
    for name in ("m.npy", "m.csv", "m.tif", "m.png"):
        assert_array_equal(io.read_mask(name).data, STROKES, strict=True)
    by_channel = rng.random((4, 5, 3)) < 0.5
    np.save("m.npy", by_channel * -0.5)
    assert_array_equal(io.read_mask("m.npy").data, by_channel)


@pytest.mark.parametrize("name", ["m.png", "m.tif", "colour.png", "layer.png"])
@pytest.mark.parametrize("share", [0.002, 0.3, 1])
def test_stray_values_in_the_black_are_no_marks(name, share, rng):
    grey = np.where(STROKES, 255, rng.random(STROKES.shape) < share).astype(np.uint8)
    pixels = {"colour.png": np.dstack([grey, grey * 0, grey]), "layer.png": np.dstack([grey * 0, grey])}.get(name, grey)
    PIL.Image.fromarray(pixels).save(name)
    with pytest.warns(FairpdWarning, match="stray"):
        assert_array_equal(io.read_mask(name).data, STROKES)


def test_numbered_objects_are_all_marks():
    labels = np.arange(256, dtype=np.uint8).reshape(16, 16).repeat(3, 0).repeat(3, 1)
    PIL.Image.fromarray(labels).save("m.png")
    assert_array_equal(io.read_mask("m.png").data, labels > 0)
