import base64
import csv
import html
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from skimage import data

from fairpd_cli.cli import main
from fairpd_cli.compare import make_plan
from fairpd_cli.config import build_config
from fairpd_cli.core.solvers.registry import METHOD_NAMES
from fairpd_cli.report import pictures, plots

INPAINT = """
problem: inpaint
input: crop.png
simulate: {missing: 0.2, noise: 0.03}
model: {prior: tv, weight: 0.02}
solver: {delta: 0.8, inner: 2, stop: change, tol: 1e-3, max_iter: 500}
"""
LASSO = "problem: lasso\ngenerate: {rows: 60, columns: 20}\n"
AWKWARD = "=<img src=x onerror=alert(1)> $\\x$ 50%_&.png"


def fairpd(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def prepare(folder):
    Image.fromarray(data.camera()[100:133, 200:247]).save(folder / "crop.png")
    (folder / "inpaint.yaml").write_text(INPAINT)
    (folder / "lasso.yaml").write_text(LASSO)
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(prepare(tmp_path))


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr(plots, "render", lambda figure, kind: b"")


@pytest.fixture(scope="module")
def nine(tmp_path_factory):
    folder = prepare(tmp_path_factory.mktemp("nine"))
    result = fairpd("compare", folder / "inpaint.yaml", "-o", folder / "out")
    assert result.exit_code == 0
    return folder, result


def test_all_nine_methods_are_tabled_and_plotted(nine):
    folder, result = nine
    rows = table(folder / "out/results.csv")
    assert [row["method"] for row in rows] == list(METHOD_NAMES)
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["method", *METHOD_NAMES]
    assert {row["converged"] for row in rows} == {"true"}
    assert json.loads((folder / "out/runs/auto/summary.json").read_text())["method"] == "auto"
    for name, lines in (("md", 11), ("tex", 15)):
        assert len((folder / f"out/results.{name}").read_text().splitlines()) == lines
    for name in ("objective", "snr", "ssim"):
        assert Image.open(folder / f"out/plots/{name}.png").width > 500
        assert (folder / f"out/plots/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_a_run_has_the_iterates_of_fairpd_run(nine, no_drawing):
    folder, _ = nine
    fairpd("run", folder / "inpaint.yaml", "-o", folder / "alone", "--set", "solver.method=fpd3o")
    alone, among = (
        [{**row, "seconds": None} for row in table(folder / place / "log.csv")] for place in ("alone", "out/runs/fpd3o")
    )
    assert alone == among
    assert (folder / "alone/restored.png").read_bytes() == (folder / "out/runs/fpd3o/restored.png").read_bytes()
    row = table(folder / "out/results.csv")[-1]
    assert (int(row["iterations"]), float(row["snr"])) == (len(alone), pytest.approx(float(alone[-1]["snr"])))


def test_sweeps_give_every_combination_and_inner_steps_are_not_free(here, no_drawing):
    result = fairpd(
        *["compare", "lasso.yaml", "-o", "out", "--methods", "FPDFP", "--json", "--repeat", "1"],
        *["--sweep", "solver.inner=1,5", "--sweep", "generate.rows=50, 70"],
    )
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(row["solver.inner"], row["generate.rows"]) for row in rows] == [(1, 50), (1, 70), (5, 50), (5, 70)]
    assert rows[0]["objective"] == pytest.approx(rows[2]["objective"], rel=1e-5)
    assert rows[0]["objective"] != pytest.approx(rows[1]["objective"], rel=1e-2)
    assert rows[2]["applications"] / rows[2]["iterations"] > 2 * rows[0]["applications"] / rows[0]["iterations"]
    assert all(Path("out", row["folder"], "restored.npy").exists() for row in rows)
    assert Path("out/plots/1-sweep-solver-inner.pdf").exists()


def test_divergence_and_the_cap_are_marked_rows(here):
    result = fairpd(
        *["compare", "lasso.yaml", "-o", "out", "--methods", "cv", "--strict"],
        *["--sweep", "solver.primal_step=10,1e-6,auto", "--set", "solver.max_iter=600"],
    )
    assert result.exit_code == 3
    assert [(row["converged"], row["stop_reason"]) for row in table("out/results.csv")] == [
        ("false", "diverged"),
        ("false", "max_iter"),
        ("true", "gap"),
    ]
    assert Path("out/report.html").read_text().count('class="marked"') == 2
    assert "2 of 3 runs" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "cv,pdf"], "unknown method 'pdf'"),
        (["--sweep", "solver.delta"], "KEY=VALUES"),
        (["--sweep", "solver.dleta=1"], "Did you mean solver.delta"),
        (["--sweep", "solver.delta=0.5,2"], "solver.delta takes"),
        (["--sweep", "solver.delta=0.5,.5"], "same value twice"),
        (["--sweep", "solver.delta=0.5", "--sweep", "solver.delta=1"], "swept twice"),
        (["--sweep", "solver.method=cv,fcv"], "--methods"),
        (["--sweep", "input=crop.png,absent.png"], "absent.png"),
        (["--sweep", f"simulate.seed={','.join(map(str, range(200)))}"], "limit"),
        (["-o", "crop.png"], "is a file"),
    ],
)
def test_bad_input_leaves_nothing(here, arguments, message):
    before = sorted(os.listdir())
    result = fairpd("compare", "inpaint.yaml", "-o", "out", *arguments)
    assert (result.exit_code, sorted(os.listdir())) == (2, before)
    assert message in result.stderr


