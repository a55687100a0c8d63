"""--removed, --psf-out and --report: for one file, in tiles and for a folder."""

import base64
import io as streams
import re
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import nibabel
import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image

from fairpd_cli.imaging.forward.blur import Blur

QUICK = "--prior tv --weight 0.05 --max-iter 20 -q"
TILED = pytest.mark.parametrize("tile", ["", "--tile 16"])


@pytest.fixture(autouse=True)
def files(fairpd, noisy, monkeypatch):
    monkeypatch.setenv("FAIRPD_THREADS", "1")
    Image.fromarray(noisy).save("in.png")


def pictures(page, alt):
    found = re.findall(rf'alt="{alt}[^"]*" src="data:image/png;base64,(.*?)"', Path(page).read_text("utf-8"))
    return [np.array(Image.open(streams.BytesIO(base64.b64decode(unescape(one))))) for one in found]


@TILED
def test_the_result_and_what_was_removed_add_up_to_the_input(fairpd, noisy, tile):
    fairpd(f"denoise in.png -o out.png --removed removed.tif {QUICK} {tile}")
    removed = tifffile.imread("removed.tif")
    assert removed.dtype == np.float32
    assert removed.min() < -5 < 5 < removed.max()
    np.testing.assert_array_equal(removed + np.array(Image.open("out.png")), noisy)
    fairpd(f"denoise in.png -o out.npy --dtype float32 --removed removed.npy {QUICK} {tile}")
    np.testing.assert_allclose(np.load("removed.npy") + np.load("out.npy"), noisy / 255, atol=1e-6)
    assert not list(Path().glob(".*"))


@TILED
def test_removed_keeps_the_geometry_and_marks_no_data(fairpd, tile):
    stored, affine = np.random.default_rng(0).integers(1, 99, (20, 18, 3)).astype("i2"), np.diag([2.0, 3, 4, 1])
    stored[3, 4, 1] = -7
    nibabel.Nifti1Image(stored, affine).to_filename("in.nii")
    fairpd(f"denoise in.nii -o out.nii --nodata -7 --removed r.nii --prior tv --weight 9 --max-iter 5 {tile}")
    removed = nibabel.load("r.nii")
    np.testing.assert_array_equal(removed.affine, affine)
    expected = np.where(stored == -7, np.nan, stored - nibabel.load("out.nii").get_fdata())
    np.testing.assert_array_equal(removed.get_fdata(), expected)


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("denoise in.png -o out.png --removed r.png", "floats"),
        ("denoise in.png -o out.png --removed r.png --tile 16", "floats"),
        ("denoise in.png -o out.tif --removed out.tif", "both"),
        ("upscale in.png -o out.png --factor 2 --removed r.tif", "differ in size"),
        ("denoise in.png -o out.png --psf-out k.npy", "no PSF"),
        ("deblur in.png -o out.png --psf disk:2 --psf-out in.png", "never overwritten"),
        ("deblur in.png -o out.png --psf disk:2 --weight 0.01 --psf-out k.xyz", "k.xyz"),
        ("denoise in.png -o out.png --report b.png", ".html"),
        ("denoise in.png -o out/ --removed r.tif", "folder"),
        ("denoise in.png -o out/ --removed out", "of their own"),
    ],
)
def test_an_extra_that_cannot_be_written_is_refused(fairpd, line, word):
    fairpd.refuses(line, word)


@pytest.mark.parametrize("name", ["k.npy", "k.csv", "k.tif", "k.png"])
def test_the_psf_that_is_written_is_the_one_that_was_given(fairpd, name):
    given = np.arange(15.0).reshape(3, 5)
    np.save("given.npy", given)
    fairpd(f"deblur in.png -o out.png --psf given.npy --psf-out {name} --report r.html {QUICK}")
    fairpd(f"deblur in.png -o out.png --psf {name} --psf-out again.npy {QUICK}")
    np.testing.assert_allclose(np.load("again.npy"), given / given.sum(), atol=1e-5)
    np.testing.assert_allclose(pictures("r.html", "the PSF")[0], 255 * np.sqrt(given / 14), atol=0.51)


@TILED
def test_a_blur_that_is_estimated_is_saved_and_not_estimated_again(fairpd, monkeypatch, tile):
    found, calls = np.array([[[0.1, 0.2, 0.0], [0.0, 0.5, 0.2], [0.0, 0.0, 0.0]]]), []

    def estimated(self, task, callbacks):
        calls.append(self.blind)
        return task.with_forward(psf=found) if self.blind else task

    monkeypatch.setattr(Blur, "estimated", estimated)
    Path("c.yaml").write_text("problem: deblur\ninput: in.png\nmodel: {prior: tv, weight: 0.01}")
    fairpd(f"run c.yaml -o out --set solver.max_iter=5 --report {tile}")
    assert calls == [True]
    np.testing.assert_array_equal(np.load("out/psf.npy"), found[0])
    assert Path(yaml.safe_load(Path("out/config.yaml").read_text())["psf"]).samefile("out/psf.npy")
    assert pictures("out/report.html", "the PSF")[0].shape == (3, 3)
    fairpd(f"run out/config.yaml -o again {tile}")
    assert calls == [True, False]
    np.testing.assert_array_equal(Image.open("again/restored.png"), Image.open("out/restored.png"))


