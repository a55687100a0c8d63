"""What the terminal shows: the help, completion, progress, the summary line, and how the program ends."""

import os
import signal
import sys
import time

import pytest
from click.shell_completion import ShellComplete

from fairpd_cli import pipeline
from fairpd_cli.cli import main, meter
from fairpd_cli.cli.console import summary_text
from fairpd_cli.cli.progress import Progress
from fairpd_cli.config import PROBLEMS


@pytest.mark.parametrize("command", [*PROBLEMS, "run"])
def test_the_help_starts_with_five_options_and_shows_only_what_applies(fairpd, command):
    text = fairpd(f"{command} --help").stdout
    first = text.partition("\nOptions:\n")[2].partition("\n\n")[0]
    assert sum(line.startswith("  -") for line in first.splitlines()) == 5
    assert "--report" in first
    assert "\nScores:\n" in text
    assert ("--psf-out" in text) == (command in ("deblur", "upscale", "run"))
    assert ("--removed" in text) == (command not in ("upscale", "lasso", "ct", "mri", "fuse"))
    assert ("--min-ssim" in text) == (command != "lasso")
    assert ("--tile" in text) == (command not in ("lasso", "fuse"))


def test_completion_offers_words_and_files():
    def offers(line):
        *words, start = line.split(" ")
        return [(one.type, one.value) for one in ShellComplete(main, {}, "fairpd", "").get_completions(words, start)]

    assert offers("denoise --prior tg") == [("plain", "tgv")]
    assert offers("upscale --factor i") == [("plain", "isotropic")]
    assert offers("denoise a") == offers("inpaint --mask a") == offers("run -o a") == [("file", "a")]


def test_the_time_left_follows_the_pace(monkeypatch):
    progress, now = Progress(quiet=True), [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    progress.stage("Denoising", 10, 100)
    now[0] = 30
    progress.stage("Denoising", 25, 100)
    assert progress.describe(True) == "Denoising 25% [#####---------------] 2:30 left"
    now[0] = 40
    assert progress.describe(False) == "Denoising 25% 2:20 left"
    progress.stage("Denoising", 100, 100)
    progress.progress(1200, 0.003)
    assert progress.describe(True) == "Iteration 1,200, at 3.0e-03"
    progress.plane(0, 4)
    now[0] = 1840
    progress.plane(1, 4)
    assert progress.describe(True).startswith("Plane 2 of 4 (1:30:00 left in all)")


def test_the_line_names_each_step_of_a_run(fairpd, monkeypatch):
    steps = []
    for name in ("loaded", "decided", "writing"):
        heard = getattr(Progress, name)
        monkeypatch.setattr(Progress, name, lambda self, heard=heard: steps.append(heard(self) or self.describe(False)))
    fairpd("degrade sample:text -o in.png --noise 0.05")
    fairpd("denoise in.png -o out.png")
    assert steps == ["Estimating", "Restoring", "Writing"]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_silent_step_shows_a_sign_of_life(monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(meter, "_PATIENCE" if terminal else "_FIRST_LOGGED", 0.001)
    shown, deadline = "", time.monotonic() + 60
    with Progress(quiet=False) as progress:
        while "Reading" not in shown and time.monotonic() < deadline:
            time.sleep(0.01)
            shown += capsys.readouterr().err
        progress.note("A note.")
    shown += capsys.readouterr().err
    assert "] Reading" in shown
    assert " \rA note.\n" in shown if terminal else "\r" not in shown


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({}, "tv prior, weight 0.05; gaussian noise, sigma 0.04; converged (gap) after 20 iterations in 1.00 s."),
        (
            {"prior": "learned", "weight": None, "gap": None, "stop_reason": "rounds", "iterations": 1},
            "learned prior; gaussian noise, sigma 0.04; finished in 1.00 s, with no certificate.",
        ),
        (
            {"noise_model": "poisson", "sigma": None, "method": "fcv", "converged": False, "stop_reason": "max_iter"},
            "tv prior, weight 0.05; poisson noise; fcv stopped (max_iter) after 20 iterations in 1.00 s.",
        ),
    ],
)
def test_the_summary_line(fields, text):
    model = {"output": "o.png", "prior": "tv", "weight": 0.05, "noise_model": "gaussian", "sigma": 0.04}
    solve = {"method": "auto", "converged": True, "stop_reason": "gap", "iterations": 20, "gap": 1e-3}
    solve |= {"seconds": 0.5, "total_seconds": 1}
    assert summary_text(model | solve | fields) == f"Wrote o.png: {text}"


@pytest.fixture
def program(fairpd, monkeypatch, capsys):
    """Runs the whole program on a folder, with something done to it in the middle of a write."""
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGTERM, signal.SIGHUP)}
    monkeypatch.setenv("FAIRPD_THREADS", "1")
    monkeypatch.delenv("FAIRPD_DEBUG", raising=False)
    for name in ("freeze", "set_threshold"):
        monkeypatch.setattr(f"gc.{name}", lambda *_: None)

    def run(line):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        return ending.value.code, capsys.readouterr().err

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_request_to_end_leaves_no_litter(program, monkeypatch, name):
    number, fsync = getattr(signal, name), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (signal.raise_signal(number), fsync(file)))
    status, said = program("denoise sample:coins -o out/ --prior tv --weight 0.1 --max-iter 1 -q")
    assert (status, said, os.listdir("out")) == (128 + number, f"Stopped by {name}.\n", ["results.csv"])


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(KeyError("k"), 1, "FAIRPD_DEBUG"), (OSError(5, "I/O error", "a.png"), 1, "a.png"), (OverflowError(), 2, "large")],
)
def test_no_error_ends_in_a_traceback(program, monkeypatch, error, status, words):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(pipeline, "run_to_file", failing)
    ended, said = program("denoise sample:coins -o out.png")
    assert ended == status
    assert words in said
    assert len(said.splitlines()) <= 2
