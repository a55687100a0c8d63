"""A prior that is added to the catalogue, and nowhere else, works everywhere."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fairpd_cli
from fairpd_cli.imaging.catalogue import PRIORS

# The schema is made from the catalogue on import, so the prior is added in a process of its own.
PROGRAM = '''
import sys
from dataclasses import replace

from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.priors.base import Prior


class Ridge(Prior):
    """(weight/2)‖x‖², whose answer is b/(1 + weight)."""

    name, summary = "ridge", "dark pictures"

    def refusal(self, task):
        return "The ridge prior cannot undo a blur." if not task.forward.is_diagonal else None

    def tuned(self, task):
        return task.with_model(weight=task.model.weight or 0.25)

    def restore(self, task, settings, callbacks):
        from fairpd_cli.core.solvers.driver import solve
        from fairpd_cli.core.solvers.problem import Problem
        from fairpd_cli.core.terms.data import LeastSquares
        from fairpd_cli.core.terms.squares import HalfSquare

        problem = Problem(start=task.observed, f=LeastSquares(task.observed), h=HalfSquare(task.model.weight))
        return solve(problem, replace(settings, tol=1e-5), callbacks)


PRIORS["ridge"] = Ridge()

from fairpd_cli.cli import main

for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit:
        pass
'''


def test_a_toy_prior_runs_from_the_command_line_a_config_and_tiles(fairpd, scene):
    np.save("in.npy", scene.astype(np.float32))
    Path("ridge.yaml").write_text("problem: denoise\ninput: in.npy\nmodel: {prior: ridge, strength: 2}\n")
    lines = [
        "denoise in.npy --prior ridge -o whole.npy --json",
        "denoise in.npy --prior ridge -o tiled.npy --tile 16 --jobs 1 --json",
        "run ridge.yaml -o out --tile 32 --jobs 1 --json",
        "deblur in.npy --prior ridge --psf disk:1 -o refused.npy",
        "methods",
    ]
    done = subprocess.run([sys.executable, "-c", PROGRAM, *lines], capture_output=True, encoding="utf-8", check=True)
    summaries = [json.loads(line) for line in done.stdout.splitlines()[:3]]
    for summary, weight in zip(summaries, (0.25, 0.25, 0.5), strict=True):
        assert (summary["prior"], summary["weight"]) == ("ridge", weight)
        np.testing.assert_allclose(np.load(summary["output"]), scene / (1 + weight), atol=1e-4)
    assert summaries[1]["tiles"]["count"] == 9
    assert "prior: ridge" in Path("out/config.yaml").read_text()
    assert "cannot undo a blur" in done.stderr and not Path("refused.npy").exists()
    assert "dark pictures" in done.stdout


def test_the_help_loads_no_numerical_library():
    program = "import sys, fairpd_cli.cli.restore; print({'numpy', 'numba', 'onnxruntime'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.filterwarnings("ignore::fairpd_cli.FairpdWarning")
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("problem", ["denoise", "inpaint", "deblur", "upscale"])
def test_every_prior_keeps_the_bounds_or_refuses_by_name(noisy, prior, problem):
    image, mask = noisy[4:36, :32], np.random.default_rng(0).random((32, 32)) < 0.3
    arguments = {"inpaint": [mask], "deblur": ["gaussian:1"], "upscale": [2]}.get(problem, [])
    try:
        result = getattr(fairpd_cli, problem)(image, *arguments, prior=prior, bounds=(0.4, 0.6), max_iter=2)
    except fairpd_cli.InputError as error:
        assert f"{prior} prior" in str(error)
        return
    free = result.x[mask] if problem == "inpaint" else result.x
    assert result.summary["prior"] == prior
    assert free.min() >= 0.4 - 1e-6 and free.max() <= 0.6 + 1e-6