def test_an_input_is_not_overwritten(nine):
    earlier = nine[0] / "out/runs/cv/restored.png"
    result = fairpd("compare", nine[0] / "inpaint.yaml", "-o", nine[0] / "out", "--set", f"input={earlier}")
    assert result.exit_code == 2
    assert "is an input" in result.stderr


@pytest.mark.parametrize("listed", ["0,1;0,0.5;none", "[0,1],[0,0.5],none"])
def test_swept_values_may_hold_commas(listed):
    plan = make_plan(build_config({"problem": "denoise", "input": "a.png"}), sweeps=[f"model.bounds={listed}"])
    assert [setting.config.model.bounds for setting in plan.settings] == [(0, 1), (0, 0.5), "none"]


def test_a_method_and_its_fair_form_share_a_colour():
    styles = {name: plots.method_style(name) for name in METHOD_NAMES}
    assert len({(style["color"], style["linestyle"]) for style in styles.values()}) == 9
    assert all(styles[name]["color"] == styles[f"f{name}"]["color"] for name in ("cv", "pdfp", "afba", "pd3o"))


def test_views_are_middle_slices_or_three_bands():
    volume = np.arange(4 * 6 * 10.0).reshape(1, 4, 6, 10)
    views = pictures.views_of(volume.shape, (3, 1, 1), bands=False)
    for view, expected in zip(views, (volume[0, 2], volume[0, :, 3], volume[0, :, :, 5]), strict=True):
        np.testing.assert_array_equal(view.of(volume, 100)[..., 0], expected)
        np.testing.assert_array_equal(view.of(volume[:, ::2], 100, (2, 1, 1)), view.of(volume[:, [0, 0, 2, 2]], 100))
    assert [view.aspect for view in views] == [10 / 6, 10 / 12, 6 / 12]
    titles = [view.title for view in pictures.views_of((30, 1, 5, 5), (1, 1, 1), bands=True)]
    assert titles == ["band 5", "band 15", "band 25"]


@pytest.mark.parametrize(
    ("shape", "keys", "sliders"),
    [
        ((12, 14, 3), "problem: denoise", 1),
        ((1, 9), "problem: denoise", 1),
        ((2, 12, 14), "problem: denoise\naxes: TYX", 1),
        ((5, 6, 7), "problem: upscale\nfactor: 2", 3),
    ],
)
def test_run_writes_the_same_page(here, no_drawing, shape, keys, sliders):
    np.save("in.npy", 1e-6 * np.random.default_rng(0).random(shape))
    Path("c.yaml").write_text(f"{keys}\ninput: in.npy\nmodel: {{prior: tv, weight: 1e-8}}\nsolver: {{max_iter: 9}}")
    assert fairpd("run", "c.yaml", "-o", "out", "--report").exit_code == 0
    found = re.findall(
        r'alt="the result of auto" src="data:image/png;base64,(.*?)"', Path("out/report.html").read_text()
    )
    assert len(found) == sliders
    assert np.ptp(Image.open(io.BytesIO(base64.b64decode(html.unescape(found[0]))))) > 100


PROBE = """<iframe src="out/report.html" width="1200" height="900"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, range = page.querySelector(".slider input");
  range.value = 75;
  range.dispatchEvent(new Event("input"));
  document.querySelector("pre").textContent = JSON.stringify({
    cells: [...page.querySelectorAll("td")].map(cell => cell.textContent),
    images: [...page.images].map(image => [image.src.slice(0, 5), image.naturalWidth > 0]),
    clips: [...page.querySelectorAll(".before")].map(image => frames[0].getComputedStyle(image).clipPath),
    fetched: frames[0].performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth > frames[0].innerWidth,
  });
};
</script>"""


def test_the_page_works_in_a_browser_and_names_stay_text(here):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("no Chromium on the PATH")
    shutil.copy("crop.png", AWKWARD)
    fairpd("compare", "inpaint.yaml", "-o", "out", "--methods", "fcv", "--sweep", f"input={AWKWARD},crop.png")
    assert table("out/results.csv")[0]["input"] == f"'{AWKWARD}"
    Path("probe.html").write_text(PROBE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={Path('profile').resolve()}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--allow-file-access-from-files", "--dump-dom", Path("probe.html").resolve().as_uri()]
    dom = subprocess.run([browser, *flags], capture_output=True, text=True, timeout=300, check=True).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom)[1]))
    assert AWKWARD in seen["cells"]
    assert seen["images"] == [["data:", True]] * (4 + 2 * 5)  # Four plots, and five pictures for each input.
    assert seen["clips"] == ["inset(0px 25% 0px 0px)", "inset(0px 70% 0px 0px)"]
    assert (seen["fetched"], seen["overflow"]) == (0, False)
