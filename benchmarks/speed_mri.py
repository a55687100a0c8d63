"""The time of `fairpd mri` beside BART's, and the fair methods beside their originals. Both run on one thread."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock

from mri_cases import Bart, cases, seconds_of
from quality_parts import main

import fairpd_cli
from fairpd_cli.config import build_config
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Step
from fairpd_cli.imaging.priors import wavelet
from fairpd_cli.pipeline import load_inputs, make_job

Rows = Iterator[Sequence[Any]]
ACCURACIES, MOST_ITERATIONS = (1e-2, 1e-3), 400


def against_bart(data: Path | None) -> Rows:
    """The processor's seconds, with the coil maps, as the least of three runs. The command includes Python's start."""
    yield "Scan", "BART", "`mri()`", "`fairpd mri`"
    for case in islice(cases(data), 3) if shutil.which("bart") else ():
        runs = []
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for _ in range(3):
                theirs, began = Bart(case, folder).wavelets(0.004)[1], time.process_time()
                fairpd_cli.mri(case.kspace)
                within = time.process_time() - began
                command = seconds_of(
                    sys.executable, "-m", "fairpd_cli", "mri", folder / "k.cfl", "-o", folder / "x.npy"
                )
                runs.append((theirs, within, command))
        yield case.name, *map(min, zip(*runs, strict=True))


def fair_methods(data: Path | None) -> Rows:
    """Pairs of a SENSE transform and its adjoint until the objective is within 1e-2 and 1e-3."""
    yield "Method", "Original", "Fair, the paper's inner steps", "Fair, accelerated inner steps"
    config = build_config({"problem": "mri", "input": "k-space"})
    task = make_job(load_inputs(config, {"input": next(cases(data)).kspace}), config).task()
    problem = replace(wavelet.build(task, Settings()), present=None)
    cost = partial(_cost, problem, solve(problem, Settings(tol=1e-3)).objective)
    yield "`auto`", cost(), "", ""
    for name in ("cv", "pdfp", "afba", "pd3o"):
        fair = partial(cost, method=f"f{name}")
        yield f"`{name}`", cost(method=name), fair(delta=0.8), fair(inner="accelerated")


def _cost(problem: Problem, least: float, **options: Any) -> str:
    """Only the iteration applies the adjoint, so the log's objectives are not counted."""
    pairs: list[int] = []

    def log(step: Step) -> None:
        while step.objective <= least * (1 + ACCURACIES[len(pairs)]):
            pairs.append(adjoint.call_count)
            if len(pairs) == len(ACCURACIES):
                raise StopIteration

    sense = problem.f.operator
    with mock.patch.object(sense, "adjoint", wraps=sense.adjoint) as adjoint, suppress(StopIteration):
        solve(problem, Settings(tol=0, max_iter=MOST_ITERATIONS, **options), Callbacks(log))
    return ", ".join([*map(str, pairs), *["not reached"] * (len(ACCURACIES) - len(pairs))])


if __name__ == "__main__":
    os.environ |= dict.fromkeys(("FAIRPD_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        main(__doc__, [against_bart, fair_methods])
