"""Filling scattered holes, where the iteration works in whole images."""

import numpy as np
import pytest

from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.guided import filling


@pytest.mark.parametrize("shape", [(3, 1, 30, 50), (1, 6, 12, 40)])
def test_the_objective_is_the_problems_and_leaves_the_iterates_alone(shape):
    random = np.random.default_rng(0)
    values, mask = random.random(shape), random.random((1, *shape[1:])) < 0.02
    task = make_task("inpaint", values * ~mask, mask, spacing=(2.0, 1.0, 1.0))
    problem = filling.build(task, values, task.observed)
    asked, left = problem.fastest(problem), problem.fastest(problem)
    for _ in range(3):
        asked.advance(2), left.advance(2)
        assert asked.objective() == pytest.approx(problem.objective(asked.x))
    assert np.array_equal(asked.x, left.x) and asked.residual() == left.residual()