def test_planes_keep_their_own_estimated_blurs(fairpd, monkeypatch, noisy):
    found = [np.array([[[0.25, 0.5, 0.25]]]), np.array([[[0.125], [0.75], [0.125]]])]
    waiting = iter(found)
    monkeypatch.setattr(
        Blur, "estimated", lambda blur, one, _: one.with_forward(psf=next(waiting)) if blur.blind else one
    )
    np.save("in.npy", np.stack([noisy, noisy]))
    Path("c.yaml").write_text("problem: deblur\naxes: CYX\ninput: in.npy\nmodel: {prior: tv, weight: 0.01}")
    fairpd("run c.yaml -o out --set solver.max_iter=2")
    fairpd("run out/config.yaml -o again --psf-out used.npy")
    used = np.load("used.npy")
    np.testing.assert_array_equal([used[0, 1], used[1, :, 1]], [one.ravel() for one in found])


@TILED
def test_the_page_shows_the_input_the_result_and_their_difference(fairpd, noisy, tile):
    fairpd(f"denoise in.png -o out.png --report r.html {QUICK} {tile}")
    (before,), (after,), (removed,) = (pictures("r.html", alt) for alt in ("the input", "the result", "what was"))
    result = np.array(Image.open("out.png"))
    np.testing.assert_array_equal(before, noisy)
    np.testing.assert_array_equal(after, result)
    assert np.corrcoef(removed.ravel(), (noisy * 1.0 - result).ravel())[0, 1] > 0.99


def test_a_large_picture_is_also_shown_at_full_size(fairpd):
    wide = np.random.default_rng(0).integers(0, 256, (20, 1504), np.uint8)
    Image.fromarray(wide).save("wide.png")
    fairpd(f"denoise wide.png -o out.png --report r.html --tile 512 {QUICK}")
    whole, middle = pictures("r.html", "the input")
    np.testing.assert_array_equal(whole, wide[::3, ::3])
    np.testing.assert_array_equal(middle, wide[:, 400:1104])
    before, after = pictures("r.html", "every pixel")
    np.testing.assert_array_equal(before, wide)
    np.testing.assert_array_equal(after, np.array(Image.open("out.png")))


def test_the_page_opens_with_what_was_found_and_done(fairpd):
    summary = fairpd.summary("denoise in.png -o out.png --prior tv --max-iter 2 --report r.html")
    (sentences,) = re.findall(r'</h1>\s*<p class="opening">(.*?)</p>', Path("r.html").read_text("utf-8"))
    assert f"deviation of {255 * summary['sigma']:.3g} in 255, and removed the noise with the tv prior" in sentences
    assert "before it converged" in sentences


def test_the_lasso_has_a_page_with_its_curves(fairpd):
    np.save("A.npy", np.eye(3))
    np.save("b.npy", np.ones(3))
    fairpd("lasso A.npy b.npy -o x.npy --weight 0.1 --report r.html")
    assert len(pictures("r.html", "the log")) == 1


def test_a_folder_gets_a_contact_sheet_and_a_folder_of_differences(fairpd, noisy):
    Path("in/day 1").mkdir(parents=True)
    names = ["<b>&#1.png", "day 1/a.png"]
    for name, picture in zip(names, (noisy[:16, :16], noisy), strict=True):
        Image.fromarray(picture).save(f"in/{name}")
    Path("in/cut.png").write_bytes(b"\x89PNG")
    line = f"denoise in -o out --tile 32 {QUICK}"
    fairpd(line, 1)
    for status in ("done", "skipped"):  # Work that lacks the extras is not finished.
        fairpd(f"{line} --report look/sheet.html --removed lost", 1)
        assert Path("out/results.csv").read_text().count(status) == 2
        sheet = Path("look/sheet.html").read_text("utf-8")
        links = [Path("look", unquote(unescape(link))) for link in re.findall(r'href="(.*?)"', sheet)]
        assert [pictures(link, "the input")[0].shape for link in links] == [(16, 16), noisy.shape]
        assert sheet.count("data:image/jpeg") == 2
        assert "&lt;b&gt;&amp;#1.png" in sheet
        assert re.search(r"cut\.png</b>\s*failed", sheet)
    np.testing.assert_array_equal(tifffile.imread("lost/day 1/a.tif") + Image.open("out/day 1/a.png"), noisy)


def test_notes_come_once_from_tiles_and_counted_from_a_folder(fairpd, noisy):
    Path("in").mkdir()
    for index in range(7):
        Image.fromarray(noisy).save(f"in/{index}.png")
    gentle = "--prior tv --weight 1e-6"
    lines = fairpd(f"denoise in -o out {gentle}").stderr.splitlines()
    assert ["all but unchanged" in line for line in lines] == [True] * 4 + [False]
    assert lines[3].endswith("Likewise 3 more files.")
    assert fairpd(f"denoise in.png -o out.png --tile 16 {gentle}").stderr.count("all but unchanged") == 1
    Image.fromarray(np.hstack([noisy * 0, noisy * 0, noisy])).save("half.png")
    assert "unchanged" not in fairpd("denoise half.png -o out.png --tile 16 --prior tv --weight 0.02").stderr
