import numpy as np
import pytest
from core_reference import picture, shrink

import fairpd_cli
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.guided.enlarging import build
from fairpd_cli.imaging.priors.running import first_iterate


def matrix(operator):
    units = np.eye(np.prod(operator.domain))
    return np.array([operator(unit.reshape(operator.domain)).ravel() for unit in units]).T


@pytest.mark.parametrize("method", ["auto", "pd3o", "fcv"])
@pytest.mark.parametrize(("shape", "factor"), [((3, 1, 6, 8), (1, 2, 2)), ((1, 6, 4, 5), (3, 1, 1))])
def test_every_method_reaches_the_least_squares_solution(shape, factor, method):
    task = make_task("upscale", shrink(picture(shape), factor), factor=factor, weight=0.5)
    guide = first_iterate(task, Settings())
    problem = build(task, guide)
    rows = [matrix(problem.f.operator), *(block.term.weight**0.5 * matrix(block.operator) for block in problem.blocks)]
    system = np.vstack(rows)
    exact = np.linalg.lstsq(system, np.pad(task.observed.ravel(), (0, len(system) - task.observed.size)))[0]
    solution = solve(problem, Settings(method=method, tol=1e-6))
    assert solution.converged
    np.testing.assert_allclose(solution.x.ravel(), exact, atol=1e-4)


def test_it_is_the_default_for_a_sharp_grey_picture_unless_a_method_is_named():
    small = np.random.default_rng(0).random((20, 24))
    assert fairpd_cli.upscale(small, 2, psf="sharp").summary["prior"] == "guided"
    assert fairpd_cli.upscale(small, 2, psf="sharp", method="pd3o", tol=0, max_iter=2).summary["prior"] == "tgv"


def test_its_answer_keeps_the_bounds():
    steps = np.kron(np.eye(4), np.ones((5, 5)))
    free, held = (fairpd_cli.upscale(steps, 3, psf="sharp", bounds=bounds).x for bounds in ((-9, 9), (0, 1)))
    assert free.min() < 0 == held.min() and held.max() == 1
