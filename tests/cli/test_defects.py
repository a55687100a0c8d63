"""Stripes, spikes, marks and masks through the commands: whole, in tiles, in stacks and in folders."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data, draw

import fairpd_cli

TILED = pytest.mark.parametrize("tile", ["", "--tile 48"])
PLAIN = "--prior tv --weight 0"
Y, X = np.indices((96, 96))
SLOPE = 0.4 + 0.1 * np.sin(Y / 15) + 0.001 * X


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    monkeypatch.setenv("FAIRPD_THREADS", "1")


def read(name):
    return np.asarray(Image.open(name))


def damaged(*frames):
    random = np.random.default_rng(0)
    clean = SLOPE + random.normal(0, 0.01, (*frames, 96, 96))
    seen = clean + random.normal(0, 0.04, 96)
    seen[..., 5::20, 7::20] += 2
    return np.float32(seen), clean


@TILED
def test_stripes_and_spikes_go_and_the_input_is_scored_as_it_was(fairpd, tile):
    seen, clean = damaged()
    np.save("in.npy", seen)
    np.save("clean.npy", clean)
    summary = fairpd.summary(
        f"denoise in.npy --destripe auto --despike {PLAIN} --reference clean.npy -o out.npy {tile}"
    )
    assert np.std(np.load("out.npy") - clean) < 0.012
    assert summary["psnr"] > summary["observed_psnr"] + 15


@pytest.mark.parametrize("axes", ["TYX", "ZYX", "CYX"])
def test_stacks_from_python(axes):
    seen, clean = damaged(3)
    result = fairpd_cli.denoise(seen, axes=axes, destripe=90, despike=True, prior="tv", weight=0)
    assert np.std(result.x - clean) < 0.012 and seen.max() > 2


@TILED
def test_one_line_names_each_flag_until_it_is_given(fairpd, tile):
    np.save("in.npy", damaged()[0])
    said = fairpd(f"denoise in.npy {PLAIN} -o a.npy {tile}").stderr
    assert said.count("--destripe") == said.count("--despike") == 1
    assert "give --de" not in fairpd(f"denoise in.npy --destripe columns --despike {PLAIN} -o b.npy {tile}").stderr


def test_inspect_names_the_flags(fairpd):
    for name, picture in zip(("in.npy", "clean.npy"), damaged(), strict=True):
        np.save(name, picture)
    assert fairpd.summary("inspect in.npy")["seems"] == ["striped", "spiked"]
    assert "--destripe" in fairpd("inspect in.npy").stdout and "--des" not in fairpd("inspect clean.npy").stdout


@pytest.fixture
def scratched(fairpd):
    clean = data.astronaut()[30:190, 140:300]
    seen = clean.copy()
    for shift in (0, 1):
        seen[draw.line(5, 10 + shift, 150, 60 + shift)] = seen[draw.line(140 + shift, 5, 110 + shift, 155)] = 250
    Path("scans").mkdir()
    Image.fromarray(seen).save("scans/in.png")
    return seen, clean.astype(float)


@TILED
def test_the_mask_that_is_found_can_be_given_back(fairpd, scratched, tile):
    seen, clean = scratched
    fairpd(f"inpaint scans/in.png --mask auto --mask-out mask.png -o out.png {tile}")
    assert np.std(read("out.png") - clean) < np.std(seen - clean) / 2
    assert np.array_equal(read("out.png")[read("mask.png") == 0], seen[read("mask.png") == 0])
    fairpd(f"inpaint scans/in.png --mask mask.png -o again.png {tile}")
    assert np.array_equal(read("again.png"), read("out.png"))


def test_a_folder_a_config_and_python_find_the_same_marks(fairpd, scratched):
    said = fairpd("inpaint scans --mask auto --strength 2 --mask-out masks -o mended -j 1").stderr
    assert "Warning" not in said and read("masks/in.png").any()
    Path("job.yaml").write_text("problem: inpaint\ninput: scans/in.png\nmask: auto\nmodel:\n  strength: 2\n")
    fairpd("run job.yaml -o first")
    fairpd("run first/config.yaml -o second")
    assert np.array_equal(read("second/restored.png"), read("mended/in.png"))
    assert np.array_equal(fairpd_cli.inpaint(scratched[0], "auto", strength=2).image, read("mended/in.png"))


def test_a_picture_with_no_marks_comes_back(fairpd):
    Image.fromarray(picture := np.uint8(255 * SLOPE)).save("in.png")
    assert "No dust or scratches" in fairpd("inpaint in.png --mask auto -o out.png").stderr
    assert np.array_equal(read("out.png"), picture)


@TILED
def test_growing_covers_a_soft_edge(fairpd, tile):
    radius = np.hypot(Y - 48, X - 46)
    np.save("in.npy", seen := SLOPE * np.clip((radius - 5) / 3, 0, 1))
    np.save("mask.npy", radius < 6)
    fairpd(f"inpaint in.npy --mask mask.npy --grow 3 -o out.npy {tile}")
    assert np.abs(np.load("out.npy") - SLOPE).max() < 0.02 and (np.load("out.npy") == seen)[radius > 9].all()


@TILED
@pytest.mark.parametrize("marker", [np.nan, -9999])
def test_voids_are_filled_and_the_collar_stays(fairpd, tile, marker):
    collar, void = Y + X < 110, np.hypot(Y - 75, X - 70) < 5
    np.save("in.npy", np.where(collar | void, marker, SLOPE))
    fairpd(f"inpaint in.npy --keep-border --grow 1 -o out.npy {tile}" + " --nodata -9999" * (marker < 0))
    np.testing.assert_allclose(np.load("out.npy"), np.where(collar, marker, SLOPE), atol=0.01)


@TILED
def test_a_transparent_collar_stays(fairpd, tile):
    collar, void = X < 9, np.hypot(Y - 50, X - 50) < 5
    Image.fromarray(np.uint8(255 * np.dstack([SLOPE, ~(collar | void)]))).save("in.png")
    fairpd(f"inpaint in.png --keep-border -o out.png {tile}")
    assert np.array_equal(read("out.png")[..., 1] == 0, collar)


@TILED
@pytest.mark.parametrize("classes", [np.uint8([7, 200]), np.uint32([4_000_000_001, 3]), np.int32([-5, 2**30 + 1])])
def test_a_class_map_keeps_its_classes(fairpd, tile, classes):
    truth = classes[(X + Y // 4 > 58).astype(int)]
    tifffile.imwrite("in.tif", truth * (np.hypot(Y - 48, X - 48) > 12))
    said = fairpd(f"inpaint in.tif --nodata 0 --labels -o out.tif {tile}").stderr
    assert set(tifffile.imread("out.tif").ravel()) == set(classes) and "texture" not in said
    assert np.sum(tifffile.imread("out.tif") != truth) < 25


@TILED
def test_a_wide_hole_names_the_texture_prior_which_gives_it_grain(fairpd, tile):
    truth, hole = data.gravel()[:96, :96], np.hypot(Y - 48, X - 30) < 14
    np.save("in.npy", truth * ~hole)
    np.save("mask.npy", hole)
    assert "--prior texture" in fairpd(f"inpaint in.npy --mask mask.npy -o smooth.npy {tile}").stderr
    results = []
    for seed in (0, 1):
        summary = fairpd.summary(f"inpaint in.npy --mask mask.npy --prior texture --seed {seed} -o {seed}.npy {tile}")
        results.append(np.load(f"{seed}.npy"))
        assert summary["gap"] is None and np.array_equal(results[-1][~hole], truth[~hole])
    grain = [np.abs(np.gradient(picture / 1.0))[:, hole].mean() for picture in (results[0], truth)]
    assert grain[0] > 0.7 * grain[1] and not np.array_equal(*results)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise in.npy --destripe diagonal", "auto, rows, columns"),
        ("denoise in.npy --prior texture", "only fills holes"),
        ("denoise in.npy --mask-out mask.png", "fills no mask"),
        ("inpaint in.npy --grow -1", "from 0 to"),
        ("inpaint in.npy --labels --prior tv", "prior of its own"),
        ("inpaint in.npy --mask in.npy --prior texture --sigma 0.1", "no weight, sigma"),
        ("inpaint in.npy --mask auto --mask-out in.npy", "in.npy"),
    ],
)
def test_refusals(fairpd, line, words):
    np.save("in.npy", np.eye(32))
    fairpd.refuses(f"{line} -o out.npy", words)


@pytest.mark.parametrize("flag", ["", "--demosaic"])
def test_a_mosaic_loses_its_hot_pixels_and_keeps_its_colours(fairpd, flag):
    fits = pytest.importorskip("astropy.io.fits")
    clean = np.float32(
        SLOPE * np.tile([[1, 2], [2, 0.5]], (48, 48)) + np.random.default_rng(0).normal(0, 0.01, Y.shape)
    )
    for name, frame in (("clean", clean), ("hot", clean + np.float32(0.4) * ((Y % 17 == 5) & (X % 19 == 7)))):
        fits.writeto(f"{name}.fits", frame, fits.Header({"BAYERPAT": "RGGB"}))
        fairpd(f"denoise {name}.fits {flag} {PLAIN} -o {name}.npy" + " --despike" * (name == "hot"))
    assert np.abs(np.load("hot.npy") - np.load("clean.npy")).max() < 0.08
