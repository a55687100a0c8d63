"""The time of `fairpd mri` beside BART's, and the fair methods beside their originals. Both run on one thread."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from mri_cases import Bart, cases, seconds_of
from quality_parts import main

import fairpd_cli
from fairpd_cli.core.operators.sense import Sense

Rows = Iterator[Sequence[Any]]
ACCURACIES = (1e-2, 1e-3)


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
    samples = next(cases(data)).kspace
    least = fairpd_cli.mri(samples, tol=1e-3).summary["objective"]

    def cost(iterations: int, **options: Any) -> str:
        history = fairpd_cli.mri(samples, tol=0, max_iter=iterations, history=True, **options).history
        reached = [next((row for row in history if row["objective"] <= least * (1 + one)), None) for one in ACCURACIES]
        return ", ".join(
            str(_adjoints(samples, row["iteration"], options)) if row else "not reached" for row in reached
        )

    yield "`auto`", cost(100), "", ""
    for name in ("cv", "pdfp", "afba", "pd3o"):
        fair = {"method": f"f{name}"}
        yield f"`{name}`", cost(300, method=name), cost(250, delta=0.8, **fair), cost(40, inner="accelerated", **fair)


def _adjoints(samples: Any, iterations: int, options: dict[str, Any]) -> int:
    """How often so many iterations apply the adjoint, without the first estimate."""
    adjoint, calls = Sense.adjoint, []
    Sense.adjoint = lambda *arguments: calls.append(adjoint(*arguments))
    try:
        fairpd_cli.mri(samples, tol=0, max_iter=iterations, **options)
    finally:
        Sense.adjoint = adjoint
    return len(calls) - 1


if __name__ == "__main__":
    os.environ |= dict.fromkeys(("FAIRPD_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        main(__doc__, [against_bart, fair_methods])
