"""What the project shows to users runs as written."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fairpd_cli.config import KEYS

ROOT = Path(__file__).resolve().parents[2]
RESTORING = ("denoise", "inpaint", "deblur", "upscale", "hsi", "run")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [code for language, code in found if language in languages]


def run_lines(fairpd, script):
    """Run the `fairpd` lines of a shell script, and return how many restored a picture to a better score."""
    improved = 0
    for line in re.findall(r"^(?:\$ )?fairpd (.*)", script.replace("\\\n", " "), re.MULTILINE):
        words = shlex.split(line, comments=True)
        if ">" in words:
            Path(words[-1]).write_text(fairpd(words[: words.index(">")]).stdout, encoding="utf-8")
        elif words[0] in RESTORING:
            for summary in map(json.loads, fairpd([*words, "--json"]).stdout.splitlines()):
                if "observed_psnr" in summary:
                    assert summary["psnr"] > summary["observed_psnr"], line
                    improved += 1
        else:
            fairpd(words)
    return improved


def test_the_readme_commands_run_and_improve_the_score(fairpd):
    shutil.copytree(ROOT / "configs", "configs")
    assert run_lines(fairpd, "".join(blocks("README.md", "", "sh", "bash", "console"))) > 0


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name)
def test_every_config_runs_and_improves_the_score(fairpd, config):
    summary = fairpd.summary(f"run {shlex.quote(str(config))} -o out --strict")
    assert summary["psnr"] > summary.get("observed_psnr", 22) + 2


def test_the_quickstart_script_runs(fairpd):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", ROOT / "examples/quickstart.sh"], env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "PSNR" in done.stdout


def test_the_array_example_runs(capsys):
    assert runpy.run_path(ROOT / "examples/arrays.py")["result"].summary["psnr"] > 25


def test_the_own_problem_example_recovers_its_picture():
    names = runpy.run_path(ROOT / "examples/own_problem.py")
    assert names["result"].x == pytest.approx(names["truth"], abs=0.02)


def test_the_python_page_runs():
    names = {}
    exec("".join(blocks("docs/python.md", "python")), names)
    assert names["result"].summary["converged"]


def test_every_key_is_documented():
    page = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    assert [name for name in KEYS if f"`{name}`" not in page] == []
