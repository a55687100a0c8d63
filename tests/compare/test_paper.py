import runpy
from pathlib import Path

import numpy as np
import pytest

from fairpd_cli import pipeline
from fairpd_cli.config import load_config
from fairpd_cli.core.solvers.registry import METHODS

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("method", METHODS)
def test_the_gap_of_the_averaged_iterates_falls_as_one_over_n(method):
    averaged_gaps = runpy.run_path(str(ROOT / "benchmarks/paper_rate.py"))["averaged_gaps"]
    scaled = np.array(averaged_gaps(method, 800, side=12)) * np.arange(1, 801)
    assert scaled.min() > 0
    # A rate of 1/√N would raise N · gap almost threefold over this span.
    assert scaled[100:].max() <= 1.05 * scaled[:100].max()


@pytest.mark.parametrize("name", ["lasso", "lrtv", "inpaint"])
def test_the_configs_of_the_paper_run(name):
    config = load_config(ROOT / f"configs/paper/{name}.yaml", ["solver.max_iter=4"])
    history = pipeline.restore_job(pipeline.make_job(pipeline.load_inputs(config), config), log=True).history
    assert history[-1]["snr"] > history[0]["snr"]
