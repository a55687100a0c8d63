"""Every method reaches CVXPY's minimum, and a certified gap is never too small."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from core_reference import Reference, convolve, lopsided, picture, shrink

from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.registry import FAIR_NAMES, METHOD_NAMES
from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.tv import fused, pointwise
from fairpd_cli.imaging.priors.tv.ctv import build
from fairpd_cli.imaging.restoring import restore

GREY, COLOUR, VOLUME, BOX = (1, 1, 9, 10), (3, 1, 6, 7), (1, 4, 5, 6), (0.15, 0.8)
CVXPY_ERROR = 1e-6


def lost(shape, share):
    return np.random.default_rng(5).random((1, *shape[1:])) < share


def blurred(shape, psf, boundary, **options):
    b = convolve(picture(shape, noise=0), psf, "periodic") + 0.02 * np.random.default_rng(2).standard_normal(shape)
    return make_task("deblur", b, psf=psf, boundary=boundary, **{"weight": 0.02, "bounds": BOX} | options)


def shrunk(shape, factor, **options):
    return make_task("upscale", shrink(picture(shape), factor), factor=factor, **{"weight": 0.005} | options)


TASKS = {
    "denoise": make_task("denoise", picture(GREY), weight=0.05, bounds=BOX),
    "denoise colour, no box": make_task("denoise", picture(COLOUR), weight=0.05),
    "denoise volume": make_task("denoise", picture(VOLUME), weight=0.03, spacing=(2.5, 1, 1)),
    "denoise one row": make_task("denoise", picture((1, 1, 1, 12)), weight=0.05),
    "inpaint": make_task("inpaint", picture(GREY), lost(GREY, 0.4), weight=0.03, bounds=BOX),
    "inpaint colour": make_task("inpaint", picture(COLOUR), lost(COLOUR, 0.3), weight=0.03),
    "inpaint exactly": make_task("inpaint", picture(GREY), lost(GREY, 0.4), weight=0),
    "deblur open": blurred(GREY, lopsided((1, 3, 2)), "open"),
    "deblur reflect": blurred(GREY, lopsided((1, 3, 4)), "reflect"),
    "deblur periodic colour": blurred(COLOUR, lopsided((1, 3, 3)), "periodic"),
    "deblur volume": blurred(VOLUME, lopsided((2, 3, 1)), "periodic", spacing=(2, 1, 1)),
    "deblur with a mask": blurred(GREY, lopsided((1, 3, 3)), "periodic", mask=lost(GREY, 0.2)),
    "deblur in a roomy box": blurred(GREY, lopsided((1, 3, 3)), "open", bounds=(0.15, 50)),
    "lrtv": shrunk((1, 1, 8, 10), (1, 2, 2), rank_weight=0.005, bounds=BOX),
    "lrtv, no box": shrunk((1, 1, 8, 9), (1, 2, 3), rank_weight=0.02),
    "lrtv, no rank": shrunk((1, 1, 8, 10), (1, 2, 2)),
    "lrtv, rank alone": shrunk((1, 1, 6, 8), (1, 2, 2), weight=0, rank_weight=0.02),
    "lrtv volume": shrunk((1, 4, 4, 3), (2, 2, 1), rank_weight=0.01, bounds=BOX),
}


@cache
def reference(name):
    return Reference(TASKS[name])


def check_certified(task, truth, settings):
    solution = solve(replace(build(task, settings), present=None), settings)
    value = truth.objective(solution.x)
    assert solution.converged and solution.stop_reason == "gap"
    assert solution.objective == pytest.approx(value, rel=5e-6)
    assert value - truth.minimum <= solution.gap + CVXPY_ERROR * value
    assert solution.gap <= settings.tol * solution.objective
    assert value >= truth.minimum * (1 - 10 * CVXPY_ERROR)


def single(task):
    return task.with_data(values=task.observed.astype(np.float32))


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize("name", TASKS)
def test_every_method_certifies_the_minimum(name, method):
    check_certified(TASKS[name], reference(name), Settings(method=method, tol=1e-4))


@pytest.mark.parametrize("name", TASKS)
def test_single_precision_certifies_the_minimum(name):
    check_certified(single(TASKS[name]), reference(name), Settings(tol=1e-4))


@pytest.mark.parametrize("inner", [1, 5, "adaptive"])
@pytest.mark.parametrize("method", FAIR_NAMES)
@pytest.mark.parametrize(("name", "delta"), [("inpaint", 0.8), ("deblur open", 0.8), ("lrtv", 0.9)])
def test_the_papers_inner_steps_reach_the_minimum_at_its_delta(name, delta, method, inner):
    check_certified(TASKS[name], reference(name), Settings(method=method, delta=delta, inner=inner, tol=1e-3))


@pytest.mark.parametrize("method", FAIR_NAMES)
def test_the_exact_form_reaches_the_minimum(method):
    name = "denoise one row"
    check_certified(TASKS[name], reference(name), Settings(method=method, delta=0.5, inner="exact", tol=1e-6))


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("weight", [1e-4, 1e-3, 1e-2, 0.1, 1])
def test_convergence_is_true_at_any_weight_and_mask(weight, share):
    task = single(make_task("inpaint", picture(GREY), lost(GREY, share), weight=weight, bounds=(0, 1)))
    truth = Reference(task)
    check_certified(task, truth, Settings(tol=1e-4))
    check_certified(task, truth, Settings(method="fpd3o", tol=1e-4))


@pytest.mark.parametrize("method", ["auto", "cv", "afba", "fpdfp"])
@pytest.mark.parametrize("name", ["inpaint", "inpaint exactly", "deblur open", "lrtv, no box", "lrtv, rank alone"])
def test_every_logged_gap_bounds_the_error(name, method):
    steps, least = [], reference(name).minimum
    restore(TASKS[name], Settings(method=method, tol=0, max_iter=60), Callbacks(log=steps.append))
    assert len(steps) == 60
    assert all(-1e-5 * least <= step.objective - least <= step.gap + CVXPY_ERROR * least for step in steps)


@pytest.mark.parametrize("name", [name for name in TASKS if not re.search("denoise|exactly|roomy", name)])
def test_the_tightened_bounds_never_pass_the_minimum(name, monkeypatch):
    monkeypatch.setattr(fused, "_LOOSEST_GOAL", 1)
    monkeypatch.setattr(pointwise, "_ASIDE_AFTER", 0)
    problem = build(single(TASKS[name]), Settings())
    iteration, least = problem.fastest(problem), reference(name).minimum
    gains = []
    for _ in range(20):
        iteration.advance(10)
        objective, lower = iteration.bounds()
        iteration.goal, before = abs(1 - lower / objective) / 1.5, iteration.answer().copy()
        tightened = iteration.tightened(objective, lower)
        assert lower <= tightened <= least * (1 + 2 * CVXPY_ERROR)
        np.testing.assert_array_equal(iteration.answer(), before)
        gains.append(tightened - lower)
    assert max(gains) > 0


@pytest.mark.parametrize("shape", [(1, 1, 44, 4), (1, 44, 2, 2), (1, 1, 2, 88), (2, 1, 1, 88)])
def test_sweeping_near_a_hole_alone_certifies_the_minimum(shape):
    hole = np.zeros(shape, bool)
    if shape[3] > 4:
        hole[..., 40:47] = True
    else:
        hole.reshape(44, 4)[20:25, 1:] = True
    task = make_task("inpaint", picture(shape), hole, weight=0.03)
    check_certified(task, Reference(task), Settings(tol=1e-6))
    quiet, logged = (
        restore(task, Settings(tol=0, max_iter=75), Callbacks(log=log)).x for log in (None, lambda step: None)
    )
    np.testing.assert_array_equal(quiet, logged)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_without_a_dual_bound_the_residual_rule_finds_the_minimum(method):
    task = blurred(GREY, lopsided((1, 3, 3)), "reflect", bounds=None)
    truth, solution = Reference(task), restore(task, Settings(method=method))
    assert (solution.stop_reason, solution.converged, solution.gap) == ("residual", True, None)
    assert truth.objective(solution.x) == pytest.approx(truth.minimum, rel=1e-3)


def test_a_tolerance_beyond_single_precision_is_finished_in_double():
    solution = restore(single(TASKS["inpaint"]), Settings(tol=1e-8))
    assert solution.converged and "double_precision_from" in solution.details
    assert solution.objective == pytest.approx(reference("inpaint").minimum, rel=CVXPY_ERROR)


@pytest.mark.parametrize("scale", [1e-20, 1e-6, 4095, 1e25])
@pytest.mark.parametrize("name", ["denoise colour, no box", "lrtv, no box"])
def test_the_answer_follows_the_datas_scale(name, scale):
    task = TASKS[name]
    scaled = task.with_data(values=task.observed * scale).with_model(weight=task.model.weight * scale)
    solution = restore(single(scaled.with_model(rank_weight=(task.model.rank_weight or 0) * scale)), Settings(tol=1e-4))
    assert solution.converged
    assert solution.objective / scale**2 == pytest.approx(reference(name).minimum, rel=1.1e-4)
    np.testing.assert_allclose(solution.x / scale, reference(name).x, atol=0.01)
