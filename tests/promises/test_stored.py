"""What each release stored opens, repeats and resumes."""

import json
from pathlib import Path

import numpy as np
import pytest

from fairpd_cli import io

pytestmark = pytest.mark.usefixtures("released")


def distance(*paths):
    """The root mean square, in stored levels. Solvers stop anywhere within their tolerance, so it need not be 0."""
    first, second = (np.load(path) if path.endswith(".npy") else io.read_image(path).data for path in paths)
    assert (first.shape, first.dtype) == (second.shape, second.dtype)
    return np.sqrt(np.mean((first * 1.0 - second) ** 2))


RUNS = [(path.parts[-3], path.name) for path in sorted(Path(__file__).parent.glob("v*/runs/*"))]
# Their networks and estimates may improve, so a stored run must only stay the same picture to the eye.
IMPROVING = ("learned", "wiener", "lowrank")


@pytest.mark.parametrize(("release", "name"), RUNS)
def test_a_config_gives_the_picture_and_the_fields_that_it_gave(fairpd, name):
    was = json.loads(Path("runs", name, "summary.json").read_text())
    now = fairpd.summary(f"run runs/{name}/config.yaml -o again" + " --tile 16" * (name == "tiled"))
    assert set(was) <= set(now)
    for field in ("format_version", "problem", "prior", "noise_model", "method", "stop", "tol", "shape", "axes"):
        assert now.get(field) == was.get(field)
    for field in ("weight", "rank_weight", "sigma"):
        assert now.get(field) == (was.get(field) and pytest.approx(was[field], rel=1e-3))
    assert distance(now["output"], was["output"]) < (1e-3 if name == "lasso" else 8 if name in IMPROVING else 0.5)
    if name != "tiled":
        columns = [Path(folder, "log.csv").read_text().splitlines()[0] for folder in (f"runs/{name}", "again")]
        assert columns[1].startswith(columns[0])


@pytest.mark.parametrize(
    ("release", "line", "folder"),
    [
        ("v1", "denoise pictures", "folder/denoised"),
        ("v1", "upscale pictures --factor 2 --max-iter 20", "folder/enlarged"),
        ("v2", "denoise pictures", "folder/denoised"),
        ("v2", "upscale pictures --factor 2 --strength 0.5", "folder/enlarged"),
    ],
)
def test_a_folder_record_spares_the_finished_files(fairpd, line, folder):
    before = Path(folder, "a.png").read_bytes()
    Path(folder, "b.png").unlink()
    summaries = [json.loads(one) for one in fairpd(f"{line} -o {folder} --json").stdout.splitlines()]
    assert [summary["status"] for summary in summaries] == ["skipped", "done"]
    assert Path(folder, "a.png").read_bytes() == before
    assert "2 skipped" in fairpd(f"{line} -o {folder}").stderr


@pytest.mark.parametrize(
    ("release", "line", "name"),
    [
        ("v1", "denoise pictures/a.png", "denoised"),
        ("v1", "upscale clean.png --factor 2 --weight 0.002", "enlarged"),
        ("v2", "denoise pictures/a.png --prior tv", "denoised"),
        ("v2", "upscale clean.png --factor 2", "enlarged"),
    ],
)
def test_a_tile_journal_resumes_with_the_model_that_it_began_with(fairpd, line, name):
    assert "4 of 9 tiles are done" in fairpd(f"{line} --tile 16 -o tiles/{name}.npy").stderr
    assert distance(f"tiles/{name}.npy", f"tiles/{name}_whole.npy") < 0.5
