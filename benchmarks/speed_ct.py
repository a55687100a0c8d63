"""The projector beside ASTRA's, and the methods on a CT problem. Seconds are the processor's, on one thread."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import astra
import numpy as np
from ct_data import astra_projector, binned, scans
from quality_parts import main

from fairpd_cli import pipeline
from fairpd_cli.config import build_config
from fairpd_cli.core.kernels.threads import set_threads
from fairpd_cli.core.operators.radon import Radon
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Step
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.imaging.task import Task

Rows = Iterator[Sequence[Any]]
LEVELS, MOST_PAIRS = (1e-2, 1e-3), 3000


def least_seconds(call: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def both_ways(size: int, views: int) -> tuple[float, float]:
    degrees, x = np.arange(views) * 180 / views, np.random.default_rng(0).random((size, size), np.float32)
    ours, theirs = Radon(x.shape, np.radians(degrees), size, (size - 1) / 2), astra_projector(degrees, size)
    back = np.empty_like(x)
    return (
        least_seconds(lambda: astra.create_backprojection(astra.create_sino(x, theirs)[1], theirs), 2),
        least_seconds(lambda: ours.adjoint(ours(x), back), 5),
    )


def projector(data: Path | None) -> Rows:
    """Milliseconds forward and back. ASTRA's is its `linear` projector."""
    yield "Slice", "Views", "ASTRA", "Ours", "Ratio"
    for size, views in ((256, 45), (592, 181)):
        theirs, ours = both_ways(size, views)
        yield f"{size}²", views, 1e3 * theirs, 1e3 * ours, theirs / ours


class _Reached(Exception):
    pass


def pairs_to_reach(task: Task, least: float, **settings: Any) -> list[int | str]:
    """Back projections are counted from the first iteration on, which leaves out the search for a step."""
    counts: list[int | str] = []
    with mock.patch.object(Radon, "adjoint", autospec=True, side_effect=Radon.adjoint) as adjoint:
        pairs = 0

        def log(step: Step) -> None:
            nonlocal pairs
            pairs += adjoint.call_count if step.iteration > 1 else 1
            adjoint.reset_mock()
            counts.extend([pairs] * (sum(step.objective <= least * (1 + level) for level in LEVELS) - len(counts)))
            if len(counts) == len(LEVELS) or pairs > MOST_PAIRS:
                raise _Reached

        with contextlib.suppress(_Reached):
            restore(task, Settings(tol=0, **settings), Callbacks(log))
    return counts + [f"over {MOST_PAIRS}"] * (len(LEVELS) - len(counts))


def methods(data: Path | None) -> Rows:
    """Pairs of a projection and a back projection until the objective is within 1e-2 and 1e-3 of its minimum."""
    _, sinogram, degrees = next(scans(data))
    config = build_config({"problem": "ct", "input": "scan", "angles": "degrees"})
    given = {"input": binned(sinogram[::4], 2), "angles": degrees[::4]}
    task = pipeline.make_job(pipeline.load_inputs(config, given), config).task()
    least = restore(task, Settings(tol=0, max_iter=1000)).objective

    def cell(**settings: Any) -> str:
        return ", ".join(map(str, pairs_to_reach(task, least, **settings)))

    yield "Method", "Original", "Fair, `inner: 1`", "Fair, `inner: accelerated`"
    yield "`auto`", cell(), "", ""
    for name in ("cv", "pdfp", "afba", "pd3o"):
        yield (
            f"`{name}`",
            cell(method=name),
            cell(method=f"f{name}", inner=1),
            cell(method=f"f{name}", inner="accelerated"),
        )


if __name__ == "__main__":
    set_threads(1)
    main(__doc__, [projector, methods])
