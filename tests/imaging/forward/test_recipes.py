"""The recipes for blur run as written."""

import re
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

PAGE = (Path(__file__).resolve().parents[3] / "docs" / "recipes.md").read_text(encoding="utf-8")


def lines(heading):
    return re.findall(r"^fairpd (.*)", PAGE.partition(f"## {heading}\n")[2].partition("\n## ")[0], re.MULTILINE)


def test_a_shaken_photograph(fairpd):
    shaken = ndimage.uniform_filter1d(data.astronaut()[40:168, 160:288], 7, axis=1)
    Image.fromarray(shaken).save("shaken.jpg", quality=95)
    (line,) = lines("A shaken photograph")
    fairpd(line)
    steps = [np.diff(np.asarray(picture) * 1.0, axis=1).std() for picture in (shaken, Image.open("sharp.png"))]
    assert steps[1] > 1.3 * steps[0] and Image.open("kernel.png").width >= 7


def test_a_microscope_stack(fairpd):
    random, sigmas = np.random.default_rng(0), (1.2, 1.3, 1.3)
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.08, "PhysicalSizeY": 0.08, "PhysicalSizeZ": 0.25}
    truth = 20 + 900.0 * ndimage.maximum_filter(random.random((8, 32, 32)) > 0.997, 3)
    seen = random.poisson(ndimage.gaussian_filter(truth, sigmas)).astype(np.uint16)
    bead = ndimage.gaussian_filter(np.pad([[[1e5]]], ((5, 7), (8, 12), (11, 9))), sigmas)
    tifffile.imwrite("stack.ome.tif", seen, metadata=metadata)
    tifffile.imwrite("beads.tif", random.poisson(bead + 100).astype(np.uint16))
    for line in lines("A microscope stack"):
        fairpd(line)
    assert tifffile.imread("sharp.ome.tif").max() > seen.max()
    assert np.std(65535 * tifffile.imread("measured.ome.tif") - truth) < 0.8 * np.std(seen - truth)
