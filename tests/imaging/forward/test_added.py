"""A forward model that is one file and one entry in the catalogue works with every prior, from everywhere."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from core_reference import matrix_of
from scipy.sparse.linalg import lsqr

from fairpd_cli import InputError
from fairpd_cli.config import build_config
from fairpd_cli.config.schema import IMAGES
from fairpd_cli.core.operators.adjoint import check_adjoint
from fairpd_cli.core.operators.functions import FromFunctions
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.forward.base import Forward
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.pipeline import load_inputs

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
PRIORS = ("tv", "tgv", "learned")

# The schema is made from the catalogue on import, so the model is added in a process of its own.
PROGRAM = f"""
import json, sys
import numpy as np

sys.path.insert(0, {str(EXAMPLES)!r})
from radon import Radon
from fairpd_cli.imaging.catalogue import FORWARDS

FORWARDS["radon"] = Radon

import fairpd_cli
from fairpd_cli.cli import main

for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit:
        pass
for prior in {PRIORS}:
    np.save(f"python_{{prior}}.npy", fairpd_cli.radon(np.load("sums.npy"), views=16, sigma=0.1, prior=prior).x)
"""


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


def test_a_toy_radon_model_runs_from_a_config_a_command_and_python(fairpd, scene):
    truth = scene[4:44].astype(np.float32)
    np.save("truth.npy", truth)
    Path("c.yaml").write_text(
        "problem: radon\ninput: truth.npy\nviews: 16\nsimulate: {noise: 0.1}\nmodel: {sigma: 0.1}\n"
    )
    lines = [
        "degrade truth.npy --problem radon --views 16 --noise 0.1 -o sums.npy",
        *(f"run c.yaml -o {prior} --set model.prior={prior} --json" for prior in PRIORS),
        "radon sums.npy --views 16 --sigma 0.1 --method fpdfp --reference truth.npy -o f.npy --report p.html --json",
        "radon sums.npy --views 15 -o refused.npy",
        "radon sums.npy --views 0 -o refused.npy",
        "radon sums.npy --views 16 --tile 16 --jobs 1 -o refused.npy",
    ]
    done = subprocess.run([sys.executable, "-c", PROGRAM, *lines], capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    assert np.load("sums.npy").shape == (16, 40)
    summaries = [json.loads(line) for line in done.stdout.splitlines()]
    assert [summary["prior"] for summary in summaries] == [*PRIORS, "tv"]
    radon = runpy.run_path(EXAMPLES / "radon.py")["Radon"]
    plain = lsqr(matrix_of(radon(16).simulate, (1, 1, 40, 40)), np.load("sums.npy").ravel(), iter_lim=10)[0]
    for summary in summaries:
        assert summary["converged"] and summary["shape"] == [40, 40]
        assert psnr(np.load(summary["output"]), truth) == pytest.approx(summary["psnr"], abs=0.01)
        assert summary["psnr"] > psnr(plain, truth.ravel()) + 3
    for prior in PRIORS:
        np.testing.assert_allclose(np.load(f"python_{prior}.npy"), np.load(f"{prior}/restored.npy"), atol=1e-5)
    assert "views: 16" in Path("tv/config.yaml").read_text() and Path("p.html").exists()
    for reason in (
        "expects 15 × 40 values, not 16 × 40",
        "views takes a whole number from 1 up",
        "cannot run in tiles",
    ):
        assert reason in done.stderr
    assert not Path("refused.npy").exists()


class SomeWaves(Forward):
    """Half of a complex picture's Fourier coefficients, with the lowest among them."""

    name, unknown_type = "waves", complex

    def image_shape(self, data):
        return (1, *data[1:])

    def operator(self, shape):
        kept = np.random.default_rng(0).random(shape) < 0.5
        kept[np.ix_([0], [0], range(-3, 4), range(-3, 4))] = True

        def on_parts(function):
            return lambda x: np.concatenate([(z := function(x[:1] + 1j * x[1:])).real, z.imag])

        forward, back = (
            (lambda z: kept * np.fft.fft2(z, norm="ortho")),
            (lambda z: np.fft.ifft2(kept * z, norm="ortho")),
        )
        return FromFunctions(on_parts(forward), on_parts(back), (2, *shape[1:]), (2, *shape[1:]))


@pytest.mark.parametrize("prior", [*PRIORS, "nonlocal"])
def test_a_complex_unknown_comes_back_as_its_magnitude(scene, prior):
    forward, z = SomeWaves(), scene[None, None] * np.exp(0.7j)
    data = forward.operator(z.shape)(np.concatenate([z.real, z.imag]).astype(np.float32))
    task = make_task(forward, data, prior=prior, sigma=0.005)
    first, x = task.present(forward.first_estimate(task)), restore(task, Settings()).x
    assert x.shape == z.shape and psnr(x, scene) > psnr(first, scene) + 6


def test_data_that_do_not_fit_the_operator_are_refused():
    with pytest.raises(InputError, match="expects 2 × 8 × 8 values, not 3 × 8 × 8"):
        restore(make_task(SomeWaves(), np.ones((3, 1, 8, 8), np.float32), weight=0.1), Settings())


@pytest.mark.parametrize("problem", IMAGES)
def test_every_model_in_the_catalogue_has_a_true_adjoint_and_a_first_estimate_of_its_unknown(problem):
    from fairpd_cli.imaging.catalogue import FORWARDS
    from fairpd_cli.pipeline.decide.job import undecided

    config = build_config({"problem": problem, **FORWARDS[problem].example})
    task = undecided(load_inputs(config), config).task()
    first = task.forward.first_estimate(task)
    assert task.present(first).shape == task.shape
    if phi := task.operator():
        assert first.shape == phi.domain
        check_adjoint(phi, np.float32, problem)
