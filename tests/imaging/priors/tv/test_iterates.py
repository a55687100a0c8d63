"""Each method's first iterates equal a plain transcription of its formulas."""

import numpy as np
import pytest
from core_reference import lopsided, matrices, picture

from fairpd_cli.core.operators.base import Identity
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.running import data_term
from fairpd_cli.imaging.restoring import restore

SHAPE, WEIGHT, DELTA, COUNT = (1, 1, 5, 6), 0.05, 0.6, 8
TASK = make_task(
    "deblur", picture(SHAPE), psf=lopsided((1, 3, 2)), boundary="periodic", weight=WEIGHT, bounds=(0.2, 0.8)
)
_, PHI, B, D = matrices(TASK)


def slope(x):
    return PHI.T @ (PHI @ x - B)


def ball(p):
    return (p.reshape(2, -1) / np.maximum(1, np.hypot(*p.reshape(2, -1)) / WEIGHT)).ravel()


def default_steps(variant, lipschitz, squared_norm):
    sigma = (0.75 if variant == "cv" else 0.9) / lipschitz
    return sigma, (0.25 if variant == "cv" else 0.9) / (sigma * squared_norm)


def transcribed(variant, k, gradient, sigma, dual_step):
    x, y, answers = B.copy(), np.zeros(len(k)), []
    for _ in range(COUNT):
        hat = np.clip(x - sigma * (k.T @ y + gradient(x)), 0.2, 0.8)
        bar = {"cv": 2 * hat - x, "pd3o": 2 * hat - x + sigma * (gradient(x) - gradient(hat))}.get(variant, hat)
        new = dual_step(y, bar)
        if variant == "pdfp":
            x = np.clip(x - sigma * (k.T @ new + gradient(x)), 0.2, 0.8)
        else:
            x = bar - sigma * k.T @ (new - y) if variant == "afba" else hat
        y = new
        answers.append(hat if variant == "afba" else x)
    return answers


def logged(run, method, **options):
    answers, settings = [], Settings(method=method, init="observed", tol=0, max_iter=COUNT, **options)
    run(settings, Callbacks(log=lambda step: answers.append(step.x.ravel().copy())))
    return answers


@pytest.mark.parametrize("variant", ["cv", "pdfp", "afba", "pd3o"])
def test_original(variant):
    sigma, tau = default_steps(variant, 1, 8)
    expected = transcribed(variant, D, slope, sigma, lambda y, bar: ball(y + tau * D @ bar))
    np.testing.assert_allclose(logged(lambda *a: restore(TASK, *a), variant), expected, atol=1e-12)


@pytest.mark.parametrize("inner", [1, 3])
@pytest.mark.parametrize("method", ["fcv", "fpdfp", "fafba", "fpd3o"])
def test_fair_with_condat_vu_inner_steps(method, inner):
    variant, rest = METHODS[method].variant, 1 - DELTA
    sigma, tau = default_steps(variant, DELTA, 1)
    s = 1 / (rest + tau)
    t, z, p = 0.99 * (1 / s - rest / 2) / 8, B.copy(), np.zeros(len(D))

    def dual_step(y, bar):
        nonlocal z, p
        for _ in range(inner):
            new = (z - s * (D.T @ p + rest * slope(z)) + s * tau * (y / tau + bar)) / (1 + s * tau)
            z, p = new, ball(p + t * D @ (2 * new - z))
        return D.T @ p + rest * slope(z)

    expected = transcribed(variant, np.eye(len(B)), lambda x: DELTA * slope(x), sigma, dual_step)
    actual = logged(lambda *a: restore(TASK, *a), method, delta=DELTA, inner=inner)
    np.testing.assert_allclose(actual, expected, atol=1e-12)


def proximal_problem(data):
    return Problem(start=TASK.observed, f=data, h=Box(0.2, 0.8), blocks=[Block(Box(low=0.4), Identity(SHAPE))])


@pytest.mark.parametrize("method", ["fcv", "fpdfp", "fafba", "fpd3o"])
def test_fair_with_proximal_inner_steps(method):
    variant, rest, z = METHODS[method].variant, 1 - DELTA, B.copy()
    sigma, tau = default_steps(variant, DELTA, 1)

    def dual_step(y, bar):
        nonlocal z
        v = (rest * z - rest * slope(z) + tau * (y / tau + bar)) / (rest + tau)
        z = np.maximum(v, 0.4)
        return (rest + tau) * (v - z) + rest * slope(z)

    expected = transcribed(variant, np.eye(len(B)), lambda x: DELTA * slope(x), sigma, dual_step)
    actual = logged(lambda *a: solve(proximal_problem(data_term(TASK)), *a), method, delta=DELTA, inner=1)
    np.testing.assert_allclose(actual, expected, atol=1e-12)


@pytest.mark.parametrize("method", ["fcv", "fpdfp", "fafba", "fpd3o"])
def test_exact_form_is_the_closed_form(method):
    variant, rest, b = METHODS[method].variant, 1 - DELTA, B[::-1].copy()
    sigma, tau = default_steps(variant, DELTA, 1)

    def dual_step(y, bar):
        centre = y / tau + bar
        return tau * (centre - np.maximum((rest * b + tau * centre) / (rest + tau), 0.4))

    expected = transcribed(variant, np.eye(len(B)), lambda x: DELTA * (x - b), sigma, dual_step)
    problem = proximal_problem(LeastSquares(b.reshape(SHAPE)))
    actual = logged(lambda *a: solve(problem, *a), method, delta=DELTA, inner="exact")
    np.testing.assert_allclose(actual, expected, atol=1e-12)
