"""The fused iteration of TGV under a blur takes the steps of the plain one."""

import numpy as np
import pytest
from core_reference import picture

from fairpd_cli.core.kernels import threads
from fairpd_cli.core.solvers.chambolle_pock import ChambollePock
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.defaults import CURRENT
from fairpd_cli.imaging.policy.format1 import FORMAT_1
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.tv.variation import build


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", [(1, 1, 9, 11), (3, 1, 4, 6), (1, 7, 3, 10), (2, 2, 1, 2)])
def test_one_sweep_takes_the_plain_steps_on_any_number_of_threads(shape, order, monkeypatch):
    task = make_task("upscale", picture(shape), factor=(1, 2, 2), spacing=(2, 1, 1), weight=0.02, bounds=(0.2, 0.7))
    problem = build(task.with_request(policy=FORMAT_1), Settings(), order)
    fused = problem.fastest(problem)
    plain = ChambollePock(fused.problem)
    plain.advance(12)
    monkeypatch.setattr(threads, "_ELEMENTS_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_limit", 3)
    fused.advance(12)
    for ours, theirs in zip((fused.x, *fused.duals), (plain.x, *plain.duals), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize(("shape", "factor"), [((1, 5, 4, 6), (2, 2, 2)), ((2, 4, 1, 7), (3, 1, 1))])
def test_a_step_for_each_wave_reaches_the_same_minimum(shape, factor):
    task = make_task("upscale", picture(shape), factor=factor, weight=0.002, bounds=(0.2, 0.7))
    even, plain = (
        solve(build(task.with_request(policy=policy), Settings(), 2), Settings(tol=1e-5))
        for policy in (CURRENT, FORMAT_1)
    )
    assert "each wave" in even.details["algorithm"] and "each wave" not in plain.details["algorithm"]
    assert even.converged and even.objective == pytest.approx(plain.objective, rel=1e-5)
