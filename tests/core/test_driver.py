"""Stop rules, step checks, logs and degenerate input."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from core_reference import lopsided, picture

from fairpd_cli.core.kernels import threads
from fairpd_cli.core.solvers.registry import METHOD_NAMES, METHODS
from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.errors import DivergenceError, FairpdWarning, InputError
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore

pytestmark = pytest.mark.filterwarnings("error")

IMAGE = picture((1, 1, 40, 37)).astype(np.float32)
LOST = np.random.default_rng(3).random(IMAGE.shape) < 0.4
DENOISE = make_task("denoise", IMAGE, weight=0.05)
INPAINT = make_task("inpaint", IMAGE, LOST, weight=0.002, bounds=(0, 1))
DEBLUR = make_task("deblur", IMAGE, psf=lopsided((1, 3, 4)), weight=0.01, bounds=(0, 1))
UPSCALE = make_task("upscale", IMAGE, factor=(1, 2, 2), weight=0.01, rank_weight=0.005)
TASKS = {task.forward.name: task for task in (DENOISE, INPAINT, DEBLUR, UPSCALE)}


@pytest.mark.parametrize("method", ["auto", "afba", "fpd3o"])
@pytest.mark.parametrize("name", TASKS)
def test_logs_threads_and_filled_in_settings_change_nothing(name, method, monkeypatch):
    steps, settings = [], Settings(method=method, max_iter=205 if method == "auto" else 25)
    plain = restore(TASKS[name], settings)
    monkeypatch.setattr(threads, "_ELEMENTS_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_limit", 3)
    logged = restore(TASKS[name], plain.settings, Callbacks(log=steps.append))
    np.testing.assert_array_equal(logged.x, plain.x)
    assert (logged.iterations, logged.applications) == (plain.iterations, plain.applications)
    assert [step.iteration for step in steps] == list(range(1, plain.iterations + 1))
    assert steps[-1].objective == pytest.approx(plain.objective)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_capped_run_says_so(method):
    solution = restore(INPAINT, Settings(method=method, max_iter=3))
    assert (solution.iterations, solution.converged, solution.stop_reason) == (3, False, "max_iter")
    assert solution.x.min() >= 0 and solution.x.max() <= 1


@pytest.mark.parametrize("method", METHODS)
def test_the_change_rule_is_the_papers(method):
    steps = []
    solution = restore(DENOISE, Settings(method=method, stop="change", tol=1e-3), Callbacks(log=steps.append))
    assert solution.stop_reason == "change" and solution.iterations > 2
    assert steps[-1].change <= 1e-3 < min(step.change for step in steps[1:-1])


@pytest.mark.parametrize("method", ["cv", "pdfp"])
def test_steps_on_the_bound_pass_and_steps_beyond_it_warn(method):
    bound = (1 - 0.5 if method == "cv" else 1) / (0.5 * 8)
    settings = Settings(method=method, primal_step=0.5, max_iter=2)
    for share in (0.99, 1):
        restore(DENOISE, replace(settings, dual_step=share * bound))
    with pytest.warns(FairpdWarning, match="στ‖K‖² ≤ 1"):
        restore(DENOISE, replace(settings, dual_step=2 * bound))


@pytest.mark.parametrize("bounds", [None, (0, 1)])
@pytest.mark.parametrize("stop", ["gap", "residual", "change"])
def test_divergence_is_an_error(stop, bounds):
    settings = Settings(method="pdfp", primal_step=5, stop=stop, max_iter=500)
    with pytest.warns(FairpdWarning), pytest.raises(DivergenceError, match="σL_f = 5 > 1"):
        restore(DENOISE.with_model(bounds=bounds), settings)


def test_swinging_inside_the_bounds_is_caught_early():
    with pytest.warns(FairpdWarning), pytest.raises(DivergenceError, match=r"iteration \d{3}:"):
        restore(DENOISE.with_model(bounds=(0, 1)), Settings(method="cv", primal_step=100, dual_step=100))


def test_a_wrong_lipschitz_constant_diverges_too():
    with pytest.raises(DivergenceError):
        restore(DENOISE, Settings(method="cv", lipschitz=0.01))


def test_tiny_steps_do_not_pass_for_convergence():
    for stop in ("gap", "residual"):
        assert not restore(INPAINT, Settings(method="pdfp", primal_step=1e-6, stop=stop, max_iter=300)).converged


def test_too_few_inner_steps_for_a_small_delta_are_pointed_out():
    task, settings = INPAINT.with_model(weight=0.02), Settings(method="fcv", delta=0.3, max_iter=1000, tol=1e-3)
    with pytest.warns(FairpdWarning, match="inner"):
        assert not restore(task, replace(settings, inner=1)).converged
    assert restore(task, replace(settings, inner="adaptive")).converged


def test_a_gap_is_refused_where_there_is_none():
    with pytest.raises(InputError, match="no dual bound"):
        restore(DEBLUR.with_model(bounds=None), Settings(stop="gap"))


@pytest.mark.parametrize("variant", ["cv", "pdfp", "afba", "pd3o"])
def test_an_automatic_fair_method_needs_a_third_of_the_iterations(variant):
    original, fair = (restore(INPAINT, Settings(method=name)) for name in (variant, f"f{variant}"))
    assert original.converged and fair.converged and 3 * fair.iterations <= original.iterations


@pytest.mark.parametrize("method", ["auto", "pd3o", "fpdfp"])
@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize("name", TASKS)
def test_a_constant_stays_that_constant(name, level, method):
    task = TASKS[name].with_data(values=np.full_like(IMAGE, level)).with_model(rank_weight=0)
    solution = restore(task, Settings(method=method))
    assert solution.converged and solution.x.shape == task.shape
    np.testing.assert_array_equal(solution.x, np.float32(level))


@pytest.mark.parametrize("name", TASKS)
def test_a_plain_colour_stays_that_colour(name):
    colour = np.float32([0.1, 0.7, 0.3]).reshape(3, 1, 1, 1)
    solution = restore(TASKS[name].with_data(values=colour + 0 * IMAGE).with_model(rank_weight=0), Settings())
    assert solution.converged and (solution.x == colour).all()


@pytest.mark.parametrize("method", ["auto", "pd3o", "fpdfp"])
def test_no_weight_changes_nothing_that_is_known(method):
    np.testing.assert_array_equal(restore(DENOISE.with_model(weight=0), Settings(method=method)).x, IMAGE)
    filled = restore(INPAINT.with_model(weight=0), Settings(method=method, max_iter=15)).x
    np.testing.assert_array_equal(filled[~LOST], IMAGE[~LOST])


@pytest.mark.parametrize("shape", [(1, 1, 400, 400), (1, 50, 56, 56)])
@pytest.mark.parametrize(
    ("options", "copies"),
    [({}, 8), ({"method": "afba"}, 16), ({"method": "fpd3o"}, 16), ({"method": "fafba", "inner": 1}, 16)],
)
def test_peak_memory(shape, options, copies):
    task, settings = (
        make_task("denoise", picture(shape).astype(np.float32), weight=0.05),
        Settings(max_iter=10, **options),
    )
    restore(task, settings)
    tracemalloc.start()
    restore(task, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / task.observed.nbytes + 1 < copies
