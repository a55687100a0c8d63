import os
import subprocess
import sys
from pathlib import Path

from parallel.helpers import results, statuses

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def run(name, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(["sh", EXAMPLES / name], env={**os.environ, "PATH": path, **variables}).returncode


def test_the_folder_script(fairpd):
    assert run("folder.sh") == 0
    assert list(statuses("clean").values()) == ["skipped"] * 3 + ["done"]
    assert min(float(row["psnr"]) for row in results("clean")) > 26  # The noisy pictures have 22 dB.


def test_the_smoke_run_passes_and_can_fail(fairpd):
    assert run("ci_smoke.sh") == 0
    assert run("ci_smoke.sh", MIN_SSIM="0.99") == 1
    assert "--min-ssim" in results("smoke")[0]["error"]
