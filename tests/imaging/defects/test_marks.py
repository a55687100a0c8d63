import numpy as np
import pytest
from scipy import ndimage
from skimage import data, draw

from fairpd_cli.imaging.defects import marks


def scratched(tone):
    picture = data.astronaut()[:256, 100:356].mean(2) / 255
    mark = np.zeros(picture.shape, bool)
    mark[draw.bezier_curve(10, 5, 150, 40, 240, 200, 1)] = mark[draw.line(20, 250, 200, 190)] = True
    mark |= np.roll(mark, 1, 1)
    for centre in np.random.default_rng(0).integers(10, 246, (15, 2)):
        mark[draw.disk(centre, 2.2)] = True
    seen = np.where(mark, tone, picture)
    return seen, mark, (seen - picture) ** 2


@pytest.mark.parametrize("tone", [0.03, 0.97])
def test_marks_are_found_and_the_eyes_stay(tone):
    seen, mark, error = scratched(tone)
    found = marks.find_marks(seen)
    assert 10 * np.log10(error.sum() / error[~found].sum()) > 6 and found.sum() < 4 * mark.sum()
    assert not found[97:105, 97:110].any() and not found[99:108, 140:153].any()


def test_strength_moves_the_threshold():
    gentle, usual, strong = (marks.find_marks(scratched(0.97)[0], strength).sum() for strength in (0.5, 1, 2))
    assert 0 < gentle < usual < strong


@pytest.mark.parametrize(
    "picture", [data.page(), data.moon()[:256], np.full((3, 5), 128)], ids=["text", "moon", "tiny"]
)
def test_a_clean_picture_has_none(picture):
    assert not marks.find_marks(picture / 255).any()


def test_windows_agree_with_one_pass(monkeypatch):
    seen = scratched(0.97)[0]
    whole = marks.log_odds(seen)
    monkeypatch.setattr(marks, "_WINDOW", 128)
    assert np.mean((marks.log_odds(seen) > 0) != (whole > 0)) < 1e-3


def test_the_wide_marks_of_a_large_scan_are_found():
    seen, _, error = (np.kron(part, np.ones((4, 4))) for part in scratched(0.97))
    assert marks.find_marks(ndimage.gaussian_filter(seen, 2))[error > 0.04].mean() > 0.8
