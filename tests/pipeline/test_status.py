"""`converged` follows from the rule that was asked for, and the time that is shown is the whole time."""

import time

import numpy as np
import pytest

import fairpd_cli
from fairpd_cli.core.kernels import likelihoods
from fairpd_cli.imaging.forward.blur import Blur


@pytest.fixture(autouse=True)
def picture(fairpd, noisy):
    np.save("in.npy", noisy)


@pytest.mark.parametrize("line", ["denoise in.npy --prior learned", "deblur in.npy --psf disk:1 --prior learned"])
def test_a_schedule_says_that_it_is_one_and_passes_strict(fairpd, line):
    summary = fairpd.summary(f"{line} -o out.npy --strict")
    assert (summary["stop_reason"], summary["gap"], summary["converged"]) == ("rounds", None, True)


def test_a_tolerance_that_nothing_measures_is_not_called_met(fairpd):
    summary = fairpd.summary("denoise in.npy --prior learned --tol 1e-9 -o out.npy --strict")
    assert (summary["stop_reason"], summary["converged"]) == ("rounds", False)


def test_rounds_whose_convex_solves_miss_the_tolerance_have_not_converged(fairpd, monkeypatch):
    line = "deblur in.npy --psf disk:1 --prior learned -o out.npy --strict --tol 1e-3"
    assert fairpd.summary(line)["converged"]
    monkeypatch.setattr("fairpd_cli.core.solvers.rounds._MOST_STEPS", 1)
    summary = fairpd.summary(line, status=3)
    assert (summary["stop_reason"], summary["converged"]) == ("max_iter", False)


@pytest.mark.parametrize("tol", [1e-3, 1e-30])
def test_wiener_has_converged_only_within_its_tolerance(fairpd, tol):
    summary = fairpd.summary(f"denoise in.npy --prior wiener --tol {tol} -o out.npy")
    assert summary["converged"] == (summary["relative_gap"] <= tol) == (tol == 1e-3)


def test_an_unknown_likelihood_is_not_taken_for_another():
    x, missing = np.ones(4), np.zeros(4, bool)
    with pytest.raises(ValueError, match="unknown kind"):
        likelihoods.prox(x, x.copy(), missing, 3, 1.0)
    with pytest.raises(ValueError, match="unknown kind"):
        likelihoods.misfit(x, x, missing, 3)


@pytest.mark.parametrize("tile", ["", "--tile 32 --jobs 1"])
def test_the_total_time_takes_in_estimation_and_is_the_one_printed(fairpd, monkeypatch, tile):
    clock, ahead = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(ahead))
    monkeypatch.setattr(Blur, "estimated", lambda _, task, __: ahead.append(1000) or task)
    line = f"deblur in.npy --psf disk:1 --prior tv -o out.npy --overwrite {tile}"
    summary = fairpd.summary(line)
    assert summary["seconds"] < 1000 < summary["total_seconds"]
    assert " in 10" in fairpd(line).stderr
    assert fairpd_cli.deblur(np.load("in.npy"), "disk:1").summary["total_seconds"] > 1000
