import math
import os
from pathlib import Path

import pytest

from fairpd_cli import InputError
from fairpd_cli.config import config_text, load_config, with_values

CLEAN = """\
problem: deblur
input: café.png
psf: motion:15,30
model:
  weight: 0.0001
  bounds: [0, 1]
solver:
  method: fpdfp
  max_iter: 1000
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, *assignments, encoding="utf-8"):
        Path("c.yaml").write_bytes(text.encode(encoding))
        return load_config("c.yaml", assignments)

    return load


def test_a_clean_config(load):
    config = load(CLEAN)
    assert (config.problem, config.input, config.psf) == ("deblur", "café.png", "motion:15,30")
    assert (config.model.weight, config.model.bounds, config.solver.max_iter) == (1e-4, (0, 1), 1000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_windows_line_ends(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n"), encoding=encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.0001", "1e-4"),
        ("0.0001", "'1E-4'"),
        ("0.0001", "0,0001"),
        ("0.0001", "!!float 1e-4"),
        ("1000", "1e3"),
        ("1000", "01000"),
        ("1000", "1_000"),
        ("[0, 1]", "0,1"),
        ("fpdfp", "FPDFP "),
        ("fpdfp", "ｆｐｄｆｐ"),
        ("problem: deblur", "---\nProblem: Deblur"),
        ("max_iter", "Max-Iter"),
        ("motion:15,30", "Motion:15, 30.0"),
        ("  ", "\xa0\xa0"),
        ("  max_iter", "solver.max_iter"),
        ("  max_iter: 1000", "  <<: {max_iter: 1000, method: cv}\n---"),
        ("model:", "mask:\nsimulate:\nmodel:"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize("name", ["007", "no", "1e3", "2024-01-02"])
def test_a_file_name_stays_text(load, name):
    assert load(CLEAN.replace("café.png", name)).input == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight", "wieght", r"line 5: unknown key 'model.wieght'. Did you mean model.weight\?"),
        ("  weight", "  method: cv\n  weight", r"Did you mean solver.method\?"),
        ("solver", "sovler", r"Did you mean solver\?"),
        ("  method", "  METHOD: cv\n  method", r"line 9: method is given twice \(first on line 8\)"),
        ("solver:", "solver.method: cv\nsolver:", "solver.method is given twice"),
        ("1000", "0", "line 9: solver.max_iter takes a whole number"),
        ("1000", "true", "solver.max_iter takes"),
        ("1000", "1,000", "thousands"),
        ("0.0001", ".inf", "model.weight takes"),
        ("0.0001", "{a: 1}", "model.weight takes"),
        ("[0, 1]", "[0, 0,5]", "model.bounds takes"),
        ("psf: motion:15,30", "format_version: 1", "psf is missing"),
        ("problem: deblur", "", "problem is missing"),
        ("deblur", "denoise", "line 3: psf has no meaning for denoise"),
        ("model:", "format_version: 3\nmodel:", "format_version takes 1 or 2"),
        ("model:", "reference: a.png\nsimulate: {noise: 1}\nmodel:", "Remove one"),
        ("model:", "simulate: yes\nmodel:", "simulate is a section"),
        ("  weight", "\tweight", "tabs"),
        ("café.png", "*.png", "quotes"),
        ("café.png", "!!python/object/apply:os.mkdir [made]", "tags"),
        ("café.png", "[" * 100_000, "16 levels"),
        ("café.png", "&a [*a]", "not defined"),
        ("café.png", "a" * 2**20, "limit"),
        ("model:", "---\nmodel:", "second document"),
        (CLEAN, "# nothing", "empty"),
        (CLEAN, f"```yaml\n{CLEAN}```", "backticks"),
        (CLEAN, "- a", "not a config"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_gives_one_line_with_its_place(load, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load(CLEAN.replace(old, new))
    assert str(caught.value).startswith("c.yaml")
    assert "\n" not in str(caught.value)
    assert os.listdir() == ["c.yaml"]


def test_aliases_cannot_multiply_without_bound(load):
    lines = ["a0: &a0 x"] + [f"a{i}: &a{i} [{f'*a{i - 1},' * 10}]" for i in range(1, 12)]
    with pytest.raises(InputError, match="100,000 values"):
        load("\n".join(lines))


def test_overrides_set_and_unset(load):
    config = load(CLEAN + "simulate: {noise: 0.1}", "model.bounds=0,inf", "solver.method=", "simulate=null")
    assert (config.model.bounds, config.solver.method, config.simulate) == ((0, math.inf), "auto", None)
    with pytest.raises(InputError, match=r"--set: solver\.delta takes"):
        load(CLEAN, "solver.delta=2")


def test_paths_are_relative_to_the_file_but_overrides_are_not(load):
    Path("job").mkdir()
    Path("job/c.yaml").write_text("problem: inpaint\ninput: [raw\\a.png, 'sample:camera']\nmask: m.png\n")
    assert load_config("job/c.yaml").input == ["job/raw/a.png", "sample:camera"]
    assert load_config("job/c.yaml", ["mask=other.png"]).mask == "other.png"


@pytest.mark.parametrize("name", ["a: b #1.png", "caf\udce9.png"], ids=["signs", "latin-1"])
def test_a_written_config_reads_back_the_same(load, tmp_path, name):
    changes = {"input": tmp_path / name, "model.weight": 0.1 + 0.2, "model.bounds": (0, None), "nodata": -1}
    config = with_values(load(CLEAN), changes)
    assert load(config_text(config)) == config
